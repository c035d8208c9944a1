"""Edge times from counts, by Little's law: the time spent on an edge ÷ the vehicles that left it.

Vehicles that stand in a queue count while they stand, so a jam shows before anyone is through it.
Both sums fade over several signal cycles. Where few vehicles have passed lately, the time leans on
the edge's longer past, which remembers its signals, and that leans on free flow. Delays fade in at
the start, since within its first cycle a red light cannot be told from a jam.
"""

import math

import numpy as np

from replanner.units import Floats

RECENT_S, PAST_S = 180.0, 1200.0
"""The times over which the sums fade to 1/e."""
_PRIOR_VEHICLES = 2.0


class Gauge:
    def __init__(self, free_s: Floats) -> None:
        self._free_s = free_s
        self._age_s = 0.0
        self._spent_s = np.zeros((2, len(free_s)))
        self._left = np.zeros((2, len(free_s)))

    def add(self, interval_s: float, present: list[int], left: list[int]) -> None:
        """Each vehicle's edge at the end of an interval, and every edge that one left during it."""
        fade = np.array([[math.exp(-interval_s / span_s)] for span_s in (PAST_S, RECENT_S)])
        count = len(self._free_s)
        self._age_s += interval_s
        self._spent_s = self._spent_s * fade + interval_s * np.bincount(present, minlength=count)
        self._left = self._left * fade + np.bincount(left, minlength=count)

    def times_s(self) -> Floats:
        times_s = self._free_s
        for spent_s, left in zip(self._spent_s, self._left, strict=True):
            times_s = (spent_s + _PRIOR_VEHICLES * times_s) / (left + _PRIOR_VEHICLES)
        trust = 1 - math.exp(-self._age_s / RECENT_S)
        return self._free_s + trust * np.maximum(times_s - self._free_s, 0)
