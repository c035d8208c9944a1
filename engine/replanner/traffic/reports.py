"""What each source last said of each segment, until it expires.

A segment costs the highest live report of any source, or free flow with none. Each segment has a
short linked list with one record for each source that reports on it.
"""

import math

import numpy as np

from replanner.jit import kernel, signed
from replanner.traffic.updates import NO_REPORT
from replanner.units import Floats, Int32s, Int64s, Records

_END = -1
_REPORT = np.dtype(
    [
        ("cost_ms", np.int64),
        ("expires", np.float64),
        ("segment", np.int32),
        ("source", np.int32),
        ("next", np.int32),
    ],
    align=True,
)


class Reports:
    def __init__(self, free_ms: Int64s) -> None:
        self._free_ms = free_ms
        self._first = np.full(len(free_ms), _END, np.int32)
        self._pool = np.empty(0, _REPORT)
        self._used = 0
        self.next_expiry = math.inf
        """No report expires before this time."""

    def replace(self, source: int, segments: Int64s, costs_ms: Int64s, expires: Floats) -> None:
        if self._used + len(segments) > len(self._pool):
            self._make_room(len(segments))
        expires = np.where(costs_ms == NO_REPORT, np.inf, expires)
        self._used = _replace(
            self._first, self._pool, self._used, source, segments, costs_ms, expires
        )
        self.next_expiry = min(self.next_expiry, float(expires.min(initial=np.inf)))

    def _make_room(self, count: int) -> None:
        """Keep only the live reports, so that sources which come and go leave nothing behind."""
        live = self.live()
        self._first[self._pool["segment"][: self._used]] = _END
        self._pool, self._used = np.empty((len(live) + count) * 3 // 2 + 1024, _REPORT), len(live)
        self._pool[: len(live)] = live
        _link(self._first, self._pool, self._used)

    def live(self, source: int | None = None) -> Records:
        reports = self._pool[: self._used]
        wanted = reports["cost_ms"] != NO_REPORT
        if source is not None:
            wanted &= reports["source"] == source
        return np.compress(wanted, reports)

    def withdraw(self, source: int) -> Int64s:
        """Drop all reports of a source, and return their segments."""
        segments = self.live(source)["segment"].astype(np.int64)
        self.replace(source, segments, np.full_like(segments, NO_REPORT), np.zeros(len(segments)))
        return segments

    def expire(self, now: float) -> Records:
        """Drop the reports whose time has come, and return them."""
        reports = self._pool[: self._used]
        due = np.flatnonzero(reports["expires"] <= now)
        expired = reports[due]
        reports["cost_ms"][due], reports["expires"][due] = NO_REPORT, np.inf
        self.next_expiry = float(reports["expires"].min(initial=np.inf))
        return expired

    def costs_ms(self, segments: Int64s) -> Int64s:
        return _highest(self._first, self._pool, self._free_ms, segments)


@kernel
def _replace(
    first: Int32s,
    pool: Records,
    used: int,
    source: int,
    segments: Int64s,
    costs_ms: Int64s,
    expires: Floats,
) -> int:
    for row, segment in enumerate(segments):
        i = signed(first[segment])
        while i != _END and pool[i].source != source:
            i = signed(pool[i].next)
        if i == _END:
            if costs_ms[row] == NO_REPORT:
                continue
            i, used = signed(used), used + 1
            pool[i].segment, pool[i].source, pool[i].next = segment, source, first[segment]
            first[segment] = i
        pool[i].cost_ms, pool[i].expires = costs_ms[row], expires[row]
    return used


@kernel
def _link(first: Int32s, pool: Records, used: int) -> None:
    for i in range(used):
        pool[i].next, first[pool[i].segment] = first[pool[i].segment], i


@kernel
def _highest(first: Int32s, pool: Records, free_ms: Int64s, segments: Int64s) -> Int64s:
    costs = np.empty(len(segments), np.int64)
    for row, segment in enumerate(segments):
        highest, i = NO_REPORT, first[segment]
        while i != _END:
            highest, i = max(highest, pool[i].cost_ms), pool[i].next
        costs[row] = free_ms[segment] if highest == NO_REPORT else highest
    return costs
