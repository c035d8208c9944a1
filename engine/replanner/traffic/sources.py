"""The sources of traffic: checks their sequence numbers, and notes what their messages changed."""

from collections.abc import Callable, Sequence

import numpy as np

from replanner.errors import InputError
from replanner.messages.traffic import TrafficResult, Update, UpdateColumns
from replanner.roads.network import Network
from replanner.traffic.layers import unreported
from replanner.traffic.marks import Marks
from replanner.traffic.reports import Reports
from replanner.traffic.turns import first_turn_place
from replanner.traffic.updates import REPORTED_AT, Batch, resolve

_OLD_IN_A_ROW = 3
"""So many old messages in a row are no duplicates: the source has begun to count again."""


class Sources:
    def __init__(self, network: Network, limit: int, horizon_s: float | None) -> None:
        free = unreported(network.roads)
        self.reports = Reports(free, network.roads.segment_count, horizon_s)
        self.seqs: dict[str, int] = {}
        self.numbers: dict[str, int] = {}
        """The number under which each source's reports are kept."""
        self.touched = Marks(len(free))
        """The segments whose reports changed since they were last taken."""
        self.waiting: set[str] = set()
        """The sources of those changes."""
        self.on_batch: Callable[[str, Batch, bool, float], None] = lambda *_: None
        """Told the source, batch, whether it is a snapshot, and the time, of each message."""
        self.clock = 0.0
        """The time of a message that is given none."""
        self._network = network
        self._limit, self._fades = limit, horizon_s is not None
        self._old_in_a_row: dict[str, int] = {}

    def receive(
        self,
        source: str,
        updates: Sequence[Update] | UpdateColumns,
        seq: int | None,
        snapshot: bool,
        now: float,
    ) -> tuple[TrafficResult, Batch | None]:
        last = self.seqs.get(source)
        step = 1 if seq is None or last is None or snapshot else seq - last
        if step <= 0:
            old = self._old_in_a_row[source] = self._old_in_a_row.get(source, 0) + 1
            restarted = step < 0 and (seq in (0, 1) or old >= _OLD_IN_A_ROW)
            return TrafficResult(stale=True, needs_snapshot=restarted), None
        batch, refusals = resolve(self._network, updates)
        batch = self.dated(batch, now or self.clock)
        self.put(source, batch, seq, snapshot, now)
        self._old_in_a_row.pop(source, None)
        self.on_batch(source, batch, snapshot, now)
        total = len(updates.from_nodes if isinstance(updates, UpdateColumns) else updates)
        applied = total - refusals.count
        return TrafficResult(applied, refusals.count, refusals.errors, False, step > 1), batch

    def dated(self, batch: Batch, now: float) -> Batch:
        """Where reports fade, those that do not say when they were made were made now."""
        if not self._fades:
            return batch
        times = (
            np.full((len(batch.segments), 3), np.nan) if batch.times is None else batch.times.copy()
        )
        times[np.isnan(times[:, REPORTED_AT]), REPORTED_AT] = now
        return batch._replace(times=times)

    def put(self, source: str, batch: Batch, seq: int | None, snapshot: bool, now: float) -> None:
        number = self._number(source)
        if batch.segments.max(initial=-1) >= self.reports.place_count:  # The first turn.
            place_count = first_turn_place(self._network) + len(self._network.graph.tail)
            self.reports.widen(place_count)
            self.touched.widen(place_count)
        if snapshot:
            self.touched.add(self.reports.withdraw(number))
            self.seqs.pop(source, None)
        if seq is not None:
            self.seqs[source] = seq
        self.reports.replace(number, batch.segments, batch.costs_ms, now + batch.ttl_s, batch.times)
        self.touched.add(batch.segments)
        self.waiting.add(source)

    def expire(self, now: float) -> bool:
        if now < self.reports.next_expiry:
            return False
        expired = self.reports.expire(now)
        self.touched.add(expired["segment"].astype(np.int64))
        numbers = set(np.unique(expired["source"]).tolist())
        self.waiting.update(name for name, number in self.numbers.items() if number in numbers)
        return len(expired) > 0

    def _number(self, source: str) -> int:
        """At the limit, a new source takes the place of the oldest one with no live report."""
        if source in self.numbers:
            return self.numbers[source]
        number = len(self.numbers)
        if number >= self._limit:
            busy = set(np.unique(self.reports.live()["source"]).tolist())
            idle = next((name for name, n in self.numbers.items() if n not in busy), None)
            if idle is None:
                message = (
                    f"{self._limit} sources have live reports, which is the limit (max_sources)"
                )
                raise InputError("too_many_sources", message)
            number = self.numbers.pop(idle)
            self.seqs.pop(idle, None)
            self._old_in_a_row.pop(idle, None)
        self.numbers[source] = number
        return number
