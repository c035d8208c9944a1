"""Which roads the fleet's own vehicles have timed, and how long ago."""

import asyncio
import math
import time
from typing import Any

import numpy as np

from replanner import Planner
from replanner.hosting.probes import Coverage, coverage
from replanner.units import Int64s
from replanner_daemon.http.page.responses import Body, pack
from replanner_daemon.http.page.throttle import Throttle
from replanner_daemon.monitoring.coverage import AGES_S, summarize

FRESH_S = 2.0


class CoverageView:
    def __init__(self, planner: Planner, throttle: Throttle) -> None:
        self._planner, self._throttle = planner, throttle
        self._copy: Coverage | None = None
        self._copied_at = -math.inf

    async def frame(self) -> Body:
        """The figures, and each segment's `age`: 0 if it is not timed, from 1 for the newest."""
        network, own = self._planner.network, await self._latest()

        def encode() -> Body:
            summary, age = summarize(network, own), np.zeros(network.roads.segment_count, np.uint8)
            if own is not None:
                age[own.segments] = 1 + np.digitize(own.age_s, AGES_S, right=True)
            head = {"share": summary.share, "meanAge": summary.age_s, "heard": summary.vehicles}
            return pack(head, compress=True, age=age)

        return await asyncio.to_thread(encode)

    async def evidence(self, side: Int64s) -> dict[str, Any] | None:
        """Of one direction of a stretch. None without probes."""
        if (own := await self._latest()) is None:
            return None
        rows = await asyncio.to_thread(np.isin, own.segments, side)
        if not rows.any():
            return {"vehicles": 0}
        return {"vehicles": int(own.vehicles[rows].max()), "age": float(own.age_s[rows].min())}

    async def _latest(self) -> Coverage | None:
        planner = self._planner
        if planner.settings.probes and time.monotonic() - self._copied_at >= FRESH_S / 2:
            self._copy = await self._throttle.call(lambda: coverage(planner))
            self._copied_at = time.monotonic()
        return self._copy
