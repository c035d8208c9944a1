"""Asks a planner for the times that it would have promised recorded trips."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from replanner.errors import InputError
from replanner.formats.learned.groups import Links
from replanner.learning.drives import Trip
from replanner.messages.answers import Route
from replanner.planner import Planner
from replanner.roads.attributes.typical import Typical
from replanner.roads.places import Point
from replanner.settings import Settings
from replanner.units import Floats

_MOST_AHEAD_S = 7 * 86_400
"""Trips are asked for ahead of the clock, since moving that works out every road's cost anew."""
_PRIOR_TRIPS = 10
PROMISE = np.dtype([(name, np.float64) for name in ("time_s", "turns_s", "distance_m")])


class Accuracy(NamedTuple):
    """Medians over trips."""

    error: float
    """The difference between the time promised and the time taken, as a share of the latter."""
    ratio: float
    """The time promised, as a share of the time taken."""

    @classmethod
    def of(cls, ratios: Floats) -> "Accuracy":
        return cls(float(np.median(np.abs(ratios - 1))), float(np.median(ratios)))


def promises(
    links: Links, timezone: str, typical: Typical | None, trips: Sequence[Trip]
) -> np.ndarray:
    """A `PROMISE` for each trip's own ends and departure, with NaN where there is no route."""
    found = np.full(len(trips), np.nan, PROMISE)
    if not trips:
        return found
    planner, now = Planner(links.network, Settings(timezone=timezone), typical=typical), -np.inf
    for row, trip in sorted(enumerate(trips), key=lambda item: item[1].departs):
        now = now if trip.departs <= now + _MOST_AHEAD_S else trip.departs
        try:
            ends = Point(*trip.origin), Point(*trip.destination)
            planner.request("trip", *ends, now=now, depart_at=trip.departs)
        except InputError:  # An end lies far from any road that a car may use.
            continue
        for route in planner.settle(now):
            if isinstance(route, Route) and route.track is not None and route.travel_time_s:
                turns_s = links.turn_s(route.track.segments[:-1], route.track.segments[1:]).sum()
                found[row] = route.travel_time_s, turns_s, route.distance_m or np.nan
        planner.forget("trip")
    return found


def calibration(promised: np.ndarray, taken_s: Floats, trust: float) -> float:
    """The factor on all roads, but not on turns, that makes the median promise come true.

    With few trips, or with little `trust` that they speak for the whole map, it stays near 1.
    """
    if not len(taken_s):
        return 1.0
    roads_s = np.maximum(promised["time_s"] - promised["turns_s"], 1e-3)
    factor = np.clip(np.median((taken_s - promised["turns_s"]) / roads_s), 0.5, 2)
    return float(factor ** (trust * len(taken_s) / (len(taken_s) + _PRIOR_TRIPS)))
