"""The hierarchy's topology: the graph plus all shortcuts, which no cost can change.

After Dibbelt, Strasser and Wagner, "Customizable Contraction Hierarchies". Vertices are numbered
by rank. The *row* of a vertex lists its higher neighbours from the top down, so it ends with the
vertex's parent in the elimination tree. All of them are its ancestors, and so differ in depth.

Inside a separator, a row is the next vertex's row plus that vertex. Such a chain is a *run* (a
supernode, in sparse matrix terms). Its rows line up, so kernels treat them as dense vectors.
"""

from typing import NamedTuple

import numpy as np

from replanner.hierarchy.order import NONE, undirected
from replanner.jit import inline, kernel, signed, unsigned
from replanner.units import Bools, Int32s, Records, UInt32s

LOWER_RUN = np.dtype([("vertex", np.uint32), ("count", np.uint32), ("place", np.uint32)])
"""The vertices from `vertex` on, `count` of them, whose rows all hold one vertex at `place`."""


class Hierarchy(NamedTuple):
    first_edge: UInt32s
    """Where each vertex's row begins."""
    upper: UInt32s
    """The higher end of each edge."""
    upper_depth: UInt32s
    parent: Int32s
    depth: UInt32s
    in_run: Bools
    """Whether a vertex's row is the next vertex's row plus that vertex."""
    run_top: Int32s
    """The highest vertex of each vertex's run."""


class Triangles(NamedTuple):
    """What the row of a vertex is computed from."""

    first_lower: UInt32s
    lower: Records
    """`LOWER_RUN`s: the lower neighbours of each vertex."""
    first_input: UInt32s
    input_arc: UInt32s
    """The arcs between each vertex and higher ones."""
    input_cell: UInt32s
    """Twice the depth of the arc's higher end, plus 1 if the arc leads down."""


def contract(vertex_count: int, tail: Int32s, head: Int32s) -> tuple[Hierarchy, Triangles]:
    """Contract a graph whose vertices are numbered by `contraction_ranks`."""
    graph = undirected(vertex_count, tail, head)
    first_edge, upper, parent, depth = _fill_in(
        graph.indptr.astype(np.int32), graph.indices.astype(np.int32)
    )
    degree = np.diff(first_edge.astype(np.int64))
    in_run = np.zeros(vertex_count, np.bool_)
    in_run[:-1] = (parent[:-1] == np.arange(1, vertex_count)) & (degree[:-1] == degree[1:] + 1)
    tops = np.flatnonzero(~in_run).astype(np.int32)
    run_top = np.repeat(tops, np.diff(tops, prepend=-1))
    hierarchy = Hierarchy(first_edge, upper, depth[upper], parent, depth, in_run, run_top)

    arcs = np.flatnonzero(tail != head)
    arcs = arcs[np.argsort(np.minimum(tail, head)[arcs], kind="stable")]
    low, high = np.minimum(tail, head)[arcs], np.maximum(tail, head)[arcs]
    cells = (2 * depth[high] + (tail[arcs] == high)).astype(np.uint32)
    first_lower, lower = _lower_runs(hierarchy)
    first_input = offsets(low, vertex_count)
    return hierarchy, Triangles(first_lower, lower, first_input, arcs.astype(np.uint32), cells)


def offsets(owner: Int32s | UInt32s, owner_count: int) -> UInt32s:
    """Where each owner's items begin once they are sorted by owner, and where the last ones end."""
    first = np.zeros(owner_count + 1, np.uint32)
    first[1:] = np.cumsum(np.bincount(owner, minlength=owner_count))
    return first


@inline
def row_of(hierarchy: Hierarchy, vertex: int) -> tuple[int, int]:
    """The first edge of a vertex's row, and the row's length."""
    first = signed(hierarchy.first_edge[unsigned(vertex)])
    return first, signed(hierarchy.first_edge[unsigned(vertex + 1)]) - first


def _lower_runs(hierarchy: Hierarchy) -> tuple[UInt32s, Records]:
    count = len(hierarchy.parent)
    first_edge = hierarchy.first_edge.astype(np.int64)
    bottom = np.flatnonzero(np.concatenate([[True], ~hierarchy.in_run[:-1]]))
    top = hierarchy.run_top[bottom]
    degree = first_edge[bottom + 1] - first_edge[bottom]
    run = np.repeat(np.arange(len(bottom)), degree)
    place = np.arange(len(run)) - np.repeat(np.cumsum(degree) - degree, degree)
    above = hierarchy.upper[first_edge[bottom[run]] + place]
    order = np.argsort(above, kind="stable")
    run, place, above = run[order], place[order], above[order]
    lower = np.empty(len(order), LOWER_RUN)
    lower["vertex"] = bottom[run]
    lower["count"] = np.minimum(top[run] + 1, above) - bottom[run]
    lower["place"] = place
    return offsets(above, count), lower


@kernel
def _fill_in(first: Int32s, neighbour: Int32s) -> tuple[UInt32s, UInt32s, Int32s, UInt32s]:
    """Vertex `x` is in the rows on the tree paths from its lower neighbours up to `x`."""
    count = len(first) - 1
    parent = np.full(count, NONE, np.int32)
    seen_by = np.full(count, NONE, np.int32)
    row_end = np.full(count + 1, 0, np.uint32)
    for x in range(count):
        for i in range(first[x], first[x + 1]):
            below = neighbour[i]
            while below < x and seen_by[below] != x:
                seen_by[below] = x
                row_end[below] += 1
                if parent[below] == NONE:
                    parent[below] = x
                below = parent[below]
    for x in range(count):
        row_end[x + 1] += row_end[x]
        seen_by[x] = NONE
    upper = np.empty(row_end[count], np.uint32)
    for x in range(count):
        for i in range(first[x], first[x + 1]):
            below = neighbour[i]
            while below < x and seen_by[below] != x:
                seen_by[below] = x
                row_end[below] -= 1  # Filled backwards, each end becomes the row's beginning.
                upper[row_end[below]] = x
                below = parent[below]
    depth = np.full(count, 0, np.uint32)
    for x in range(count - 1, -1, -1):
        if parent[x] != NONE:
            depth[x] = depth[parent[x]] + 1
    return row_end, upper, parent, depth
