"""The library's way to match a trace: from a `Trace` as it was recorded to a `Match`."""

from itertools import pairwise
from threading import Lock
from weakref import WeakKeyDictionary

import numpy as np

from replanner.errors import InputError
from replanner.formats.traces.trace import FIELDS, Trace
from replanner.matching.traces import FIX, Part, TraceMatcher
from replanner.messages.answers import Track
from replanner.messages.matches import Match, MatchPart
from replanner.roads.geometry import distance_m
from replanner.roads.network import Network
from replanner.units import Floats, Int32s, Int64s, Records

_matchers: WeakKeyDictionary[Network, tuple[TraceMatcher, Lock]] = WeakKeyDictionary()
_building = Lock()


def match_trace(network: Network, trace: Trace) -> Match:
    """Find the roads that were driven. Raises `InputError` for a map with no coordinates.

    The first call indexes the network's roads, and the index lasts as long as the network.
    Threads that match on the same network take turns.
    """
    matcher, lock = _matcher_of(network)
    order = _in_order(trace)
    with lock:
        found = matcher.match(_fixes(trace, order)) if len(order) else []
    parts = [_public(network, part, order) for part in found]
    is_unmatched = np.ones(len(trace), np.bool_)
    for part in parts:
        is_unmatched[part.fixes] = False
    return Match(
        trace.id,
        parts,
        [(int(one.fixes[-1]), int(other.fixes[0])) for one, other in pairwise(parts)],
        np.flatnonzero(is_unmatched),
        sum(part.confidence * len(part.fixes) for part in parts) / max(len(trace), 1),
    )


def fixes_in_order(trace: Trace) -> Records:
    """As `TraceMatcher` takes them."""
    return _fixes(trace, _in_order(trace))


def require_coordinates(network: Network) -> None:
    if network.roads.lat is None:
        remedy = "give an edge list or a DIMACS graph its node file (--nodes, or nodes= in Python)"
        raise InputError("no_coordinates", f"this map has no coordinates to match to: {remedy}")


def _matcher_of(network: Network) -> tuple[TraceMatcher, Lock]:
    require_coordinates(network)
    with _building:
        if network not in _matchers:
            _matchers[network] = TraceMatcher(network), Lock()
        return _matchers[network]


def _in_order(trace: Trace) -> Int64s:
    """The fixes that have a place, by time. One with no time stays behind the fix before it."""
    placed = np.flatnonzero(~np.isnan(trace.lat + trace.lon))
    times = trace.time[placed]
    if (is_timed := ~np.isnan(times)).any():
        timed = np.where(is_timed, np.arange(len(times)), is_timed.argmax())
        return placed[np.argsort(times[np.maximum.accumulate(timed)], kind="stable")]
    return placed


def _fixes(trace: Trace, order: Int64s) -> Records:
    """With NaN for the numbers by which receivers say that they do not know."""
    fixes = np.empty(len(order), FIX)
    for name in FIELDS:
        fixes[name] = getattr(trace, name)[order]
    heading, speed_kmh, accuracy_m = fixes["heading"], fixes["speed_kmh"], fixes["accuracy_m"]
    heading[heading == -1] = speed_kmh[speed_kmh < 0] = accuracy_m[accuracy_m <= 0] = np.nan
    for values in (heading, speed_kmh):
        if not (np.abs(values) > 0).any():
            values[:] = np.nan
    heading %= 360
    _fill_times(fixes)
    return fixes


def _fill_times(fixes: Records) -> None:
    """A fix with no time gets one by its distance from those round it that have one."""
    is_timed, lat, lon = ~np.isnan(fixes["time"]), fixes["lat"], fixes["lon"]
    if is_timed.any() and not is_timed.all():
        along_m = np.append(0, distance_m(lat[:-1], lon[:-1], lat[1:], lon[1:]).cumsum())
        guesses = np.interp(along_m, along_m[is_timed], fixes["time"][is_timed])
        # Where a vehicle stood, distance says nothing, and a guess must not pass a later time.
        latest = np.minimum.accumulate(np.where(is_timed, fixes["time"], np.inf)[::-1])[::-1]
        fixes["time"] = np.where(is_timed, fixes["time"], np.minimum(guesses, latest))


def _public(network: Network, part: Part, order: Int64s) -> MatchPart:
    roads, segments = network.roads, part.segments
    shares = np.ones(len(segments))
    shares[-1] = part.end_share
    shares[0] -= part.start_share
    return MatchPart(
        roads.node_ids[np.append(roads.tail[segments[0]], roads.head[segments])].tolist(),
        None if roads.edge_ids is None else roads.edge_ids[segments].tolist(),
        _lengths_m(network, segments) * np.maximum(shares, 0),
        part.entered,
        part.left,
        order[part.fixes],
        float(part.confidences.mean()),
        Track(network, segments, part.start_share, part.end_share),
    )


def _lengths_m(network: Network, segments: Int32s) -> Floats:
    roads, lat, lon = network.roads, network.shapes.lat, network.shapes.lon
    if roads.length_m is not None:
        return roads.length_m[segments]
    tail, head = roads.tail[segments], roads.head[segments]
    return distance_m(lat[tail], lon[tail], lat[head], lon[head])
