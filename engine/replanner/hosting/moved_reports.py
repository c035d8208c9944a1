"""Finds the roads of one map's reports on another map of the same place.

Mappers add nodes to a road and take them away. A report then goes to whatever now lies between the
nearest nodes that both maps have, as the same slowdown.
"""

import numpy as np

from replanner.roads.lookup import UNKNOWN
from replanner.roads.network import Network
from replanner.traffic.turns import NO_TURN, first_turn_place, turn_places, turn_segments
from replanner.traffic.updates import Batch
from replanner.units import INFINITY, MAX_COST_MS, Int64s, Records

_MOST_NODES = 200
"""Of those that only one of the maps has, so many are looked at for a report."""
_MOST_STRETCH = 1.5
"""A way round that takes so much longer, or shorter, is another road."""


def moved_reports(old: Network, new: Network, reports: Records) -> tuple[Batch, int]:
    """What `live_reports` gave for a source, ready for `restore_reports`; and how many are lost."""
    is_turn = reports["segment"] >= first_turn_place(old)
    places, codes, rows = _moved_roads(old, new, reports[~is_turn])
    turns, rows = np.flatnonzero(is_turn), np.flatnonzero(~is_turn)[rows]
    found = _moved_turns(old, new, reports["segment"][turns].astype(np.int64))
    turns, found = turns[found != NO_TURN], found[found != NO_TURN]
    places, codes = np.append(places, found), np.append(codes, reports["cost_ms"][turns])
    rows = np.append(rows, turns)
    times = reports["times"][rows] if "times" in (reports.dtype.names or ()) else None
    return Batch(places, codes, reports["expires"][rows], times), len(reports) - len(
        np.unique(rows)
    )


def _moved_roads(old: Network, new: Network, reports: Records) -> tuple[Int64s, Int64s, Int64s]:
    """Places on the new map, their codes, and the report that each comes from."""
    layer, segments = np.divmod(reports["segment"].astype(np.int64), old.roads.segment_count)
    found, rows = _same_segments(old, new, segments)
    codes = reports["cost_ms"][rows]
    missing = np.setdiff1d(np.flatnonzero(layer == 0), rows)
    more: list[tuple[int, int, int]] = []
    for row in missing.tolist() if old.roads.way_ids is not None else ():
        slowdown = reports["cost_ms"][row] / old.roads.time_ms[segments[row]]
        for segment in _successors(old, new, int(segments[row])):
            cost_ms = min(max(round(slowdown * new.roads.time_ms[segment]), 1), MAX_COST_MS)
            more.append(
                (segment, row, INFINITY if reports["cost_ms"][row] >= INFINITY else cost_ms)
            )
    columns = zip((found, rows, codes), np.array(more, np.int64).reshape(-1, 3).T, strict=True)
    found, rows, codes = map(np.concatenate, columns)
    new_layer = _layers(old, new)[layer[rows]]
    # Of two reports that come to one segment, the later counts, and that should be the worse.
    kept = np.flatnonzero(new_layer != UNKNOWN)
    kept = kept[np.argsort(codes[kept], kind="stable")] if more else kept
    places = found[kept] + new_layer[kept] * new.roads.segment_count
    return places, codes[kept], rows[kept]


def _moved_turns(old: Network, new: Network, places: Int64s) -> Int64s:
    sides = np.full((2, len(places)), UNKNOWN, np.int64)
    for side, segments, at_junction in zip(sides, turn_segments(old, places), (-1, 0), strict=True):
        found, rows = _same_segments(old, new, segments)
        side[rows] = found
        for row in np.flatnonzero(side == UNKNOWN).tolist():
            if successors := _successors(old, new, int(segments[row])):
                side[row] = successors[at_junction]
    return turn_places(new, *sides)


def _same_segments(old: Network, new: Network, segments: Int64s) -> tuple[Int64s, Int64s]:
    """Those of the new map, and for each the index of the old one."""
    ends = (_same_nodes(old, new, own[segments]) for own in (old.roads.tail, old.roads.head))
    found, rows = new.lookup.between(*ends)
    same = _parallel_numbers(new, found) == _parallel_numbers(old, segments)[rows]
    return found[same], rows[same]


def _parallel_numbers(network: Network, segments: Int64s) -> Int64s:
    """How many earlier segments join the same two nodes."""
    ends = (own[segments].astype(np.int64) for own in (network.roads.tail, network.roads.head))
    twins, rows = network.lookup.between(*ends)
    return np.bincount(rows[twins < segments[rows]], minlength=len(segments))


def _same_nodes(one: Network, other: Network, nodes: np.ndarray | list[int]) -> Int64s:
    ids: np.ndarray = one.roads.node_ids[nodes]
    return other.lookup.nodes(ids.tolist() if ids.dtype.kind == "U" else ids)


def _layers(old: Network, new: Network) -> Int64s:
    """The new map's layer for each of the old one's."""
    before, after = (
        list(zip(r.criterion_names, r.criterion_kinds, strict=True)) for r in (old.roads, new.roads)
    )
    return np.array([0, *(after.index(own) + 1 if own in after else UNKNOWN for own in before)])


def _successors(old: Network, new: Network, segment: int) -> list[int]:
    """The segments of the new map that have taken the place of one of the old."""
    pieces, first = old.graph.pieces, int(old.copies.piece[segment])
    tail, head, last = old.roads.tail, old.roads.head, first

    def on_new_map(node: int) -> int:
        return int(_same_nodes(old, new, [node])[0])

    while (begin := on_new_map(tail[pieces["segment"][first]])) == UNKNOWN:
        if pieces["end_share"][first - 1] == 1 or last - first > _MOST_NODES:
            return []
        first -= 1
    while (end := on_new_map(head[pieces["segment"][last]])) == UNKNOWN:
        if pieces["end_share"][last] == 1 or last - first > _MOST_NODES:
            return []
        last += 1
    path = _path_by_new_nodes(old, new, begin, end)
    if not path or new.roads.length_m is None:
        return []
    lengths_m = pieces["length_m"][first : last + 1].sum(), new.roads.length_m[path].sum()
    return path if max(lengths_m) <= _MOST_STRETCH * min(lengths_m) else []


def _path_by_new_nodes(old: Network, new: Network, begin: int, end: int) -> list[int]:
    lookup, paths = new.lookup, {begin: list[int]()}
    for node in (reached := [begin]):
        for segment in lookup.out_segment[lookup.first_out[node] : lookup.first_out[node + 1]]:
            if (head := int(new.roads.head[segment])) == end:
                return [*paths[node], int(segment)]
            is_new = head not in paths and _same_nodes(new, old, [head])[0] == UNKNOWN
            if is_new and len(reached) < _MOST_NODES:
                paths[head] = [*paths[node], int(segment)]
                reached.append(head)
    return []
