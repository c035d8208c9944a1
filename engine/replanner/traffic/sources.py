"""The sources of traffic: their sequence numbers, and what their messages leave to be applied."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from replanner.errors import InputError
from replanner.roads.network import Network
from replanner.traffic.layers import unreported
from replanner.traffic.reports import Reports
from replanner.traffic.updates import Batch, Update, UpdateColumns, resolve
from replanner.units import Bools, Int64s

_OLD_IN_A_ROW = 3
"""So many old messages in a row are no duplicates: the source has begun to count again."""


@dataclass(frozen=True, slots=True)
class TrafficResult:
    applied: int = 0
    refused: int = 0
    errors: Sequence[tuple[int, InputError]] = ()
    """The first ten refusals, each with the index of its update."""
    stale: bool = False
    """The message's `seq` was old, and it was dropped."""
    needs_snapshot: bool = False
    """Messages were missed, or the source seems to have restarted."""


class Marks:
    """A set of small numbers that is quick to fill and to empty, whatever its size."""

    def __init__(self, limit: int) -> None:
        self._marked: Bools = np.zeros(limit, np.bool_)
        self._parts: list[Int64s] = []
        self.count = 0
        """Too high where one addition repeats a number."""

    def add(self, numbers: Int64s) -> None:
        new = numbers[~self._marked[numbers]]
        if len(new):
            self._marked[new] = True
            self._parts.append(new)
            self.count += len(new)

    def take(self) -> Int64s:
        """Empty the set, and return its numbers in order."""
        if self.count * 200 > len(self._marked):
            numbers = np.flatnonzero(self._marked)
        else:
            numbers = np.unique(np.concatenate([np.empty(0, np.int64), *self._parts]))
        self._marked[numbers] = False
        self._parts, self.count = [], 0
        return numbers


class Sources:
    def __init__(self, network: Network, limit: int) -> None:
        free = unreported(network.roads)
        self.reports = Reports(free)
        self.seqs: dict[str, int] = {}
        self.numbers: dict[str, int] = {}
        """The number under which each source's reports are kept."""
        self.touched = Marks(len(free))
        """The segments whose reports changed since they were last taken."""
        self.waiting: set[str] = set()
        """The sources of those changes."""
        self.on_batch: Callable[[str, Batch, bool, float], None] = lambda *_: None
        """Told the source, batch, whether it is a snapshot, and the time, of each message."""
        self._network = network
        self._limit = limit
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
        self.put(source, batch, seq, snapshot, now)
        self._old_in_a_row.pop(source, None)
        self.on_batch(source, batch, snapshot, now)
        total = len(updates.from_nodes if isinstance(updates, UpdateColumns) else updates)
        applied = total - refusals.count
        return TrafficResult(applied, refusals.count, refusals.errors, False, step > 1), batch

    def put(self, source: str, batch: Batch, seq: int | None, snapshot: bool, now: float) -> None:
        number = self._number(source)
        if snapshot:
            self.touched.add(self.reports.withdraw(number))
            self.seqs.pop(source, None)
        if seq is not None:
            self.seqs[source] = seq
        self.reports.replace(number, batch.segments, batch.costs_ms, now + batch.ttl_s)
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
