"""The generalized tour problem: choosing the order of the stops and one option for each.

An option is a way to make a stop, such as a car park near it. Option 0 is the vehicle. The options
of stop `s` are `first[s]:first[s + 1]`. A small problem, or one whose order is given, is solved
exactly. A larger one with options cycles through three steps: rebuilding parts of the path,
ordering the chosen options, and choosing the options for that order.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from replanner.tours.held_karp import held_karp, is_small
from replanner.tours.ruin_recreate import Groups, rebuild
from replanner.tours.search import TourSearch
from replanner.units import Bools, Int64s

NO_DRIVE = 10**16
"""Dearer than any trip, and small enough to add up."""


class GeneralizedProblem(NamedTuple):
    drive: Int64s
    standing: Int64s
    """What each option costs in itself."""
    first: Int64s
    finish: Int64s
    """What it costs to end the trip from each option."""

    def options(self, stop: int) -> Int64s:
        return np.arange(self.first[stop], self.first[stop + 1])

    def stops_of(self, path: Int64s) -> Int64s:
        return np.searchsorted(self.first, path, side="right") - 1

    def cost(self, path: Int64s) -> int:
        whole = np.append(0, path)
        driving = self.drive[whole[:-1], whole[1:]].sum()
        return int(driving + self.standing[path].sum() + self.finish[whole[-1]])


class GeneralizedSearch:
    """`path` holds an option of every stop, in the best order found so far."""

    def __init__(
        self, problem: GeneralizedProblem, order: Int64s, keep_order: bool, most_work: int
    ) -> None:
        self._problem = problem
        self.proven = keep_order or is_small(len(order), len(problem.drive))
        if self.proven and not keep_order:
            self.path = held_karp(problem.drive + problem.standing, problem.first, problem.finish)
        else:
            self.path = _best_options(problem, order)
        self.cost = problem.cost(self.path)
        self._work_left = 0 if self.proven else min(most_work, _work_for(problem))
        self._tours: TourSearch | None = None

    @property
    def finished(self) -> bool:
        return self._work_left <= 0

    def run(self, work: int) -> int:
        """Search on for about so much work, and return how much it was."""
        problem, work = self._problem, min(work, self._work_left)
        self._work_left -= work
        if len(problem.drive) == len(self.path) + 1:
            if self._tours is None:
                self._tours = TourSearch(problem.drive, problem.finish, np.append(0, self.path))
            self._tours.run(work)
            path = self._tours.tour[1:]
        else:
            path = self._among_options(work)
        if (cost := problem.cost(path)) < self.cost:
            self.path, self.cost = path, cost
        if self.finished:
            self._tours = None
        return work

    def _among_options(self, work: int) -> Int64s:
        problem = self._problem
        groups = Groups(*problem, problem.stops_of(np.arange(len(problem.drive))))
        cities = np.append(0, rebuild(groups, self.path, self._work_left, work * 3 // 4))
        drive, finish = problem.drive[np.ix_(cities, cities)], problem.finish[cities]
        tours = TourSearch(drive, finish, np.arange(len(cities)))
        tours.run(work // 4)
        return _best_options(problem, problem.stops_of(cities[tours.tour[1:]]))


def longest_chain(leads_to: Bools, keep_order: bool) -> list[int]:
    """As many stops as one drive can serve, where `leads_to` says which can follow which."""
    count = len(leads_to)
    ranked = np.arange(count) if keep_order else np.argsort(-leads_to.sum(axis=1), kind="stable")
    length, previous = np.zeros(count, np.int64), np.full(count, -1)
    for stop in ranked:
        before = length * leads_to[:, stop]
        length[stop] = before.max() + 1
        previous[stop] = before.argmax() if before.any() else -1
    chain = [int(length.argmax())]
    while previous[chain[-1]] >= 0:
        chain.append(int(previous[chain[-1]]))
    return chain[::-1]


def _work_for(problem: GeneralizedProblem) -> int:
    """More search than this hardly ever finds anything."""
    return 300 * max(len(problem.first) - 1, 20) ** 2 * len(problem.drive)


def _best_options(problem: GeneralizedProblem, order: Int64s) -> Int64s:
    """A shortest path through one layer of options for each stop."""
    if len(problem.drive) == len(order) + 1:
        return problem.first[order]
    layers = [np.zeros(1, np.int64), *map(problem.options, order)]
    least, came_from = np.zeros(1, np.int64), []
    for before, layer in pairwise(layers):
        totals = least[:, None] + problem.drive[before[:, None], layer]
        came_from.append(totals.argmin(axis=0))
        least = totals.min(axis=0) + problem.standing[layer]
    path, place = np.empty_like(order), np.argmin(least + problem.finish[layers[-1]])
    for i in reversed(range(len(order))):
        path[i], place = layers[i + 1][place], came_from[i][place]
    return path
