"""Edge times from counts, by Little's law: the vehicles on an edge ÷ the rate at which they leave.

Vehicles that stand in a queue count while they stand, so a jam shows before anyone is through it.
Both are averaged twice over, which leaves far less of a signal's cycle than one average as slow.
Where few vehicles have passed lately, the time leans on the edge's longer past. That is capped at
the wait for a signal, or a jam that everyone has been sent round would be remembered for good.
Delays fade in at the start, since within its first cycle a red light cannot be told from a jam.

The same is measured for each turn, but the planner takes one time an edge. A long edge reads as its
fastest well-used turn, or the queue in one turning lane would drive the traffic of the free lanes
onto other roads. A short one reads as its slowest, whose queue soon blocks the junction behind.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from replanner.units import Floats

RECENT_S, PAST_S = 70.0, 1200.0
"""The times over which each of the two recent averages, and the past, fade to 1/e."""
_FADE_IN_S = 180.0
_PAST_VEHICLES = 2.0
"""The past leans on free flow as if so many had driven at it."""
_SHORT_M = 100.0
_WELL_USED = 0.12
"""Of the vehicles that have left a turn's edge."""

Turn = tuple[int, str | None]
"""The number of an edge, and the id of the next on a vehicle's route, if there is one."""


class _Lean(NamedTuple):
    """A time counts its past as this flow of vehicles, with at most this delay."""

    per_hour: float
    most_delay_s: float


_LEAN = _Lean(150.0, 30.0)
_SHORT_LEAN = _Lean(20.0, 60.0)
"""For the turns off a short edge, which a handful of vehicles can fill."""


class EdgeTimes:
    def __init__(
        self,
        free_s: Floats,
        length_m: Floats,
        driving_s: Floats | None = None,
        turn_s: Mapping[Turn, float] | None = None,
    ) -> None:
        """No time is below `driving_s`. What the planner adds for a turn, `turn_s`, is left out."""
        self._free_s, self._turn_s = free_s, turn_s or {}
        self._driving_s = free_s if driving_s is None else driving_s
        self._is_short = length_m < _SHORT_M
        self._age_s = 0.0
        self._turns: dict[Turn, int] = {}
        self._past, self._once, self._twice = np.zeros((3, 2, 0))
        """A column a turn: the seconds spent on it, and the vehicles that left."""
        self._once_s = self._twice_s = 0.0
        """The time that the recent sums are over."""

    def add(self, interval_s: float, present: Sequence[Turn], left: Sequence[Turn]) -> None:
        """Each vehicle's turn at the end of an interval, and every turn that one took during it."""
        turns = self._turns
        seen = [[turns.setdefault(t, len(turns)) for t in ts] for ts in (present, left)]
        counts = np.array([np.bincount(row, minlength=len(turns)) for row in seen], np.float64)
        counts[0] *= interval_s
        counts[0] -= counts[1] * [self._turn_s.get(turn, 0.0) for turn in turns]

        def faded(sums: Floats, by: float) -> Floats:
            return np.pad(sums * by, ((0, 0), (0, len(turns) - sums.shape[1])))

        fade = math.exp(-interval_s / RECENT_S)
        self._age_s += interval_s
        self._past = faded(self._past, math.exp(-interval_s / PAST_S)) + counts
        self._once = faded(self._once, fade) + counts
        self._twice = faded(self._twice, fade) + self._once
        self._once_s = self._once_s * fade + interval_s
        self._twice_s = self._twice_s * fade + self._once_s

    def times_s(self, closed: Collection[str] = ()) -> Floats:
        """A turn into a `closed` edge does not count: its last time would hide a new queue."""
        free_s, edge = self._free_s, np.array([edge for edge, _ in self._turns], np.int64)
        if not len(edge):
            return free_s.copy()
        hourly = self._twice * (3600 / self._twice_s)
        edge_past, edge_hourly = (
            np.array([np.bincount(edge, row, len(free_s)) for row in sums], np.float64)
            for sums in (self._past, hourly)
        )
        past_s = _leaning(edge_past, free_s, _PAST_VEHICLES)
        times_s = _lately(edge_hourly, past_s, free_s, _LEAN)
        turns_past_s = _leaning(self._past, past_s[edge], _PAST_VEHICLES)
        used = self._past[1] >= _WELL_USED * edge_past[1][edge]
        used &= np.array([to is not None and to not in closed for _, to in self._turns], np.bool_)
        short = self._is_short[edge]
        for pick, chosen, lean in ((np.maximum, short, _SHORT_LEAN), (np.minimum, ~short, _LEAN)):
            turns_s = _lately(hourly, turns_past_s, free_s[edge], lean)
            pick.at(times_s, edge[used & chosen], turns_s[used & chosen])
        trust = 1 - math.exp(-self._age_s / _FADE_IN_S)
        return free_s + trust * (np.maximum(times_s, self._driving_s) - free_s)


def _lately(hourly: Floats, past_s: Floats, free_s: Floats, lean: _Lean) -> Floats:
    return _leaning(hourly, np.minimum(past_s, free_s + lean.most_delay_s), lean.per_hour)


def _leaning(sums: Floats, prior_s: Floats, vehicles: float) -> Floats:
    spent_s: Floats = sums[0]
    left: Floats = sums[1]
    return (spent_s + vehicles * prior_s) / (left + vehicles)
