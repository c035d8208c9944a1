"""Cuts a matched drive into *visits*: what one vehicle took on one link.

The time between two fixes is shared among the roads between them by their typical times.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from replanner.jit import NO, YES, inline, kernel, signed
from replanner.matching.workspace import NONE
from replanner.roads.pieces import begin_share
from replanner.units import Floats, Int32s, Int64s, Records

VISIT = np.dtype(
    [
        ("entered", np.float64),
        ("until", np.float64),
        ("segment", np.int32),  # The last one of the link.
        ("onto", np.int32),  # The next one, or `NONE`. While it is open, the one that is planned.
        ("vehicle", np.uint32),  # A hash of its id.
        ("delay_s", np.float32),  # The time taken, less the typical time of what was driven.
        ("stood_s", np.float32),  # The longest standstill that its fixes allow.
        ("share", np.float32),  # Of the link, that was driven.
        ("is_open", np.bool_),  # The vehicle is still there. A later visit will replace this.
        ("is_void", np.bool_),  # It only withdraws an open one: the vehicle had parked.
    ],
    align=True,
)
PROGRESS = np.dtype(
    [
        ("visit", VISIT),  # The one under way. Its `segment` is that of the place below.
        ("into_m", np.float64),
        ("pace_s_per_m", np.float64),  # At the vehicle's top speed; 0 if that is not known.
        ("standing_s", np.float64),  # Since it was last `_STANDING_M` from here.
        ("crept_m", np.float64),  # In that time.
        ("lost_s", np.float64),  # The same as `standing_s`, but across junctions too.
        ("slow_m", np.float64),  # Driven since it was last faster than half the typical speed.
        ("is_driving", np.bool_),  # It has been seen to set off, and has not parked since.
        ("is_shown", np.bool_),  # The visit has been given out as an open one.
    ],
    align=True,
)

_PAST_JUNCTION_M = 8.0
"""A link is left this far beyond its end, so that noise does not carry a wait across a junction."""
_STANDING_M, _SETTING_OFF_M = 20.0, 40.0
_CRAWLING_M, _CRAWLING_S, _SPARSE_S = 40.0, 30.0, 20.0
"""After so long a way, a vehicle that loses less than so much on the spot crawls and does not
stand. Fixes that are farther apart than the last cannot tell."""
_PARKED_S = 2700.0
_SHOWN_FROM_S = 10.0
"""An open visit with less delay than this says nothing yet."""


class ProbeRoads(NamedTuple):
    pieces: Records
    piece: Int32s
    """Of each segment."""
    last_segment: Int32s
    """Of each link."""
    segments: Records
    """The matcher's."""
    typical_ms: Int64s
    """Of each piece, at this time of day."""


class _Path(NamedTuple):
    segments: Int32s
    begin_m: Floats
    """Of each segment, and then the end of the last."""


def end_by(visits: Records, now: float) -> None:
    """Move those that end after `now` back in time, since their clock is ahead."""
    ahead_s = np.maximum(visits["until"] - now, 0)
    visits["entered"] -= ahead_s
    visits["until"] -= ahead_s


@kernel
def time_visits(
    roads: ProbeRoads,
    progress: Records,
    times: Floats,
    chosen: Records,
    segments: Int32s,
    places: Int64s,
    first: int,
    last: int,
) -> tuple[Records, Floats]:
    """Take a vehicle from fix `first` to fix `last` of a drive that `likeliest_drive` found.

    Returns its visits, and how far along the drive each fix is, or NaN if it is on no road.
    """
    own, path = progress[0], _Path(segments, np.empty(len(segments) + 1))
    along_m, visits = np.empty(len(times)), np.empty(len(segments) + len(times) + 1, VISIT)
    _measure(roads, path, chosen, places, along_m)
    count, before, place, at_m = 0, signed(NONE), 0, 0.0
    for i in range(first, last + 1):
        if math.isnan(along_m[i]):
            continue
        if before == NONE:
            place = _find(path, signed(own.visit.segment), places[i]) if i == first else NONE
            at_m = path.begin_m[place] + own.into_m
        elif math.isnan(chosen[i].driven_m) or _turns_round(roads, path, places[before], places[i]):
            place = signed(NONE)
        else:
            to_m = max(along_m[i], at_m)
            place, count = _drive(roads, path, own, place, at_m, to_m, times[i], visits, count)
            at_m = to_m
        if place == NONE:
            place = places[i]
            while place > 0 and before == NONE and path.begin_m[place] > along_m[i]:
                place -= 1
            at_m = max(along_m[i], path.begin_m[place])
            own.is_driving &= own.standing_s < _SHOWN_FROM_S
            own.crept_m = 0
            _begin(own, times[i])
        own.visit.segment, own.into_m = segments[place], at_m - path.begin_m[place]
        before = i
    if before == NONE:
        own.visit.segment = NONE
    elif own.is_driving and (own.is_shown or own.visit.delay_s >= _SHOWN_FROM_S):
        count, own.is_shown = _give(roads, own, signed(NONE), YES, visits, count), True
        if own.standing_s > _PARKED_S:
            visits[count - 1].is_void, own.is_driving, own.is_shown = True, False, False
    return visits[:count].copy(), along_m


