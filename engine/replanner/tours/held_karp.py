"""Held and Karp's dynamic programme, in O(2^k m²) for k groups of m cities in all.

A path leaves city 0 and visits one city of each group. With one city a group that is the travelling
salesman's problem; with several, it chooses among car parks as well.
"""

import numpy as np

from replanner.jit import kernel
from replanner.units import INFINITY, Int64s

_MOST_STEPS = 2**23


def is_small(group_count: int, city_count: int) -> bool:
    """Whether `held_karp` takes no more than a few milliseconds."""
    return bool(2**group_count * city_count**2 <= _MOST_STEPS)


def held_karp(cost: Int64s, first: Int64s, finish: Int64s) -> Int64s:
    """The cheapest path, without its city 0.

    Group `g` has the cities `first[g]:first[g + 1]`. Ending at a city costs its `finish`.
    """
    group_count = len(first) - 1
    group = np.repeat(np.arange(-1, group_count), np.diff(first, prepend=0))
    best = np.full((2**group_count, len(cost)), INFINITY)
    best[0, 0] = 0
    _fill(np.ascontiguousarray(cost.T), first, best)
    path = np.empty(group_count, np.int64)
    visited, onward = len(best) - 1, finish
    for place in reversed(range(group_count)):
        path[place] = city = np.argmin(best[visited] + onward)
        visited, onward = visited ^ 1 << group[city], cost[:, city]
    return path


@kernel
def _fill(cost_into: Int64s, first: Int64s, best: Int64s) -> None:
    """`best[visited, city]` is the least cost of visiting a set of groups and ending at a city."""
    for visited in range(1, len(best)):
        for group in range(len(first) - 1):
            if visited >> group & 1:
                before = visited ^ 1 << group
                for city in range(first[group], first[group + 1]):
                    least = INFINITY
                    for last in range(len(cost_into)):
                        least = min(least, best[before, last] + cost_into[city, last])
                    best[visited, city] = least
