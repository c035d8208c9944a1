"""What each source last said of each segment, until it expires.

A segment costs the highest live report of any source, or free flow with none. Each segment has a
short linked list with one record for each source that reports on it, and one more for each event
that the source has scheduled there. A report is *lasting* unless it starts, ends or fades.
"""

import math

import numpy as np

from replanner.jit import inline, kernel, signed
from replanner.traffic.updates import ENDS, NO_REPORT, REPORTED_AT, STARTS
from replanner.units import INFINITY, Bools, Floats, Int32s, Int64s, Records

_END = -1
_REPORT = np.dtype(
    [
        ("cost_ms", np.int64),
        ("expires", np.float64),
        ("segment", np.int32),
        ("source", np.int32),
        ("next", np.int32),
        ("is_timed", np.bool_),
    ],
    align=True,
)
_NO_TIMES = np.empty((0, 3))


class Reports:
    def __init__(self, free_ms: Int64s, segment_count: int, horizon_s: float | None) -> None:
        """Places from `segment_count` on, for criteria and turns, are never looked ahead to."""
        self._free_ms, self._segment_count, self._horizon_s = free_ms, segment_count, horizon_s
        self._first = np.full(len(free_ms), _END, np.int32)
        self._pool = np.empty(0, _REPORT)
        self._times = _NO_TIMES
        """A row of `Batch.times` for each record, once any report has had some."""
        self._used = 0
        self._now = -math.inf
        self.next_expiry = math.inf
        """No report expires, and none on a criterion or a turn starts, before this time."""

    @property
    def has_times(self) -> bool:
        return self._times is not _NO_TIMES

    @property
    def place_count(self) -> int:
        return len(self._first)

    def widen(self, place_count: int) -> None:
        """The new places hold 0 with no report."""
        more = 0, place_count - len(self._first)
        self._first = np.pad(self._first, more, constant_values=_END)
        self._free_ms = np.pad(self._free_ms, more)

    def replace(
        self,
        source: int,
        segments: Int64s,
        costs_ms: Int64s,
        expires: Floats,
        times: Floats | None = None,
    ) -> None:
        if self._used + len(segments) > len(self._pool):
            self._make_room(len(segments))
        if times is not None:
            if not self.has_times:
                self._times = np.full((len(self._pool), 3), np.nan)
            times = times.copy()
            times[~self._fades(segments, costs_ms, times), REPORTED_AT] = np.nan
            expires = np.fmin(expires, self._ends(times))
            starts = times[segments >= self._segment_count, STARTS]
            self.next_expiry = min(self.next_expiry, float(np.fmin.reduce(starts, initial=np.inf)))
        expires = np.where(costs_ms == NO_REPORT, np.inf, expires)
        rows = segments, costs_ms, expires, _NO_TIMES if times is None else times
        self._used = _replace(self._first, self._pool, self._times, self._used, source, *rows)
        self.next_expiry = min(self.next_expiry, float(expires.min(initial=np.inf)))

    def _fades(self, segments: Int64s, costs_ms: Int64s, times: Floats) -> Bools:
        may_fade = (segments < self._segment_count) & (self._horizon_s is not None)
        fades: Bools = may_fade & np.isnan(times[:, ENDS]) & (costs_ms < INFINITY)
        return fades

    def _ends(self, times: Floats) -> Floats:
        faded = np.maximum(_fades_from(times), times[:, REPORTED_AT]) + (self._horizon_s or 0)
        ends: Floats = np.fmin(times[:, ENDS], faded)
        return ends

    def _make_room(self, count: int) -> None:
        """Keep only the live reports, so that sources which come and go leave nothing behind."""
        live, times = self.live(), self.live_times()
        self._first[self._pool["segment"][: self._used]] = _END
        self._pool, self._used = np.empty((len(live) + count) * 3 // 2 + 1024, _REPORT), len(live)
        self._pool[: len(live)] = live
        if times is not None:
            self._times = np.full((len(self._pool), 3), np.nan)
            self._times[: len(live)] = times
        _link(self._first, self._pool, self._used)

    def live(self, source: int | None = None) -> Records:
        reports = self._pool[: self._used]
        wanted = reports["cost_ms"] != NO_REPORT
        if source is not None:
            wanted &= reports["source"] == source
        return np.compress(wanted, reports)

    def live_times(self) -> Floats | None:
        """Of all that are `live`."""
        wanted = self._pool["cost_ms"][: self._used] != NO_REPORT
        return self._times[: self._used][wanted] if self.has_times else None

    def withdraw(self, source: int) -> Int64s:
        """Drop all reports of a source, and return their segments."""
        segments = self.live(source)["segment"].astype(np.int64)
        self.replace(source, segments, np.full_like(segments, NO_REPORT), np.zeros(len(segments)))
        return segments

    def expire(self, now: float) -> Records:
        """Drop the reports whose time has come. Returns them, and those that come into force."""
        reports = self._pool[: self._used]
        due = np.flatnonzero(reports["expires"] <= now)
        changed = reports[due]
        reports["cost_ms"][due], reports["expires"][due] = NO_REPORT, np.inf
        self.next_expiry = float(reports["expires"].min(initial=np.inf))
        if self.has_times:
            starts = self._times[: self._used, STARTS]
            counts = (reports["segment"] >= self._segment_count) & (reports["cost_ms"] != NO_REPORT)
            changed = np.append(changed, reports[counts & (self._now < starts) & (starts <= now)])
            self.next_expiry = float(starts[counts & (starts > now)].min(initial=self.next_expiry))
        self._now = now
        return changed

    def costs_ms(self, segments: Int64s, with_fading: bool = False) -> Int64s:
        """A segment's is by its lasting reports, or also by what those that fade first said."""
        highest = self._highest(segments, with_fading)
        return np.where(highest == NO_REPORT, self._free_ms[segments], highest)

    def has_lasting(self, segments: Int64s) -> Bools:
        has_any: Bools = self._highest(segments) != NO_REPORT
        return has_any

    def events(self, segments: Int64s) -> tuple[Int64s, Records]:
        """How many reports of each segment are not lasting, and those as `EVENT`s."""
        counts, found = _timed(self._first, self._pool, segments)
        times = self._times[found]
        fades_from = np.maximum(_fades_from(times), times[:, REPORTED_AT])
        columns = [
            self._pool["cost_ms"][found],
            _as_ms(times[:, STARTS], -INFINITY),
            _as_ms(self._ends(times), INFINITY),
            _as_ms(fades_from, INFINITY),
        ]
        return counts, np.rec.fromarrays(columns, names="cost_ms,starts,ends,fades_from")  # type: ignore[call-overload]

    def _highest(self, segments: Int64s, with_fading: bool = False) -> Int64s:
        own = self._first, self._pool, self._times
        return _highest(*own, self._segment_count, float(self._now), segments, with_fading)


def _fades_from(times: Floats) -> Floats:
    moments: Floats = np.fmax(times[:, STARTS], times[:, REPORTED_AT])
    return moments


def _as_ms(seconds: Floats, otherwise: int) -> Int64s:
    return np.where(np.isnan(seconds), otherwise, np.rint(seconds * 1000)).astype(np.int64)


@kernel
def _replace(
    first: Int32s,
    pool: Records,
    pool_times: Floats,
    used: int,
    source: int,
    segments: Int64s,
    costs_ms: Int64s,
    expires: Floats,
    times: Floats,
) -> int:
    for row, segment in enumerate(segments):
        starts, ends, reported_at = np.nan, np.nan, np.nan
        if len(times):
            starts, ends, reported_at = (
                times[row, STARTS],
                times[row, ENDS],
                times[row, REPORTED_AT],
            )
        i, place = signed(first[segment]), signed(_END)
        while i != _END:
            if pool[i].source == source and (
                len(pool_times) == 0
                or pool[i].cost_ms == NO_REPORT
                or _is_replaced(pool_times[i], starts, ends, costs_ms[row] == NO_REPORT)
            ):
                pool[i].cost_ms, pool[i].expires, place = NO_REPORT, np.inf, i
            i = signed(pool[i].next)
        if costs_ms[row] == NO_REPORT:
            continue
        if place == _END:
            place, used = signed(used), used + 1
            pool[place].segment, pool[place].source = segment, source
            pool[place].next, first[segment] = first[segment], place
        pool[place].cost_ms, pool[place].expires = costs_ms[row], expires[row]
        pool[place].is_timed = not (np.isnan(starts) and np.isnan(ends) and np.isnan(reported_at))
        if len(pool_times):
            own = pool_times[place]
            own[STARTS], own[ENDS], own[REPORTED_AT] = starts, ends, reported_at
    return used


@inline
def _is_replaced(old: Floats, starts: float, ends: float, clears: bool) -> bool:
    """A source has one report with no start, and one for each start and end.

    A `clear` takes away all that have the times which it gives.
    """
    same_start = old[STARTS] == starts or (np.isnan(starts) and (clears or np.isnan(old[STARTS])))
    same_end = old[ENDS] == ends or (np.isnan(ends) and (clears or np.isnan(old[ENDS])))
    return bool(same_start and (same_end or (np.isnan(starts) and not clears)))


@kernel
def _link(first: Int32s, pool: Records, used: int) -> None:
    for i in range(used):
        pool[i].next, first[pool[i].segment] = first[pool[i].segment], i


@kernel
def _highest(
    first: Int32s,
    pool: Records,
    times: Floats,
    segment_count: int,
    now: float,
    segments: Int64s,
    with_fading: bool,
) -> Int64s:
    costs = np.empty(len(segments), np.int64)
    for row, segment in enumerate(segments):
        highest, i = NO_REPORT, first[segment]
        while i != _END:
            counts = not pool[i].is_timed
            if not counts and segment >= segment_count:
                counts = not times[i, STARTS] > now
            elif not counts and with_fading:
                counts = np.isnan(times[i, STARTS]) and not np.isnan(times[i, REPORTED_AT])
            if counts:
                highest = max(highest, pool[i].cost_ms)
            i = pool[i].next
        costs[row] = highest
    return costs


@kernel
def _timed(first: Int32s, pool: Records, segments: Int64s) -> tuple[Int64s, Int64s]:
    counts, found, total = np.empty(len(segments), np.int64), np.empty(len(pool), np.int64), 0
    for row, segment in enumerate(segments):
        before, i = total, first[segment]
        while i != _END:
            if pool[i].is_timed and pool[i].cost_ms != NO_REPORT:
                found[total] = i
                total += 1
            i = pool[i].next
        counts[row] = total - before
    return counts, found[:total].copy()
