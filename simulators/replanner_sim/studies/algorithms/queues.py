"""Dijkstra's algorithm over three queues: a linear scan, the engine's binary heap, and the
Fibonacci heap of Fredman and Tarjan. Each gives the cost from one vertex to all."""

from typing import NamedTuple

import numpy as np

from replanner.jit import inline, kernel, signed, unsigned
from replanner.roads.graph import Graph
from replanner.search.queue import Queue, insert, remove, slot_at
from replanner.units import INFINITY, Int32s, Int64s, Records, UInt32s

_NONE = -1
_MOST_CHILDREN = 64

_NODE = np.dtype(
    [
        ("key", np.int64),
        ("parent", np.int32),
        ("child", np.int32),
        ("left", np.int32),  # Siblings form a ring, and so do the roots.
        ("right", np.int32),
        ("degree", np.int32),
        ("marked", np.bool_),  # It has lost a child since it became one.
    ],
    align=True,
)


class Arcs(NamedTuple):
    first_out: UInt32s
    head: UInt32s
    cost_ms: Int64s


class Fibonacci(NamedTuple):
    """Its functions take the least root, and return the new one."""

    nodes: Records
    """One for each vertex."""
    root_of_degree: Int32s


def by_tail(graph: Graph) -> Arcs:
    return Arcs(graph.first_out, graph.head[graph.out_arc], graph.free_ms[graph.out_arc])


def blank_fibonacci(vertex_count: int) -> Fibonacci:
    return Fibonacci(np.zeros(vertex_count, _NODE), np.full(_MOST_CHILDREN, _NONE, np.int32))


@kernel
def with_linear_scan(arcs: Arcs, source: int) -> Int64s:
    """Looks at every unsettled vertex to find the nearest."""
    count = len(arcs.first_out) - 1
    distance = np.full(count, INFINITY)
    distance[source] = 0
    unsettled = np.arange(count)
    for last in range(count - 1, -1, -1):
        place, least = 0, INFINITY
        for i in range(last + 1):
            if distance[unsigned(unsettled[i])] < least:
                place, least = i, distance[unsigned(unsettled[i])]
        vertex, unsettled[place] = unsettled[place], unsettled[last]
        for arc in range(arcs.first_out[vertex], arcs.first_out[vertex + 1]):
            head = arcs.head[arc]
            distance[head] = min(distance[head], least + arcs.cost_ms[arc])
    return distance


@kernel
def with_binary_heap(arcs: Arcs, source: int, queue: Queue) -> Int64s:
    distance = np.full(len(arcs.first_out) - 1, INFINITY)
    distance[source] = 0
    insert(queue, source, 0, 0)
    while queue.size[0]:
        vertex = slot_at(queue, 0)
        remove(queue, vertex)
        for arc in range(arcs.first_out[vertex], arcs.first_out[vertex + 1]):
            head, through = signed(arcs.head[arc]), distance[vertex] + arcs.cost_ms[arc]
            if through < distance[head]:
                if distance[head] < INFINITY:
                    remove(queue, head)
                insert(queue, head, through, 0)
                distance[head] = through
    return distance


@kernel
def with_fibonacci_heap(arcs: Arcs, source: int, heap: Fibonacci) -> Int64s:
    distance = np.full(len(arcs.first_out) - 1, INFINITY)
    distance[source] = 0
    least = _insert(heap, signed(_NONE), source, distance[source])
    while least != _NONE:
        vertex, least = least, _remove_least(heap, least)
        for arc in range(arcs.first_out[vertex], arcs.first_out[vertex + 1]):
            head, through = signed(arcs.head[arc]), distance[vertex] + arcs.cost_ms[arc]
            if through < distance[head]:
                if distance[head] < INFINITY:
                    least = _decrease_key(heap, least, head, through)
                else:
                    least = _insert(heap, least, head, through)
                distance[head] = through
    return distance


@inline
def _insert(heap: Fibonacci, least: int, vertex: int, key: int) -> int:
    node = heap.nodes[unsigned(vertex)]
    node.key, node.child, node.degree = key, _NONE, 0
    return _add_root(heap.nodes, least, vertex)


@inline
def _decrease_key(heap: Fibonacci, least: int, vertex: int, key: int) -> int:
    nodes = heap.nodes
    nodes[vertex].key = key
    parent = signed(nodes[vertex].parent)
    if parent == _NONE:
        return vertex if key < nodes[least].key else least
    if nodes[parent].key <= key:
        return least
    while True:  # Cut it off, and with it each ancestor that has now lost two children.
        above = nodes[parent]
        above.degree -= 1
        above.child = nodes[vertex].right if above.degree else _NONE
        nodes[nodes[vertex].left].right = nodes[vertex].right
        nodes[nodes[vertex].right].left = nodes[vertex].left
        least = _add_root(nodes, least, vertex)
        if above.parent == _NONE or not above.marked:
            above.marked = above.parent != _NONE
            return least
        vertex, parent = parent, signed(above.parent)


@inline
def _remove_least(heap: Fibonacci, least: int) -> int:
    """Its children and the other roots are linked until no two have the same degree."""
    nodes, top_degree = heap.nodes, 0
    child = signed(nodes[least].child)
    for _ in range(nodes[least].degree):
        tree, child = child, signed(nodes[unsigned(child)].right)
        top_degree = max(top_degree, _link_equals(heap, tree))
    root = signed(nodes[least].right)
    while root != least:
        tree, root = root, signed(nodes[unsigned(root)].right)
        top_degree = max(top_degree, _link_equals(heap, tree))
    least = _NONE
    for degree in range(top_degree + 1):
        if heap.root_of_degree[degree] != _NONE:
            least = _add_root(nodes, least, signed(heap.root_of_degree[degree]))
            heap.root_of_degree[degree] = _NONE
    return least


@inline
def _link_equals(heap: Fibonacci, root: int) -> int:
    """File a tree under its degree, merging it with any that is there. Returns the last degree."""
    nodes, degree = heap.nodes, signed(heap.nodes[unsigned(root)].degree)
    while heap.root_of_degree[unsigned(degree)] != _NONE:
        child = signed(heap.root_of_degree[unsigned(degree)])
        heap.root_of_degree[unsigned(degree)] = _NONE
        if nodes[unsigned(child)].key < nodes[unsigned(root)].key:
            root, child = child, root
        above, below = nodes[unsigned(root)], nodes[unsigned(child)]
        _join_ring(nodes, signed(above.child), child)
        degree += 1
        above.child, above.degree = child, degree
        below.parent, below.marked = root, False
    heap.root_of_degree[unsigned(degree)] = root
    return degree


@inline
def _add_root(nodes: Records, least: int, vertex: int) -> int:
    node = nodes[unsigned(vertex)]
    node.parent, node.marked = _NONE, False
    _join_ring(nodes, least, vertex)
    return vertex if least == _NONE or node.key < nodes[unsigned(least)].key else least


@inline
def _join_ring(nodes: Records, member: int, vertex: int) -> None:
    node = nodes[unsigned(vertex)]
    if member == _NONE:
        node.left = node.right = vertex
    else:
        node.left, node.right = member, nodes[unsigned(member)].right
        nodes[unsigned(node.right)].left = nodes[unsigned(member)].right = vertex
