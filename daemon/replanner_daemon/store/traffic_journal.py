"""Traffic on its way to the store and back.

A row a report could not keep up with a bulk feed. So each message is appended as one block, and
when the blocks hold much more than the live reports, they are replaced by one for each source.
"""

import numpy as np
import structlog

from replanner import Planner, hosting
from replanner.roads.roadmap import Combine, MapIds
from replanner.traffic import layers
from replanner.traffic.updates import NO_REPORT, Batch
from replanner.units import INFINITY, Floats, Int32s, Int64s
from replanner_daemon.store.format import ReportBlock
from replanner_daemon.store.records import Saved, TrafficChanges

_CLOSED = -1
_ROWS_A_BLOCK = 20
"""What a block costs beside its rows, counted in rows."""
_LEAST_ROWS = 100_000
_GROWTH = 4

log = structlog.get_logger()


class TrafficJournal:
    def __init__(self, planner: Planner) -> None:
        self._network = network = planner.network
        self._planner = planner
        hosting.watch_reports(planner, self._note)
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
        blocks, self._pending = self._pending, []
        self._rows += self._pending_rows
        self._pending_rows = 0
        if self._rows > self._most_rows:
            return self.whole()
        return TrafficChanges(hosting.last_seqs(self._planner), blocks, False)

    def whole(self) -> TrafficChanges:
        """Every live report."""
        reports, blocks = hosting.live_reports(self._planner), []
        for source, own in reports.items():
            blocks += self._blocks(source, True, own["segment"], own["cost_ms"], own["expires"])
        self._rows = sum(map(len, reports.values()))
        self._most_rows = _LEAST_ROWS + _GROWTH * self._rows
        return TrafficChanges(hosting.last_seqs(self._planner), blocks, True)

    def restore(self, saved: Saved) -> None:
        lookup, lost = self._network.lookup, 0
        for block in saved.reports:
            layer, costs_ms = self._read(block)
            self._rows += len(costs_ms) + _ROWS_A_BLOCK
            if block.source not in saved.sources:
                continue
            if layer is None:
                lost += len(costs_ms)
                continue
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
            batch = Batch(segments + layer, costs_ms[rows], expires[rows])
            hosting.restore_reports(self._planner, block.source, batch, block.snapshot)
        hosting.restore_seqs(self._planner, saved.sources)
        if lost:
            log.warning(
                "saved reports name roads or criteria that this map does not have", reports=lost
            )

    def _note(self, source: str, batch: Batch, snapshot: bool, now: float) -> None:
        expires = now + batch.ttl_s
        self._pending += self._blocks(source, snapshot, batch.segments, batch.costs_ms, expires)
        self._pending_rows += len(batch.segments) + _ROWS_A_BLOCK

    def _blocks(
        self, source: str, snapshot: bool, places: Int64s | Int32s, codes: Int64s, expires: Floats
    ) -> list[ReportBlock]:
        """One for the times, and one for each criterion that has reports."""
        roads = self._network.roads
        times = places < roads.segment_count
        costs_ms = np.where(codes[times] >= INFINITY, _CLOSED, codes[times]).astype("<i8")
        blocks = [self._block(source, snapshot, places[times], costs_ms.tobytes(), expires[times])]
        for row, combine, own in layers.criterion_layers(roads, places.astype(np.int64)):
            values = np.where(codes[own] == NO_REPORT, np.nan, layers.decode(combine, codes[own]))
            segments = places[own] % roads.segment_count
            blocks.append(
                self._block(source, False, segments, values.astype("<f8").tobytes(), expires[own])
            )
            blocks[-1].criterion = roads.criterion_names[row]
        return blocks

    def _read(self, block: ReportBlock) -> tuple[int | None, Int64s]:
        """Where the block's layer begins, or None if the map has no such one, and its codes."""
        roads = self._network.roads
        if block.criterion is None:
            costs_ms = np.frombuffer(block.cost_ms, "<i8").astype(np.int64)
            return 0, np.where(costs_ms == _CLOSED, INFINITY, costs_ms)
        values = np.frombuffer(block.cost_ms, "<f8").astype(np.float64)
        if block.criterion in roads.criterion_names:
            row = roads.criterion_names.index(block.criterion)
            combine = Combine(roads.criterion_kinds[row])
            if (combine.allows(values) | np.isnan(values)).all():
                codes = np.where(np.isnan(values), NO_REPORT, layers.encode(combine, values))
                return (row + 1) * roads.segment_count, codes
        return None, np.zeros(len(values), np.int64)

    def _block(
        self,
        source: str,
        snapshot: bool,
        segments: Int64s | Int32s,
        values: bytes,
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
            values,
            expires.astype("<f8").tobytes() if np.isfinite(expires).any() else b"",
        )


def _ids(stored: bytes | list[str]) -> MapIds:
    return np.frombuffer(stored, "<i8").astype(np.int64) if isinstance(stored, bytes) else stored
