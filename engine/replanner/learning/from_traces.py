"""Learns typical times from recorded traces, and measures them on traces that it holds out."""

import gzip
import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir
from zoneinfo import ZoneInfo

import numpy as np

from replanner.errors import InputError
from replanner.formats.learned import file
from replanner.formats.learned.groups import PERIODS, Links
from replanner.formats.learned.model import as_typical
from replanner.formats.traces.csv_reader import Rows
from replanner.formats.traces.streaming import rows_of, stream_fixes
from replanner.formats.traces.trace import Trace
from replanner.learning.drives import LONGEST_GAP_S, Trip, drives, measure
from replanner.learning.evidence import Evidence
from replanner.learning.pooling import fit
from replanner.learning.spool import Spool
from replanner.learning.sums import SAMPLE, Sums
from replanner.learning.validation import Accuracy, calibration, promises
from replanner.matching.match_trace import fixes_in_order, require_coordinates
from replanner.matching.traces import TraceMatcher
from replanner.roads.network import Network
from replanner.settings import Settings
from replanner.units import Records

Progress = Callable[[str, int, int | None], None]
"""Told a step, how much of it is done, and how much there is if that is known."""

_FOLDS = 4
_TRIPS_A_FOLD = 400
_SAMPLES_AT_ONCE = 100_000
_LEAST_TRIP_S = 60.0
_MOST_DETOUR = 1.5
"""A drive so many times longer or shorter than the route was no plain trip between its ends."""


@dataclass(frozen=True)
class Learned:
    fixes: int
    driven_s: float
    """The time that they gave evidence of."""
    roads: int
    """That were driven, each from one junction to the next and in one direction."""
    trips: int
    """That were held out. With none, the next two are None."""
    before: Accuracy | None
    after: Accuracy | None
    calibration: float
    """The factor on all roads that those trips called for."""


@dataclass
class _Fold:
    sums: Sums = field(default_factory=Sums)
    trips: list[Trip] = field(default_factory=list)
    samples: list[Records] = field(default_factory=list)
    """Those that are not in the sums yet."""
    waiting: int = 0

    def add_up(self, links: Links, zone: ZoneInfo) -> None:
        self.sums += Sums.of(links, np.concatenate([np.empty(0, SAMPLE), *self.samples]), zone)
        self.samples, self.waiting = [], 0


