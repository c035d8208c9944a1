"""Times from counts, by Little's law: the vehicles bound for a turn ÷ the rate at which they leave.

Vehicles that stand in a queue count while they stand, so a jam shows before anyone is through it.
Both are averaged twice over, which leaves far less of a signal's cycle than one average as slow.
Where few vehicles have passed lately, the time leans on the longer past. That is capped at the wait
for a signal, or a jam that everyone has been sent round would be remembered for good. Delays fade
in at the start, since within its first cycle a red light cannot be told from a jam.

An edge reads as its fastest well-used turn, and what another takes longer is that turn's delay.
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
_PAST_PER_HOUR, _PAST_DELAY_S = 100.0, 30.0
"""A time counts its past as this flow of vehicles, with at most this delay."""
_WELL_USED = 0.12
"""Of the vehicles that have left a turn's edge."""

Turn = tuple[int, str | None]
"""The number of an edge, and the id of the next on a vehicle's route, if there is one."""


class Measured(NamedTuple):
    edge_s: Floats
    delay_s: Floats
    """Of each of the planner's turns, in their order."""


class EdgeTimes:
    def __init__(self, free_s: Floats, driving_s: Floats, turn_s: Mapping[Turn, float]) -> None:
        """No time is below `driving_s`. What the planner adds for a turn, `turn_s`, is left out."""
        self._free_s, self._driving_s = free_s, driving_s
        self._age_s = 0.0
        self._column = {turn: column for column, turn in enumerate(turn_s)}
        """A column for each edge follows, for vehicles that arrive or take an unknown turn."""
        self._edge = np.array([*(edge for edge, _ in turn_s), *range(len(free_s))], np.int64)
        self._turn_s = np.pad(np.array(list(turn_s.values())), (0, len(free_s)))
        self._past, self._once, self._twice = np.zeros((3, 2, len(self._edge)))
        """By column: the seconds spent, and the vehicles that left."""
        self._once_s = self._twice_s = 0.0
        """The time that the recent sums are over."""

    def add(self, interval_s: float, present: Sequence[Turn], left: Sequence[Turn]) -> None:
        """Each vehicle's turn at the end of an interval, and every turn that one took during it."""
        column, count = self._column.get, len(self._column)
        seen = [[column(turn, count + turn[0]) for turn in turns] for turns in (present, left)]
        counts = np.array([np.bincount(row, minlength=len(self._edge)) for row in seen], np.float64)
        counts[0] = counts[0] * interval_s - counts[1] * self._turn_s
        fade = math.exp(-interval_s / RECENT_S)
        self._age_s += interval_s
        self._past = self._past * math.exp(-interval_s / PAST_S) + counts
        self._once = self._once * fade + counts
        self._twice = self._twice * fade + self._once
        self._once_s = self._once_s * fade + interval_s
        self._twice_s = self._twice_s * fade + self._once_s

    def measured(self, closed: Collection[str] = ()) -> Measured:
        """A turn into a `closed` edge stands for no edge: its last time would hide a new queue."""
        free_s, count = self._free_s, len(self._column)
        if not self._age_s:
            return Measured(free_s.copy(), np.zeros(count))
        hourly = self._twice * (3600 / self._twice_s)
        edge_past, edge_hourly = (
            np.array([np.bincount(self._edge, row, len(free_s)) for row in sums], np.float64)
            for sums in (self._past, hourly)
        )
        past_s, most_s = _leaning(edge_past, free_s, _PAST_VEHICLES), free_s + _PAST_DELAY_S
        usual_s = np.minimum(past_s, most_s)
        edge_s = _leaning(edge_hourly, usual_s, _PAST_PER_HOUR)

        # A turn that few take is as usual, plus what its whole edge is slower than usual.
        edge, past = self._edge[:count], self._past[:, :count]
        prior_s = np.minimum(_leaning(past, past_s[edge], _PAST_VEHICLES), most_s[edge])
        prior_s += np.maximum(edge_s - usual_s, 0)[edge]
        turns_s = _leaning(hourly[:, :count], prior_s, _PAST_PER_HOUR)
        used = past[1] >= _WELL_USED * edge_past[1][edge]
        if closed:
            used &= np.array([onto not in closed for _, onto in self._column], np.bool_)
        np.minimum.at(edge_s, edge[used], turns_s[used])
        edge_s = np.maximum(edge_s, self._driving_s)
        trust = 1 - math.exp(-self._age_s / _FADE_IN_S)
        delay_s = np.maximum(turns_s - edge_s[edge], 0)
        return Measured(free_s + trust * (edge_s - free_s), trust * delay_s)


def _leaning(sums: Floats, prior_s: Floats, vehicles: float) -> Floats:
    spent_s: Floats = sums[0]
    left: Floats = sums[1]
    return (spent_s + vehicles * prior_s) / (left + vehicles)