@inline
def _measure(
    roads: ProbeRoads, path: _Path, chosen: Records, places: Int64s, along_m: Floats
) -> None:
    """A vehicle has passed a place only once all its later fixes have."""
    path.begin_m[0], least_m = 0.0, np.inf
    for i, segment in enumerate(path.segments):
        path.begin_m[i + 1] = path.begin_m[i] + max(roads.segments[segment].length_m, 0.01)
    for i in range(len(chosen) - 1, -1, -1):
        along_m[i] = np.nan
        if chosen[i].segment != NONE:
            begin_m, end_m = path.begin_m[places[i]], path.begin_m[places[i] + 1]
            least_m = min(least_m, begin_m + chosen[i].share * (end_m - begin_m))
            along_m[i] = least_m - _PAST_JUNCTION_M


@inline
def _find(path: _Path, segment: int, near: int) -> int:
    found = signed(NONE)
    for i in range(len(path.segments)):
        if path.segments[i] == segment and (found == NONE or abs(i - near) < abs(found - near)):
            found = i
    return found


@inline
def _turns_round(roads: ProbeRoads, path: _Path, begin: int, end: int) -> bool:
    for i in range(begin, end):
        if roads.segments[path.segments[i]].tail == roads.segments[path.segments[i + 1]].head:
            return True
    return False


@inline
def _drive(
    roads: ProbeRoads,
    path: _Path,
    own: Any,
    place: int,
    from_m: float,
    to_m: float,
    time: float,
    visits: Records,
    count: int,
) -> tuple[int, int]:
    """From one fix to the next. Returns the place in the path, and the count of visits."""
    typical_s, end = 1e-9, place
    while True:
        typical_s += _typical_s(roads, path, own, end, from_m, to_m)
        if path.begin_m[end + 1] >= to_m or end + 1 == len(path.segments):
            break
        end += 1
    visit, taken_s, lost_s = own.visit, time - own.visit.until, 0.0
    is_crawling = own.slow_m > _CRAWLING_M and taken_s < _SPARSE_S
    for i in range(place, end + 1):
        piece = signed(roads.piece[path.segments[i]])
        own_s = _typical_s(roads, path, own, i, from_m, to_m)
        spent_s = taken_s * own_s / typical_s if i < end else time - visit.until
        visit.segment, visit.until = path.segments[i], visit.until + spent_s
        visit.delay_s += spent_s - own_s
        size = roads.pieces[piece].end_share - begin_share(roads.pieces, piece)
        visit.share += size * _part(path, i, from_m, to_m)
        lost_s += spent_s - own_s
        if not (is_crawling and own.standing_s + lost_s < _CRAWLING_S):
            visit.stood_s = max(visit.stood_s, own.standing_s + lost_s)
        if i < end and roads.pieces[piece].end_share == 1:
            if own.is_driving:
                count = _give(roads, own, signed(path.segments[i + 1]), NO, visits, count)
            _begin(own, visit.until)
            lost_s = 0.0
    own.standing_s, own.crept_m = own.standing_s + lost_s, own.crept_m + to_m - from_m
    own.lost_s += taken_s - typical_s
    if own.crept_m > (_STANDING_M if own.is_driving else _SETTING_OFF_M):
        is_slow = own.lost_s * (to_m - from_m) > typical_s * own.crept_m
        own.slow_m, own.lost_s = (own.slow_m + own.crept_m) * is_slow, 0.0
        own.standing_s, own.crept_m = max(lost_s, 0.0), 0.0
        if not own.is_driving:
            own.is_driving = True
            _begin(own, time)
    return end, count


@inline
def _part(path: _Path, place: int, from_m: float, to_m: float) -> float:
    begin_m, end_m = path.begin_m[place], path.begin_m[place + 1]
    part: float = max(min(to_m, end_m) - max(from_m, begin_m), 0.0) / (end_m - begin_m)
    return part


@inline
def _typical_s(
    roads: ProbeRoads, path: _Path, own: Any, place: int, from_m: float, to_m: float
) -> float:
    piece = roads.piece[path.segments[place]]
    whole_s = max(roads.typical_ms[piece] / 1000, roads.pieces[piece].length_m * own.pace_s_per_m)
    typical_s: float = whole_s * _part(path, place, from_m, to_m)
    return typical_s


@inline
def _begin(own: Any, time: float) -> None:
    visit = own.visit
    visit.entered = visit.until = time
    visit.delay_s = visit.stood_s = visit.share = own.standing_s = 0
    own.is_shown = False


@inline
def _give(
    roads: ProbeRoads, own: Any, onto: int, is_open: bool, visits: Records, count: int
) -> int:
    link = roads.pieces[roads.piece[own.visit.segment]].link
    visits[count] = own.visit
    given = visits[count]
    given.segment, given.onto, given.is_open = roads.last_segment[link], onto, is_open
    return count + 1