def learn_typical(
    network: Network,
    traces: str | os.PathLike[str] | Iterable[Trace],
    out: str | os.PathLike[str],
    *,
    timezone: str,
    progress: Progress = lambda step, done, total: None,
) -> Learned:
    """Write a file for `load_typical`, from traces or the path of some. Raises `InputError`."""
    require_coordinates(network)
    Settings(timezone=timezone)
    if isinstance(traces, str | os.PathLike):
        name, blocks = str(traces), stream_fixes(Path(traces))
    else:
        name, blocks = "the traces", map(_numbered, enumerate(traces))
    links = Links(network)
    count, folds = _read(links, blocks, ZoneInfo(timezone), progress)
    sums = sum((fold.sums for fold in folds), Sums())
    if not count:
        raise InputError(
            "bad_file", f"no fix of {name} has a place and a time: learning needs both"
        )
    if not len(sums.cells):
        raise InputError(
            "bad_file",
            f"nothing in {name} is a drive on this map: check that the map covers the fixes, that "
            f"lat and lon are not swapped, and that they are at most {LONGEST_GAP_S:g} s apart",
        )
    trust = Evidence(links, sums).trust_in_map()
    trips, before, after, factor = _validate(links, folds, trust, timezone, progress)
    progress("fitting", 0, None)
    _write(Path(out), file.encode(links, fit(links, sums).scaled(factor), timezone))
    roads = len(np.unique(sums.cells // PERIODS))
    return Learned(count, sums.driven_s, roads, trips, before, after, factor)


def _numbered(item: tuple[int, Trace]) -> Rows:
    """Traces of the library need no ids."""
    number, trace = item
    return rows_of(trace)._replace(ids=[f"{number} {trace.id}"] * len(trace))


def _read(
    links: Links, blocks: Iterable[Rows], zone: ZoneInfo, progress: Progress
) -> tuple[int, list[_Fold]]:
    try:
        with TemporaryDirectory(prefix="replanner-") as folder:
            spool = Spool(Path(folder))
            for rows in blocks:
                spool.add(rows)
                progress("reading", spool.count, None)
            return spool.count, _match(links, spool, zone, progress)
    except OSError as error:
        words = f"cannot sort the fixes in {gettempdir()} ({error.strerror or error})"
        raise InputError("bad_file", f"{words}: set TMPDIR to a folder with room") from None


def _match(links: Links, spool: Spool, zone: ZoneInfo, progress: Progress) -> list[_Fold]:
    matcher, folds, done = TraceMatcher(links.network), [_Fold() for _ in range(_FOLDS)], 0
    in_turn = cycle(folds)
    for key, trace in spool.days():
        for drive in drives(fixes_in_order(trace)):
            found, trip = measure(links, matcher, drive)
            if not found:
                continue
            fold = next(in_turn)
            for samples in found:
                samples["vehicle"] = key
                fold.samples.append(samples)
                fold.waiting += len(samples)
            if trip and trip.taken_s >= _LEAST_TRIP_S and len(fold.trips) < _TRIPS_A_FOLD:
                fold.trips.append(trip)
            if fold.waiting >= max(_SAMPLES_AT_ONCE, len(fold.sums.cells) // 4):
                fold.add_up(links, zone)
        progress("matching", done := done + len(trace), spool.count)
    for fold in folds:
        fold.add_up(links, zone)
    return folds


def _validate(
    links: Links, folds: list[_Fold], trust: float, timezone: str, progress: Progress
) -> tuple[int, Accuracy | None, Accuracy | None, float]:
    """Each fold's trips are planned on what the others teach, and with the others' calibration."""
    trips, found = [trip for fold in folds for trip in fold.trips], []
    for number, fold in enumerate(folds):
        progress("checking on held-out trips", number, _FOLDS + 1)
        others = sum((other.sums for other in folds if other is not fold), Sums())
        is_telling = fold.trips and len(others.cells)
        typical = as_typical(links, fit(links, others)) if is_telling else None
        own = promises(links, timezone, typical, fold.trips if is_telling else [])
        found.append(own if is_telling else np.full(len(fold.trips), np.nan, own.dtype))
    progress("checking on held-out trips", _FOLDS, _FOLDS + 1)
    before, after = promises(links, timezone, None, trips), np.concatenate(found)
    detour = np.array([trip.driven_m for trip in trips]) / after["distance_m"]
    is_fair = (np.maximum(detour, 1 / detour) <= _MOST_DETOUR) & (before["time_s"] > 0)
    if not is_fair.any():
        return 0, None, None, 1.0
    before, after = before[is_fair], after[is_fair]
    taken_s = np.array([trip.taken_s for trip in trips])[is_fair]
    fold_of = np.repeat(np.arange(_FOLDS), [len(fold.trips) for fold in folds])[is_fair]
    factors = np.array(
        [calibration(after[fold_of != n], taken_s[fold_of != n], trust) for n in range(_FOLDS)]
    )
    after_s = (after["time_s"] - after["turns_s"]) * factors[fold_of] + after["turns_s"]
    figures = Accuracy.of(before["time_s"] / taken_s), Accuracy.of(after_s / taken_s)
    return len(taken_s), *figures, calibration(after, taken_s, trust)


def _write(path: Path, data: bytes) -> None:
    """Whole or not at all, since a daemon may read it at any moment."""
    unfinished = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        unfinished.write_bytes(gzip.compress(data, mtime=0) if path.suffix == ".gz" else data)
        unfinished.replace(path)
    except OSError as error:
        with suppress(OSError):
            unfinished.unlink()
        raise InputError("bad_file", f"cannot write {path}: {error.strerror or error}") from None
