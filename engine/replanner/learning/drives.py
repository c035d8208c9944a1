"""Cuts a recorded trace into drives, and finds the time that each link of those took."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from replanner.formats.learned.groups import Links
from replanner.learning.sums import LONGEST_HALT_S, LONGEST_WAIT_S, MOST_HASTE, SAMPLE, is_stop
from replanner.matching.traces import Part, TraceMatcher
from replanner.roads.geometry import distance_m
from replanner.units import Bools, Floats, Records

LONGEST_GAP_S = 125.0
_LEAST_STEP_S = 4.0
"""Of fixes that come more often, only some are matched."""
_STILL_M = 30.0
"""A vehicle whose fixes stay this close together is standing."""
_MOST_FIXES = 5000
"""That are matched at once."""
_MOST_MPS = 60.0
_MOST_DELAY = 6.0
"""A whole drive that takes so many times the estimate is a walk, or has a faulty clock."""
_LEAST_CONFIDENCE = 0.2


class Trip(NamedTuple):
    """A drive with no stop or fault in it."""

    origin: tuple[float, float]
    destination: tuple[float, float]
    departs: float
    taken_s: float
    driven_m: float


def drives(fixes: Records) -> Iterator[Records]:
    """The stretches between stops and gaps, of fixes that are in order of time."""
    fixes = fixes[np.diff(fixes["time"] // _LEAST_STEP_S, prepend=-np.inf) > 0]
    is_cut = _standing(fixes, LONGEST_WAIT_S) | (np.diff(fixes["time"]) > LONGEST_GAP_S)
    edges = np.flatnonzero(np.diff(is_cut, prepend=True, append=True)).reshape(-1, 2)
    for first, last in edges.tolist():
        for begin in range(first, last, _MOST_FIXES):
            yield fixes[begin : min(begin + _MOST_FIXES, last) + 1]


def measure(
    links: Links, matcher: TraceMatcher, drive: Records
) -> tuple[list[Records], Trip | None]:
    """Arrays of `SAMPLE` with no vehicle, and the drive as a trip if it can serve as one."""
    # Standing before it leaves and after it arrives is no part of any road's time.
    last = len(drive) - 1
    has_left, is_away = (_apart_m(drive, slice(None), end) > _STILL_M for end in (0, last))
    if not (has_left.any() and is_away.any()):
        return [], None
    is_usable = np.zeros(last, np.bool_)
    is_usable[has_left.argmax() : last - is_away[::-1].argmax()] = True
    stood_s = np.where(_standing(drive, LONGEST_HALT_S), LONGEST_HALT_S, 0.0)
    parts = [part for part in matcher.match(drive) if len(part.fixes) > 1]
    found = [_samples(links, part, drive["time"], is_usable, stood_s) for part in parts]
    samples = [own for own, _ in found if len(own)]
    if len(found) != 1 or not samples or np.isnan(driven_m := found[0][1]):
        return samples, None
    begin, end = drive[parts[0].fixes[[0, -1]]]
    a, b = ((float(fix["lat"]), float(fix["lon"])) for fix in (begin, end))
    return samples, Trip(a, b, float(begin["time"]), float(end["time"] - begin["time"]), driven_m)


def _samples(
    links: Links, part: Part, times: Floats, is_usable: Bools, stood_s: Floats
) -> tuple[Records, float]:
    """With the distance driven, or NaN if there was a stop.

    The time of a step, from one fix to the next, is shared out in proportion to the estimates.
    """
    roads, segments, places = links.network.roads, part.segments, part.places
    link, times = links.of_segments(segments), times[part.fixes]
    road_s = roads.time_ms[segments] / 1000
    turn_s = np.append(links.turn_s(segments[:-1], segments[1:]), 0)
    turns_round = np.append(roads.tail[segments[:-1]] == roads.head[segments[1:]], False)
    along_s = np.append(0, (road_s + turn_s).cumsum())
    at_s = np.maximum.accumulate(along_s[places] + part.shares * road_s[places])
    at_s += 1e-6 * np.arange(len(at_s))
    length_m = links.network.graph.pieces["length_m"][links.network.copies.piece[segments]]
    at_m = np.interp(at_s, along_s, np.append(0, length_m.cumsum(dtype=np.float64)))
    step_s, expected_s = np.diff(times), np.diff(at_s)

    steps = part.fixes[:-1]
    has_stopped = is_stop(links, link[places[:-1]], stood_s[steps])
    is_good = is_usable[steps] & is_usable[part.fixes[1:] - 1] & (step_s <= LONGEST_GAP_S)
    is_good &= np.convolve(has_stopped, np.ones(3))[1:-1] == 0
    is_good &= np.diff(np.append(0, turns_round.cumsum())[places]) == 0
    is_good &= (np.diff(at_m) <= _MOST_MPS * step_s) & (expected_s <= MOST_HASTE * (step_s + 2))
    is_plausible = step_s[is_good].sum() <= _MOST_DELAY * expected_s[is_good].sum() + LONGEST_WAIT_S
    is_good &= is_plausible and part.confidences.mean() >= _LEAST_CONFIDENCE

    begins = np.flatnonzero(np.diff(link, prepend=-2))
    borders_s = np.append(along_s[begins], along_s[-1])
    taken_s, covered_s = (
        np.diff(np.interp(borders_s, at_s, np.append(0, (each * is_good).cumsum())))
        for each in (step_s, expected_s)
    )
    turning_s = np.add.reduceat(turn_s, begins) * covered_s / np.diff(borders_s)
    samples = np.zeros(len(begins), SAMPLE)
    samples["link"], samples["time"] = link[begins], np.interp(borders_s[:-1], at_s, times)
    samples["taken_s"] = taken_s - turning_s
    samples["share"] = (covered_s - turning_s) / links.estimate_s[link[begins]]
    driven_m = np.nan if has_stopped.any() else float(at_m[-1] - at_m[0])
    return samples[(samples["share"] > 0) & (samples["link"] >= 0)], driven_m


def _standing(fixes: Records, least_s: float) -> Bools:
    """Of each step, whether it is part of a standstill of at least so long."""
    ends = np.searchsorted(fixes["time"], fixes["time"] + least_s)
    begins = np.flatnonzero(ends < len(fixes))
    for share in (1, 0.5):  # A vehicle may have gone round a block.
        later = begins + ((ends[begins] - begins) * share).astype(np.int64)
        begins = begins[_apart_m(fixes, begins, later) <= _STILL_M]
    count = len(fixes)
    open_ = np.bincount(begins, minlength=count) - np.bincount(ends[begins], minlength=count)
    is_standing: Bools = open_.cumsum()[:-1] > 0
    return is_standing


def _apart_m(fixes: Records, these: np.ndarray | slice, those: np.ndarray | int) -> Floats:
    lat, lon = fixes["lat"], fixes["lon"]
    return distance_m(lat[these], lon[these], lat[those], lon[those])
