"""Floor distances for many pairs at once.

Sources are sorted by rank, so that 16 neighbours share most of their way up the elimination tree
and climb it as the lanes of one vector. The same is done apart for the targets. A pair's two ways
can meet only at its common ancestors, so only the labels at those depths are kept in between.
"""

from typing import NamedTuple

import numpy as np

from replanner.hierarchy.contraction import Hierarchy, row_of
from replanner.hierarchy.lanes import LANES, add, least, load, minimum, splat, store, where_equal
from replanner.hierarchy.metric import LONGEST, UNREACHABLE, Metric, saturated
from replanner.hierarchy.order import NONE
from replanner.jit import inline, inner, kernel, signed, unsigned
from replanner.units import Int32s, Int64s, UInt32s

_DONE = 2**32 - 1


class _Meetings(NamedTuple):
    first: Int64s
    """Where each pair's labels begin: one for each common ancestor, by depth."""
    label: UInt32s


class _Climb(NamedTuple):
    vertex: UInt32s
    """Where each lane is."""
    label: UInt32s
    """By depth, then by lane."""


def distances(
    hierarchy: Hierarchy, metric: Metric, height: int, sources: Int32s, targets: Int32s
) -> Int64s:
    """The distance of each pair, `UNREACHABLE` where there is no path."""
    first = _meeting_places(hierarchy, sources, targets)
    meetings = _Meetings(first, np.zeros(first[-1], np.uint32))
    climb = _Climb(np.empty(LANES, np.uint32), np.empty(height * LANES, np.uint32))
    _add_labels(hierarchy, metric.up, climb, sources, np.argsort(sources), meetings)
    _add_labels(hierarchy, metric.down, climb, targets, np.argsort(targets), meetings)
    return _best_meetings(meetings)


@kernel
def _meeting_places(hierarchy: Hierarchy, sources: Int32s, targets: Int32s) -> Int64s:
    """Subtrees are ranges: the lowest common ancestor is the first one to reach the higher end."""
    first = np.empty(len(sources) + 1, np.int64)
    first[0] = 0
    for pair in range(len(sources)):
        vertex, high = min(sources[pair], targets[pair]), max(sources[pair], targets[pair])
        while vertex != NONE and vertex < high:
            vertex = (
                high
                if hierarchy.run_top[vertex] >= high
                else hierarchy.parent[hierarchy.run_top[vertex]]
            )
        first[pair + 1] = first[pair] + (0 if vertex == NONE else hierarchy.depth[vertex] + 1)
    return first


@kernel
def _add_labels(
    hierarchy: Hierarchy,
    weight: UInt32s,
    climb: _Climb,
    ends: Int32s,
    order: Int64s,
    meetings: _Meetings,
) -> None:
    for begin in range(0, len(order), LANES):
        pairs = order[begin : begin + LANES]
        _climb(hierarchy, weight, climb, ends, pairs)
        for lane, pair in enumerate(pairs):
            first = meetings.first[pair]
            for depth in range(meetings.first[pair + 1] - first):
                label = saturated(climb.label[unsigned(depth * LANES + lane)])
                meetings.label[unsigned(first + depth)] += label


@inner
def _climb(
    hierarchy: Hierarchy, weight: UInt32s, climb: _Climb, ends: Int32s, pairs: Int64s
) -> None:
    """Push distances from each pair's end up to the root, always moving the lowest lanes."""
    store(climb.vertex, 0, splat(_DONE))
    deepest = 0
    for pair in pairs:
        deepest = max(deepest, signed(hierarchy.depth[ends[pair]]))
    for depth in range(deepest + 1):
        store(climb.label, depth * LANES, splat(UNREACHABLE))
    for lane, pair in enumerate(pairs):
        climb.vertex[lane] = ends[pair]
        climb.label[hierarchy.depth[ends[pair]] * LANES + lane] = 0

    positions = load(climb.vertex, 0)
    while True:
        vertex = least(positions)
        if vertex == _DONE:
            return
        here = splat(vertex)
        labels = where_equal(
            positions, here, load(climb.label, hierarchy.depth[vertex] * LANES), splat(UNREACHABLE)
        )
        labels = where_equal(labels, splat(UNREACHABLE), labels, minimum(labels, splat(LONGEST)))
        _push(hierarchy, weight, climb, vertex, labels)
        positions = where_equal(positions, here, splat(hierarchy.parent[vertex]), positions)


@inline
def _push(
    hierarchy: Hierarchy, weight: UInt32s, climb: _Climb, vertex: int, labels: object
) -> None:
    first, length = row_of(hierarchy, vertex)
    for edge in range(unsigned(first), unsigned(first + length)):
        cell = hierarchy.upper_depth[edge] * LANES
        store(climb.label, cell, minimum(load(climb.label, cell), add(labels, splat(weight[edge]))))


@kernel
def _best_meetings(meetings: _Meetings) -> Int64s:
    result = np.empty(len(meetings.first) - 1, np.int64)
    for pair in range(len(result)):
        best = np.uint32(UNREACHABLE)
        for i in range(unsigned(meetings.first[pair]), unsigned(meetings.first[pair + 1])):
            best = min(best, meetings.label[i])
        result[pair] = saturated(signed(best))
    return result
