"""Six ways to build a first tour, after Rosenkrantz, Stearns and Lewis.

Each takes O(n²), except that cheapest insertion and subtour merging take O(n³) at worst. How near
two cities are is the cheaper of the two directions; what an insertion costs is always directed.
Subtours are held as `after`, the successor of each city.
"""

from collections.abc import Callable

import numpy as np

from replanner.jit import inline, kernel
from replanner.units import INFINITY, Int64s

_OUTSIDE = -1


@kernel
def nearest_neighbour(cost: Int64s) -> Int64s:
    """Go on to the cheapest city that is left."""
    tour = np.arange(len(cost))
    for place in range(1, len(cost)):
        here, best = tour[place - 1], place
        for other in range(place + 1, len(cost)):
            if cost[here, tour[other]] < cost[here, tour[best]]:
                best = other
        tour[place], tour[best] = tour[best], tour[place]
    return tour


def nearest_insertion(cost: Int64s) -> Int64s:
    """Insert the city nearest to the subtour, where that adds least."""
    return _unroll(_insert_by_distance(cost, 1, False))


def farthest_insertion(cost: Int64s) -> Int64s:
    """Insert the city farthest from the subtour, where that adds least."""
    return _unroll(_insert_by_distance(cost, -1, False))


def quick_insertion(cost: Int64s) -> Int64s:
    """Insert the city nearest to the subtour, right after the one that it is nearest to."""
    return _unroll(_insert_by_distance(cost, 1, True))


def cheapest_insertion(cost: Int64s) -> Int64s:
    """Make the insertion that adds least, of any city anywhere."""
    return _unroll(_insert_cheapest(cost))


def subtour_merging(cost: Int64s) -> Int64s:
    """Begin with a subtour for each city, and keep joining the two nearest, where it adds least."""
    pairs = np.argsort(cost, axis=None, kind="stable")
    return _unroll(_merge(cost, pairs))


CONSTRUCTIONS: dict[str, Callable[[Int64s], Int64s]] = {
    "nearest_neighbour": nearest_neighbour,
    "nearest_insertion": nearest_insertion,
    "cheapest_insertion": cheapest_insertion,
    "farthest_insertion": farthest_insertion,
    "quick_insertion": quick_insertion,
    "subtour_merging": subtour_merging,
}


def _unroll(after: Int64s) -> Int64s:
    tour = np.zeros(len(after), np.int64)
    for place in range(1, len(after)):
        tour[place] = after[tour[place - 1]]
    return tour


@inline
def _arc(cost: Int64s, a: int, b: int) -> int:
    """A subtour of one city has no length, whatever the diagonal holds."""
    return 0 if a == b else int(cost[a, b])


@inline
def _detour(cost: Int64s, after: Int64s, behind: int, city: int) -> int:
    ahead = after[behind]
    return int(cost[behind, city] + cost[city, ahead] - _arc(cost, behind, ahead))


@inline
def _best_place(cost: Int64s, after: Int64s, city: int) -> int:
    best, behind = 0, after[0]
    while behind != 0:
        if _detour(cost, after, behind, city) < _detour(cost, after, best, city):
            best = behind
        behind = after[behind]
    return best


@kernel
def _insert_by_distance(cost: Int64s, sign: int, beside_nearest: bool) -> Int64s:
    count = len(cost)
    after, nearest = np.full(count, _OUTSIDE), np.full(count, 0)
    distance = np.full(count, INFINITY)
    after[0] = newest = 0
    for _ in range(1, count):
        chosen = _OUTSIDE
        for city in range(count):
            if after[city] == _OUTSIDE:
                apart = min(cost[newest, city], cost[city, newest])
                if apart < distance[city]:
                    distance[city], nearest[city] = apart, newest
                if chosen == _OUTSIDE or sign * distance[city] < sign * distance[chosen]:
                    chosen = city
        behind = nearest[chosen] if beside_nearest else _best_place(cost, after, chosen)
        after[chosen], after[behind] = after[behind], chosen
        newest = chosen
    return after


@kernel
def _insert_cheapest(cost: Int64s) -> Int64s:
    count = len(cost)
    after, place = np.full(count, _OUTSIDE), np.full(count, 0)
    after[0] = 0
    for _ in range(1, count):
        chosen, least = _OUTSIDE, INFINITY
        for city in range(count):
            if after[city] == _OUTSIDE and _detour(cost, after, place[city], city) < least:
                chosen, least = city, _detour(cost, after, place[city], city)
        behind = place[chosen]
        after[chosen], after[behind] = after[behind], chosen
        for city in range(count):
            if after[city] != _OUTSIDE:
                continue
            if place[city] == behind:
                place[city] = _best_place(cost, after, city)
            for new in (behind, chosen):
                if _detour(cost, after, new, city) < _detour(cost, after, place[city], city):
                    place[city] = new
    return after


@kernel
def _merge(cost: Int64s, pairs: Int64s) -> Int64s:
    count = len(cost)
    after, subtour = np.arange(count), np.arange(count)
    for pair in pairs:
        one, other = subtour[pair // count], subtour[pair % count]
        if one == other:
            continue
        best, least = (one, other), INFINITY
        for a in range(count):
            for b in range(count if subtour[a] == one else 0):
                if subtour[b] == other:
                    added = cost[a, after[b]] + cost[b, after[a]]
                    added -= _arc(cost, a, after[a]) + _arc(cost, b, after[b])
                    if added < least:
                        best, least = (a, b), added
        a, b = best
        after[a], after[b] = after[b], after[a]
        for city in range(count):
            if subtour[city] == other:
                subtour[city] = one
    return after
