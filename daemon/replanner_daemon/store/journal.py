"""Traffic on its way to the store and back.

A row a report could not keep up with a bulk feed. So each message is appended as one block, and
when the blocks hold much more than the live reports, they are replaced by one for each source.
"""

import numpy as np
import structlog

from replanner import Planner
from replanner.roads.lookup import MapIds
from replanner.traffic.updates import Batch
from replanner.units import INFINITY, Floats, Int32s, Int64s
from replanner_daemon.store.format import ReportBlock
from replanner_daemon.store.records import Saved, TrafficChanges

_CLOSED = -1
_ROWS_A_BLOCK = 20
"""What a block costs beside its rows, counted in rows."""
_LEAST_ROWS = 100_000
_GROWTH = 4

log = structlog.get_logger()


class Journal:
    def __init__(self, planner: Planner) -> None:
        self._network = network = planner.network
        self._sources = planner.dispatch.live.sources
        self._sources.on_batch = self._note
        self._pending: list[ReportBlock] = []
        self._pending_rows = 0
        self._rows, self._most_rows = 0, _LEAST_ROWS
        self._parallel = network.lookup.parallel_numbers()

    @property
    def is_long(self) -> bool:
        return self._pending_rows > _LEAST_ROWS

    def take(self) -> TrafficChanges | None:
        if not self._pending:
            return None
        sources = self._sources
        blocks, self._pending = self._pending, []
        self._rows += self._pending_rows
        self._pending_rows = 0
        replaces_all = self._rows > self._most_rows
        if replaces_all:
            reports, blocks = sources.reports.live(), []
            for source, number in sources.numbers.items():
                own = reports[reports["source"] == number]
                blocks.append(
                    self._block(source, True, own["segment"], own["cost_ms"], own["expires"])
                )
            self._rows, self._most_rows = len(reports), _LEAST_ROWS + _GROWTH * len(reports)
        seqs = {source: sources.seqs.get(source) for source in sources.numbers}
        return TrafficChanges(seqs, blocks, replaces_all)

    def restore(self, saved: Saved) -> None:
        lookup, lost = self._network.lookup, 0
        for block in saved.reports:
            costs_ms = np.frombuffer(block.cost_ms, "<i8").astype(np.int64)
            self._rows += len(costs_ms) + _ROWS_A_BLOCK
            if block.source not in saved.sources:
                continue
            costs_ms[costs_ms == _CLOSED] = INFINITY
            expires = (
                np.frombuffer(block.expires, "<f8")
                if block.expires
                else np.full(len(costs_ms), np.inf)
            )
            parallel = (
                np.frombuffer(block.parallel, "<i8") if block.parallel else np.zeros_like(costs_ms)
            )
            tails, heads = lookup.nodes(_ids(block.from_ids)), lookup.nodes(_ids(block.to_ids))
            segments, rows = lookup.between(tails, heads)
            same = self._parallel[segments] == parallel[rows]
            segments, rows = segments[same], rows[same]
            lost += len(costs_ms) - len(rows)
            batch = Batch(segments, costs_ms[rows], expires[rows])
            self._sources.put(block.source, batch, None, block.snapshot, 0.0)
        self._sources.seqs.update(
            {name: seq for name, seq in saved.sources.items() if seq is not None}
        )
        if lost:
            log.warning("saved reports name roads that this map does not have", reports=lost)

    def _note(self, source: str, batch: Batch, snapshot: bool, now: float) -> None:
        self._pending.append(
            self._block(source, snapshot, batch.segments, batch.costs_ms, now + batch.ttl_s)
        )
        self._pending_rows += len(batch.segments) + _ROWS_A_BLOCK

    def _block(
        self,
        source: str,
        snapshot: bool,
        segments: Int64s | Int32s,
        costs_ms: Int64s,
        expires: Floats,
    ) -> ReportBlock:
        roads, parallel = self._network.roads, self._parallel[segments]
        from_ids, to_ids = (
            ids.tolist() if ids.dtype.kind == "U" else ids.astype("<i8").tobytes()
            for ids in (roads.node_ids[roads.tail[segments]], roads.node_ids[roads.head[segments]])
        )
        return ReportBlock(
            source,
            snapshot,
            from_ids,
            to_ids,
            parallel.astype("<i8").tobytes() if parallel.any() else b"",
            np.where(costs_ms >= INFINITY, _CLOSED, costs_ms).astype("<i8").tobytes(),
            expires.astype("<f8").tobytes() if np.isfinite(expires).any() else b"",
        )


def _ids(stored: bytes | list[str]) -> MapIds:
    return np.frombuffer(stored, "<i8").astype(np.int64) if isinstance(stored, bytes) else stored
