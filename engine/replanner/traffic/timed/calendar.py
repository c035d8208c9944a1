"""Turns the times of week, and the timetables of the map's rules, into moments.

It covers a stretch from a little before now to well beyond the last departure.
"""

from datetime import UTC
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from replanner.clock.week import MINUTE_MS, minutes_of_week
from replanner.roads.attributes.timed_rules import RULE, TimedRules
from replanner.roads.attributes.typical import ROAD, Typical
from replanner.roads.network import Network
from replanner.traffic.timed.costs import MINUTE
from replanner.units import INFINITY, Float32s

DAY_MS = 24 * 60 * MINUTE_MS
_BEHIND_MS, _LEAST_AHEAD_MS, _AHEAD_MS = DAY_MS, 8 * DAY_MS, 15 * DAY_MS
_NONE = np.empty(0, np.int32)
_NO_RULES = TimedRules(_NONE, np.empty(0, RULE), _NONE, np.empty(0, RULE), _NONE, [])


class Calendar:
    def __init__(self, network: Network, typical: Typical | None, timezone: str | None) -> None:
        """With no time zone the map's rules are not read, and typical times are in UTC."""
        self.typical, self._network = typical, network
        self._zone = None if timezone is None else ZoneInfo(timezone)
        self.rules = (network.timed_rules if self._zone else None) or _NO_RULES
        self.begin_ms = self.end_ms = 0
        self._minutes = np.empty(0, MINUTE)
        self._first_edge, self._edges = _NONE, np.empty(0, np.int64)
        self.week_extremes = self._extremes(None)

    @property
    def is_empty(self) -> bool:
        return self.typical is None and not self.rules.timetables

    def with_typical(self, typical: Typical) -> "Calendar":
        """Another, which covers nothing yet."""
        return Calendar(self._network, typical, self._zone.key if self._zone else None)

    def fields(self) -> dict[str, Any]:
        """Those of a `Timeline` that are its to give."""
        typical, rules = self.typical, self.rules._asdict()
        del rules["timetables"]
        return rules | {
            "typical": np.empty(0, ROAD) if typical is None else typical.roads,
            "factors": np.empty((0, 0), np.float32) if typical is None else typical.factors,
            "minutes": self._minutes,
            "origin_ms": self.begin_ms,
            "first_edge": self._first_edge,
            "edges": self._edges,
        }

    def covers(self, now_ms: int, last_departure_ms: int) -> bool:
        last_ms = _last_ms(now_ms, last_departure_ms)
        is_within = self.begin_ms + _BEHIND_MS // 2 <= now_ms
        return self.is_empty or (is_within and last_ms + _LEAST_AHEAD_MS <= self.end_ms)

    def cover(self, now_ms: int, last_departure_ms: int) -> None:
        first_minute = (now_ms - _BEHIND_MS) // MINUTE_MS
        count = (_last_ms(now_ms, last_departure_ms) + _AHEAD_MS) // MINUTE_MS - first_minute
        self.begin_ms, self.end_ms = first_minute * MINUTE_MS, (first_minute + count) * MINUTE_MS
        if self.typical is not None:
            local = minutes_of_week(self._zone or UTC, first_minute, count)
            self._minutes = np.empty(count, MINUTE)
            self._minutes["slot"] = slots = self.typical.slot_of_minute[local]
            ends = np.append(np.flatnonzero(np.diff(slots)) + 1, count)
            self._minutes["end"] = np.repeat(ends, np.diff(ends, prepend=0))
        if self.rules.timetables:
            from replanner.clock.timetables import periods

            roads = self._network.roads
            assert self._zone is not None
            assert roads.lat is not None
            assert roads.lon is not None
            place = float(roads.lat[len(roads.lat) // 2]), float(roads.lon[len(roads.lon) // 2])
            span = self.begin_ms, self.end_ms
            self._first_edge, edges = periods(self.rules.timetables, self._zone, place, *span)
            # Nothing is known of when a rule ends that is still on then.
            self._edges = np.where(edges >= self.end_ms, INFINITY, edges)

    def slot_end(self, moment: int) -> int:
        """Until when the typical times are those just before this moment."""
        minute = (moment - 1 - self.begin_ms) // MINUTE_MS
        if not 0 <= minute < len(self._minutes):
            return moment
        return self.begin_ms + int(self._minutes["end"][minute]) * MINUTE_MS

    def extremes(self, begin: int, end: int) -> Float32s:
        """For `least_costs`."""
        first, last = ((moment - self.begin_ms) // MINUTE_MS for moment in (begin, end - 1))
        if not 0 <= first <= last < len(self._minutes):
            return self.week_extremes
        return self._extremes(np.unique(self._minutes["slot"][first : last + 1]))

    def _extremes(self, slots: np.ndarray | None) -> Float32s:
        if self.typical is None:
            return np.empty((2, 0), np.float32)
        factors = self.typical.factors if slots is None else self.typical.factors[slots]
        given = factors.min(axis=0, where=factors > 0, initial=np.inf)
        return np.array([np.where(np.isinf(given), 0, given), factors.min(axis=0)], np.float32)


def _last_ms(now_ms: int, last_departure_ms: int) -> int:
    """A departure can be further ahead only if the clock has been put back."""
    return min(max(now_ms, last_departure_ms), now_ms + 370 * DAY_MS)
