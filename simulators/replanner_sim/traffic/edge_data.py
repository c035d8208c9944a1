"""SUMO's edgeData: for each interval, the mean speed in m/s on each edge that had traffic."""

from xml.parsers import expat

from replanner.errors import InputError
from replanner.text.cells import parse_number
from replanner_daemon.client import TrafficUpdate
from replanner_sim.clock import parse_clock
from replanner_sim.traffic.recording import Recording


def parse_edge_data(text: str, name: str) -> Recording:
    recording, parser = Recording(name, whole=True), expat.ParserCreate()
    updates: list[TrafficUpdate] | None = None

    def refuse(words: str) -> InputError:
        return InputError("bad_row", f"{name} line {parser.CurrentLineNumber}: {words}")

    def amount(attributes: dict[str, str], key: str) -> float:
        cell = attributes.get(key, "")
        value = parse_clock(cell) if ":" in cell else parse_number(cell.strip())
        if value is None or value < 0:
            raise refuse(f"{key} is {cell[:40]!r}: it must be a number, 0 or more")
        return value

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal updates
        if tag == "interval":
            updates = recording.moments.setdefault(amount(attributes, "begin"), [])
        elif tag == "lane" and updates is not None:
            raise refuse("this is laneData: have SUMO write edgeData")
        elif tag == "edge" and updates is not None:
            if not (edge := attributes.get("id")):
                raise refuse("an edge has no id")
            if edge.startswith(":"):  # The inside of a junction.
                return
            if "speed" in attributes:
                speed_kmh = round(amount(attributes, "speed") * 3.6, 3)
                updates.append(TrafficUpdate(edge=edge, speed_kmh=speed_kmh))
            elif "traveltime" in attributes and (time_s := amount(attributes, "traveltime")):
                updates.append(TrafficUpdate(edge=edge, travel_time_s=time_s))

    parser.StartElementHandler = start
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        words = f"the XML is broken or cut short ({expat.ErrorString(error.code)})"
        raise InputError("bad_file", f"{name} line {error.lineno}: {words}") from None
    if not recording.moments:
        raise InputError("bad_file", f"{name} has no <interval>, so it is not SUMO edgeData")
    return recording
