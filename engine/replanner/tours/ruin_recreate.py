"""Ruin and recreate, after Schrimpf and others, for a path through one city of each group.

A few groups are taken out, and each goes back at the place and with the city that add least. So
order and choice change together, which no move on a fixed set of cities can do.
"""

from typing import NamedTuple

import numpy as np

from replanner.jit import inline, inner, kernel
from replanner.units import INFINITY, Int64s

_MOST_REMOVED = 10


class Groups(NamedTuple):
    cost: Int64s
    standing: Int64s
    """What each city costs in itself."""
    first: Int64s
    """Group `g` has the cities `first[g]:first[g + 1]`. City 0 begins the path, and is in none."""
    finish: Int64s
    group: Int64s
    """Of each city."""


def rebuild(groups: Groups, path: Int64s, seed: int, work: int) -> Int64s:
    """The best path that about so much work finds. Neither path lists city 0."""
    best = np.append(0, path)
    cities_a_group = len(groups.cost) / len(path)
    rounds = int(work / (len(path) * _MOST_REMOVED * (cities_a_group + 2))) + 1
    dice = np.random.default_rng(seed).integers(2**30, size=(rounds, 2 * _MOST_REMOVED + 2))
    # The search may stray above the best path by a typical leg, or it would stay in one valley.
    drift = max(int(np.median(groups.cost[best[:-1], best[1:]])), 0)
    _rebuild(groups, best, best.copy(), best.copy(), dice, drift)
    return best[1:]


@kernel
def _rebuild(
    groups: Groups, best: Int64s, present: Int64s, trial: Int64s, dice: Int64s, drift: int
) -> None:
    record, count = _length(groups, best), len(best)
    for throws in dice:
        _copy(present, trial)
        kept = _ruin(trial, throws)
        for length in range(kept, count):
            drawn = length + throws[-1 - (length - kept)] % (count - length)
            trial[length], trial[drawn] = trial[drawn], trial[length]
            _insert(groups, trial, length)
        cost = _length(groups, trial)
        if cost <= record + drift:
            _copy(trial, present)
        if cost < record:
            record = cost
            _copy(trial, best)


@inner
def _ruin(path: Int64s, throws: Int64s) -> int:
    """Move a stretch, or some scattered cities, to the end. Returns how many are left before."""
    kept = len(path)
    for i in range(1 + throws[0] % min(_MOST_REMOVED, len(path) - 1)):
        place = 1 + throws[2 + i * (throws[1] % 2)] % (len(path) - 1) % (kept - 1)
        city, kept = path[place], kept - 1
        for later in range(place, kept):
            path[later] = path[later + 1]
        path[kept] = city
    return kept


@inner
def _insert(groups: Groups, path: Int64s, length: int) -> None:
    """Bring the group of `path[length]` into the path before it."""
    cost, finish, group = groups.cost, groups.finish, groups.group[path[length]]
    least, best_place, best_city = INFINITY, length, path[length]
    for place in range(1, length + 1):
        behind, ahead, is_last = path[place - 1], path[place], place == length
        spared = finish[behind] if is_last else cost[behind, ahead]
        for city in range(groups.first[group], groups.first[group + 1]):
            onward = finish[city] if is_last else cost[city, ahead]
            added = cost[behind, city] + groups.standing[city] + onward - spared
            if added < least:
                least, best_place, best_city = added, place, city
    for place in range(length, best_place, -1):
        path[place] = path[place - 1]
    path[best_place] = best_city


@inline
def _length(groups: Groups, path: Int64s) -> int:
    total = groups.finish[path[-1]]
    for place in range(1, len(path)):
        total += groups.cost[path[place - 1], path[place]] + groups.standing[path[place]]
    return int(total)


@inline
def _copy(source: Int64s, target: Int64s) -> None:
    for place in range(len(source)):
        target[place] = source[place]
