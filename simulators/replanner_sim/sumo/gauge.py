"""Edge times from counts, by Little's law: the time spent on an edge ÷ the vehicles that left it.

Vehicles that stand in a queue count while they stand, so a jam shows before anyone is through it.
Both sums fade over several signal cycles. Where few vehicles have passed lately, the time leans on
the edge's longer past, which remembers its signals, and that leans on free flow. Delays fade in at
the start, since within its first cycle a red light cannot be told from a jam.

The same is measured for each turn, but the planner takes one time an edge. A long edge reads as its
fastest well-used turn, or the queue in one turning lane would drive the traffic of the free lanes
onto other roads. A short one reads as its slowest, whose queue soon blocks the junction behind.
"""

import math
from collections.abc import Collection, Sequence

import numpy as np

from replanner.units import Floats

RECENT_S, PAST_S = 180.0, 1200.0
"""The times over which the sums fade to 1/e."""
_PRIOR_VEHICLES = 2.0
_SHORT_M = 100.0
_WELL_USED = 0.12
"""Of the vehicles that have left a turn's edge."""

Turn = tuple[int, str | None]
"""The number of an edge, and the id of the next on a vehicle's route, if there is one."""


class Gauge:
    def __init__(self, free_s: Floats, length_m: Floats) -> None:
        self._free_s = free_s
        self._is_short = length_m < _SHORT_M
        self._age_s = 0.0
        self._turns: dict[Turn, int] = {}
        self._spent_s, self._left = np.zeros((2, 0)), np.zeros((2, 0))
        """A column a turn: the past, then the recent sum."""

    def add(self, interval_s: float, present: Sequence[Turn], left: Sequence[Turn]) -> None:
        """Each vehicle's turn at the end of an interval, and every turn that one took during it."""
        turns = self._turns
        waiting, gone = ([turns.setdefault(t, len(turns)) for t in ts] for ts in (present, left))
        fade = np.array([[math.exp(-interval_s / span_s)] for span_s in (PAST_S, RECENT_S)])

        def renewed(sums: Floats, seen: list[int], each: float) -> Floats:
            sums = np.pad(sums * fade, ((0, 0), (0, len(turns) - sums.shape[1])))
            return sums + each * np.bincount(seen, minlength=len(turns))

        self._age_s += interval_s
        self._spent_s = renewed(self._spent_s, waiting, interval_s)
        self._left = renewed(self._left, gone, 1.0)

    def times_s(self, closed: Collection[str] = ()) -> Floats:
        """A turn into a `closed` edge does not count: its last time would hide a new queue."""
        free_s, edge = self._free_s, np.array([edge for edge, _ in self._turns], np.int64)
        spent_s, left = (
            [np.bincount(edge, row, len(free_s)).astype(np.float64) for row in sums]
            for sums in (self._spent_s, self._left)
        )
        past_s = _leaning(spent_s[0], left[0], free_s)
        times_s = _leaning(spent_s[1], left[1], past_s)
        turns_s = _leaning(self._spent_s[0], self._left[0], past_s[edge])
        turns_s = _leaning(self._spent_s[1], self._left[1], turns_s)
        used = self._left[0] >= _WELL_USED * left[0][edge]
        used &= np.array([to is not None and to not in closed for _, to in self._turns], np.bool_)
        for pick, chosen in ((np.maximum, self._is_short), (np.minimum, ~self._is_short)):
            pick.at(times_s, edge[used & chosen[edge]], turns_s[used & chosen[edge]])
        trust = 1 - math.exp(-self._age_s / RECENT_S)
        return free_s + trust * np.maximum(times_s - free_s, 0)


def _leaning(spent_s: Floats, left: Floats, prior_s: Floats) -> Floats:
    return (spent_s + _PRIOR_VEHICLES * prior_s) / (left + _PRIOR_VEHICLES)
