"""A scenario as its configuration names it, and the options that run it without touching it."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self
from urllib.parse import unquote
from xml.etree import ElementTree

from replanner.errors import InputError
from replanner.text import read_text

TRIPS_FILE, STATISTICS_FILE = "replanner-trips.xml", "replanner-statistics.xml"
_NET_NAMES, _ADDITIONAL_NAMES = ("net-file", "net", "n"), ("additional-files", "additional", "a")
_MOST_BYTES = 2**24
_DEEPEST_FOLDER = 64
_QUIET = {
    "verbose": "false",
    "no-step-log": "true",
    "no-warnings": "true",
    "duration-log.disable": "true",
    "duration-log.statistics": "false",
}


class Closure(NamedTuple):
    """Only buses may enter the edge meanwhile, so that they keep to their lines."""

    edge: str
    begin_s: float
    end_s: float


@dataclass(frozen=True, slots=True)
class Scenario:
    config: Path
    net: Path
    additional: tuple[Path, ...]
    closure: Closure | None = None

    @classmethod
    def read(cls, config: Path, closure: Closure | None = None) -> Self:
        try:
            root = ElementTree.fromstring(read_text(config, _MOST_BYTES))
        except ElementTree.ParseError as error:
            raise InputError("bad_scenario", f"{config} is not XML ({error})") from None
        nets = _files(root, _NET_NAMES, config)
        if len(nets) != 1:
            words = f"{config} must name one net-file, as a .sumocfg does, but names {len(nets)}"
            raise InputError("bad_scenario", words)
        return cls(config, nets[0], _files(root, _ADDITIONAL_NAMES, config), closure)

    def options(self, seed: int, folder: Path) -> dict[str, str]:
        """Those that send every output into `folder`, where a closure's file is written too."""
        options = _QUIET | {
            "configuration-file": str(self.config.absolute()),
            "seed": str(seed),
            "random": "false",
            # SUMO puts the prefix between an output's folder and its name. Climbing to the root
            # from there also catches the outputs that additional files name, such as detectors'.
            "output-prefix": "../" * _DEEPEST_FOLDER + f"{folder.relative_to(folder.anchor)}/",
            "output-suffix": "",
            "output.format": "xml",
            "human-readable-time": "false",
            "tripinfo-output": str(folder / TRIPS_FILE),
            "tripinfo-output.write-unfinished": "true",
            "tripinfo-output.write-undeparted": "true",
            # SUMO's default, for all. A share of 1 would shift the draws for the rerouting device.
            "device.tripinfo.probability": "-1",
            "statistic-output": str(folder / STATISTICS_FILE),
            "device.rerouting.period": "0",
        }
        if self.closure is not None:
            files = [*self.additional, _write_closure(self.closure, folder / "closure.add.xml")]
            options["additional-files"] = ",".join(map(str, files))
            # Otherwise SUMO stops at the first vehicle that sets out with the edge on its route.
            options["ignore-route-errors"] = "true"
        return options


def _files(root: ElementTree.Element, names: tuple[str, ...], config: Path) -> tuple[Path, ...]:
    values = (e.get("value") or e.get("v") or e.text or "" for e in root.iter() if e.tag in names)
    files = (name.strip() for value in values for name in value.split(","))
    return tuple(config.absolute().parent / unquote(name) for name in files if name)


def _write_closure(closure: Closure, path: Path) -> Path:
    """With a probability of 0, a rerouter closes its edge but sends nobody round it."""
    root = ElementTree.Element("additional")
    rerouter = ElementTree.SubElement(
        root, "rerouter", id="replanner-closure", edges=closure.edge, probability="0"
    )
    interval = ElementTree.SubElement(
        rerouter, "interval", begin=str(closure.begin_s), end=str(closure.end_s)
    )
    ElementTree.SubElement(interval, "closingReroute", id=closure.edge, allow="bus")
    ElementTree.ElementTree(root).write(path, encoding="utf-8")
    return path
