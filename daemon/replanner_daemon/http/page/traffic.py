"""The traffic as the page draws it, now or at a later moment, and the events that are scheduled."""

import asyncio
import math
import secrets
import time
from typing import Any, NamedTuple

import numpy as np

from replanner import Planner, hosting
from replanner.hosting import views
from replanner.units import Floats, Int64s
from replanner_daemon.http.page.responses import Body, pack
from replanner_daemon.http.page.throttle import Throttle

LEVELS = (1.5, 2.5, 5.0, math.inf)
"""The slowdowns from which a road is slow, heavy, jammed and closed."""
_EVENTS_LISTED, _EVENTS_OF_A_ROAD = 20, 4
_SEGMENTS_OF_AN_EVENT = 200


class _Present(NamedTuple):
    version: str
    until: float
    body: Body


class Traffic:
    def __init__(self, planner: Planner, throttle: Throttle) -> None:
        self._planner, self._throttle = planner, throttle
        self._run = secrets.token_hex(8)
        self._present: _Present | None = None
        self._scheduled: tuple[str, views.Scheduled] | None = None

    @property
    def version(self) -> str:
        return f"{self._run}/{views.costs_version(self._planner)}"

    async def frame(self, moment: float | None) -> Body:
        """The level of each segment, and the events. It holds for its `version`, up to `until`."""
        known = self._present
        if moment is None and known and known.version == self.version and time.time() < known.until:
            return known.body
        now = time.time()
        shown = max(moment or now, now)
        version, costs, reports = await self._throttle.call(
            lambda: (self.version, views.live_costs(self._planner, shown), self._reports())
        )

        def encode() -> _Present:
            events = _Events(reports, now, np.arange(len(reports.segment)))
            until = float(events.next_changes.min(initial=math.inf))
            head = {
                "version": version,
                "until": _finite(until),
                "events": events.first(_EVENTS_LISTED),
                "eventCount": len(events.next_changes),
            }
            is_ahead, closes = reports.starts_at > shown, np.isinf(reports.slowdown)
            body = pack(
                head,
                compress=True,
                level=np.digitize(costs.slowdowns(), LEVELS).astype(np.uint8),
                toClose=np.unique(reports.segment[is_ahead & closes]),
                toSlow=np.unique(reports.segment[is_ahead & (reports.slowdown > 1) & ~closes]),
            )
            return _Present(version, until, body)

        made = await asyncio.to_thread(encode)
        if moment is None:
            self._present = made
        return made.body

    async def directions(self, sides: list[Int64s], moment: float | None) -> list[dict[str, Any]]:
        """Of a stretch of road: the time that each direction takes, its turns and next events."""
        planner, now = self._planner, time.time()
        shown = max(moment or now, now)
        slowdowns, turns, reports = await self._throttle.call(
            lambda: (
                [views.slowdowns_of(planner, side, shown) for side in sides],
                [hosting.turn_delays(planner, side) for side in sides],
                self._reports(),
            )
        )

        def describe(
            side: Int64s, factors: Floats, delays: list[tuple[int, int, float]]
        ) -> dict[str, Any]:
            free_s = planner.network.roads.time_ms[side] / 1000
            events = _Events(reports, now, np.flatnonzero(np.isin(reports.segment, side)))
            return {
                "segments": side.tolist(),
                "free": float(free_s.sum()),
                "now": float((free_s * factors).sum()),
                "level": int(np.digitize(factors.max(), LEVELS)),
                "turns": delays,
                "events": events.first(_EVENTS_OF_A_ROAD),
                "eventCount": len(events.next_changes),
            }

        return await asyncio.to_thread(lambda: list(map(describe, sides, slowdowns, turns)))

    def _reports(self) -> views.Scheduled:
        """On the planner's thread, which goes through them only once for each version."""
        if self._scheduled is None or self._scheduled[0] != self.version:
            self._scheduled = self.version, views.scheduled(self._planner)
        return self._scheduled[1]


class _Events:
    """An event is the closures, or the slowdowns, to which one source has given the same times."""

    def __init__(self, reports: views.Scheduled, now: float, rows: Int64s) -> None:
        self._reports = reports
        rows = rows[~(reports.ends_at[rows] <= now)]
        starts = np.nan_to_num(reports.starts_at[rows], nan=-math.inf)
        ends = np.nan_to_num(reports.ends_at[rows], nan=math.inf)
        changes = np.where(starts > now, starts, ends)
        is_open = np.isfinite(reports.slowdown[rows])
        keys = np.array([reports.source[rows], ends, starts, is_open, changes])
        order = np.lexsort(keys)
        is_first = np.ones(len(rows), np.bool_)
        is_first[1:] = (keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0)
        self._rows, self._bounds = rows[order], np.append(np.flatnonzero(is_first), len(rows))
        self.next_changes: Floats = changes[order][is_first]
        """When each next starts or ends, which is the order that they are in."""

    def first(self, most: int) -> list[dict[str, Any]]:
        count = min(most, len(self.next_changes))
        return [self._one(self._rows[slice(*self._bounds[i : i + 2])]) for i in range(count)]

    def _one(self, rows: Int64s) -> dict[str, Any]:
        reports, row = self._reports, rows[0]
        worst = float(reports.slowdown[rows].max())
        return {
            "source": reports.source_names.get(int(reports.source[row]), ""),
            "startsAt": _finite(reports.starts_at[row]),
            "endsAt": _finite(reports.ends_at[row]),
            "slowdown": _finite(worst),
            "level": int(np.digitize(worst, LEVELS)),
            "some": reports.segment[rows[:: -(-len(rows) // _SEGMENTS_OF_AN_EVENT)]].tolist(),
            "count": len(rows),
        }


def _finite(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None
