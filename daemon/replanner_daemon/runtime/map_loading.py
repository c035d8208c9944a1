"""Loads the daemon's map and car parks, and has another process prepare what is not in the cache.

Preparing holds the GIL for seconds on end, and may run out of memory. Apart from the daemon, it can
neither stall nor end it, and can itself be ended at any moment. The cache carries the result.
"""

import json
import os
import subprocess
import sys
from contextlib import ExitStack, suppress
from dataclasses import asdict, replace
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import NamedTuple

import structlog

from replanner import CarParks, InputError, Network, Planner, Settings, load_typical
from replanner.formats.cache import cache_folder, digest
from replanner.formats.learned.model import no_typical
from replanner.formats.maps.loading import READING
from replanner.units import Progress
from replanner_daemon.runtime import signals
from replanner_daemon.runtime.map_source import DRIVING_NAMES, FROM_THE_MAP, MapSource

_SMALL_BYTES = 2**20
"""At the start, a smaller map is prepared in less time than another process would save."""
_NICENESS = 10

log = structlog.get_logger()


class LoadedMap(NamedTuple):
    network: Network
    car_parks: CarParks | None
    digest: str
    """Of every file that it was made from, and of the typical times."""

    def planner(self, source: MapSource, settings: Settings, learns: bool) -> Planner:
        """Reads the typical times. Raises `InputError`."""
        typical = no_typical(self.network) if learns else None
        if source.typical is not None:
            log.info("reading the typical times", file=str(source.typical))
            typical = read = load_typical(self.network, source.typical, max_bytes=source.max_bytes)
            log.info(read.summary)
            for warning in read.warnings:
                log.warning(warning, file=str(source.typical))
        settings = replace(settings, timezone=settings.timezone or source.time_zone(self.network))
        log.info(f"the time zone is {settings.timezone}")
        return Planner(self.network, settings, car_parks=self.car_parks, typical=typical)


class _NotPrepared(Exception):
    pass


def at_start(source: MapSource, car_parks: str | None) -> LoadedMap:
    with suppress(OSError):  # The reader has the words for that.
        if source.path.stat().st_size >= _SMALL_BYTES:
            with suppress(_NotPrepared):
                return _load(source, car_parks, _only_from_the_cache)
            return apart(source, car_parks)
    return _load(source, car_parks, log.info)


def apart(source: MapSource, car_parks: str | None) -> LoadedMap:
    """Raises `InputError`."""
    with ExitStack() as stack:
        if not _is_writable(folder := cache_folder(source.cache_dir)):
            log.info(f"not saved, since {folder} cannot be written")
            source = replace(source, cache_dir=Path(stack.enter_context(TemporaryDirectory())))
        _prepare_in_a_child(source, car_parks)
        try:
            return _load(source, car_parks, _only_from_the_cache)
        except _NotPrepared:
            words = f"it changed while it was read, or {folder} has no room for the prepared map"
            raise InputError("bad_map", f"{source.path}: {words}") from None


def _load(source: MapSource, car_parks: str | None, progress: Progress) -> LoadedMap:
    network, lots = source.load(progress), None
    if car_parks is not None:
        progress("loading the car parks and footways")
        lots = source.load_car_parks(network, car_parks)
        progress(f"{len(lots.by_id)} car parks loaded")
    others = (
        source.criteria,
        source.typical,
        None if source.driving in DRIVING_NAMES else source.driving,
        None if car_parks == FROM_THE_MAP else car_parks,
    )
    return LoadedMap(network, lots, digest([Path(f) for f in others if f], network.map_digest))


def _only_from_the_cache(step: str) -> None:
    if step == READING:
        raise _NotPrepared
    log.info(step)


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _prepare_in_a_child(source: MapSource, car_parks: str | None) -> None:
    task, last = json.dumps([asdict(source), car_parks], default=str), ""
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, task],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
        start_new_session=True,
    ) as child:
        signals.children.add(child)
        try:
            for line in child.stdout or ():
                match json.loads(line) if line.startswith('["') else line.strip():
                    case [step]:
                        log.info(step)
                    case [code, message]:
                        raise InputError(code, message)
                    case other:
                        last = other or last
        finally:
            signals.children.discard(child)
    if child.returncode:
        cause = f"signal {-child.returncode}, perhaps for want of memory"
        words = f"preparing it ended with {cause if child.returncode < 0 else last}"
        raise InputError("bad_map", f"{source.path}: {words}")


def _prepare(task: str) -> None:
    """In the child: prints each step, and any error, as a line of JSON."""
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    fields, car_parks = json.loads(task)
    for name in ("path", "nodes", "cache_dir", "criteria"):
        fields[name] = fields[name] and Path(fields[name])
    source = MapSource(**fields | {"typical": None})
    try:
        loaded = _load(source, car_parks, lambda step: print(json.dumps([step]), flush=True))
        source.time_zone(loaded.network)
    except InputError as error:
        print(json.dumps([error.code, str(error)]))


if __name__ == "__main__":
    _prepare(sys.argv[1])
