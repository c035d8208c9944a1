"""Weights on the hierarchy's edges, and their customization.

Weights have 32 bits. A finite one saturates at `LONGEST`, about 12 days, which leaves it a valid
and consistent lower bound, and tells it apart from `UNREACHABLE`. Any two weights add without
overflow, so a sum needs saturating only once, when it is final.

A row is computed from its arcs and from the rows of its lower neighbours, and only if it is marked
stale. Full customization marks every row. Partial customization marks the rows of the changed arcs,
and a row that changes marks those that depend on it; so it never costs much more than a full one.
"""

from typing import NamedTuple

import numpy as np

from replanner.hierarchy.contraction import Hierarchy, Triangles, row_of
from replanner.hierarchy.lanes import LANES, add, load, minimum, splat, store
from replanner.jit import inline, inner, kernel, signed, unsigned
from replanner.units import INFINITY, Bools, Int64s, UInt32s

UNREACHABLE = 2**31 - 1
LONGEST = 2**30 - 1

_DENSE_FROM = 12
"""Triangles in a run from which vectors beat scalar code."""


class Metric(NamedTuple):
    arc: UInt32s
    """The weight of each arc of the graph."""
    up: UInt32s
    """Of each edge, from its lower end to its higher one."""
    down: UInt32s


class _Row(NamedTuple):
    cells: UInt32s
    """The row being computed: up and down alternately, by the depth of the higher end."""
    dense_up: UInt32s
    dense_down: UInt32s


def as_weights(costs_ms: Int64s) -> UInt32s:
    weights = np.minimum(costs_ms, LONGEST).astype(np.uint32)
    weights[costs_ms >= INFINITY] = UNREACHABLE
    return weights


def blank_metric(hierarchy: Hierarchy, weights: UInt32s) -> Metric:
    """A metric all of whose rows are yet to be customized."""
    edges = np.full(len(hierarchy.upper) + LANES, UNREACHABLE, np.uint32)
    return Metric(weights, edges, edges.copy())


@inline
def saturated(weight: int) -> int:
    return UNREACHABLE if weight >= UNREACHABLE else min(signed(weight), LONGEST)


@kernel
def customize(
    hierarchy: Hierarchy,
    triangles: Triangles,
    metric: Metric,
    stale: Bools,
    height: int,
    begin: int,
    budget: int,
) -> tuple[int, int]:
    """Recompute the stale rows from vertex `begin` on, until about `budget` work is spent.

    Returns the vertex to go on from, and the work spent, in units of about a nanosecond.
    """
    row = _Row(
        np.full(2 * height, UNREACHABLE, np.uint32),
        np.empty(height + LANES, np.uint32),
        np.empty(height + LANES, np.uint32),
    )
    return _customize(hierarchy, triangles, metric, stale, row, begin, budget)


@inner
def _customize(
    hierarchy: Hierarchy,
    triangles: Triangles,
    metric: Metric,
    stale: Bools,
    row: _Row,
    begin: int,
    budget: int,
) -> tuple[int, int]:
    work = 0
    for vertex in range(begin, len(stale)):
        if not stale[unsigned(vertex)]:
            continue
        if work >= budget:
            return vertex, work
        stale[vertex] = False
        _take_arcs(triangles, metric, row, vertex)
        for i in range(triangles.first_lower[vertex], triangles.first_lower[vertex + 1]):
            run = triangles.lower[i]
            lowest, count, place = signed(run.vertex), signed(run.count), signed(run.place)
            if count > 1 and count * place >= _DENSE_FROM:
                _take_run(hierarchy, metric, row, lowest, count, place)
                work += 10 + place + count * place // 8
            else:
                for below in range(lowest, lowest + count):
                    _take_row(hierarchy, metric, row, below, place)
                work += 5 + count * place
        _write_row(hierarchy, metric, stale, row, vertex)
        work += 30
    return len(stale), work


@inline
def _take_arcs(triangles: Triangles, metric: Metric, row: _Row, vertex: int) -> None:
    for i in range(triangles.first_input[vertex], triangles.first_input[vertex + 1]):
        cell = triangles.input_cell[i]
        row.cells[cell] = min(row.cells[cell], metric.arc[triangles.input_arc[i]])


@inline
def _offer(row: _Row, depth: int, up: int, down: int) -> None:
    up_cell, down_cell = unsigned(2 * depth), unsigned(2 * depth + 1)
    row.cells[up_cell] = min(row.cells[up_cell], np.uint32(up))
    row.cells[down_cell] = min(row.cells[down_cell], np.uint32(down))


@inline
def _take_row(hierarchy: Hierarchy, metric: Metric, row: _Row, below: int, place: int) -> None:
    """The triangles through one lower neighbour, whose row holds this vertex at `place`."""
    first, _ = row_of(hierarchy, below)
    link = unsigned(first + place)
    descent, ascent = metric.down[link], metric.up[link]
    for edge in range(unsigned(first), link):
        depth = hierarchy.upper_depth[edge]
        _offer(row, depth, descent + metric.up[edge], metric.down[edge] + ascent)


@inline
def _take_run(
    hierarchy: Hierarchy, metric: Metric, row: _Row, lowest: int, count: int, place: int
) -> None:
    """The same for a whole run, whose rows are first reduced to one as vectors."""
    first, length = row_of(hierarchy, lowest)
    for column in range(0, place, LANES):
        up = down = splat(UNREACHABLE)
        start = first
        for member in range(count):
            link = unsigned(start + place)
            up = minimum(up, add(splat(metric.down[link]), load(metric.up, start + column)))
            down = minimum(down, add(load(metric.down, start + column), splat(metric.up[link])))
            start += length - member
        store(row.dense_up, column, up)
        store(row.dense_down, column, down)
    for i in range(place):
        depth = hierarchy.upper_depth[unsigned(first + i)]
        _offer(row, depth, row.dense_up[i], row.dense_down[i])


@inline
def _write_row(hierarchy: Hierarchy, metric: Metric, stale: Bools, row: _Row, vertex: int) -> None:
    """A changed edge can alter the row of its higher end, and the rows below that one."""
    changed = False
    for edge in range(hierarchy.first_edge[vertex], hierarchy.first_edge[vertex + 1]):
        depth = hierarchy.upper_depth[edge]
        up_cell, down_cell = unsigned(2 * depth), unsigned(2 * depth + 1)
        up, down = saturated(row.cells[up_cell]), saturated(row.cells[down_cell])
        row.cells[up_cell] = row.cells[down_cell] = UNREACHABLE
        changed |= (up != metric.up[edge]) | (down != metric.down[edge])
        metric.up[edge], metric.down[edge] = up, down
        stale[hierarchy.upper[edge]] |= changed
