"""The oracle for several criteria: every total that no other path beats in all of them.

It is Martins' label setting in plain Python, and shares no code with the engine.
"""

import heapq
from operator import add

import numpy as np

from replanner.roads.graph import Graph
from replanner.units import Int64s


def pareto_fronts(graph: Graph, weights: Int64s, source: int) -> list[Int64s]:
    """For each vertex, a row for each such total, in order. `weights` is by arc and criterion."""
    count, width = len(graph.first_out) - 1, weights.shape[1]
    onward: list[list[tuple[int, list[int]]]] = [[] for _ in range(count)]
    for tail, head, weight in zip(graph.tail, graph.head.tolist(), weights.tolist(), strict=True):
        onward[tail].append((head, weight))
    fronts = [np.empty((0, width), np.int64) for _ in range(count)]
    waiting = [((0,) * width, source)]
    while waiting:
        totals, vertex = heapq.heappop(waiting)
        if not (fronts[vertex] <= totals).all(axis=1).any():
            fronts[vertex] = np.vstack([fronts[vertex], totals])
            for head, weight in onward[vertex]:
                heapq.heappush(waiting, (tuple(map(add, totals, weight)), head))
    return fronts
