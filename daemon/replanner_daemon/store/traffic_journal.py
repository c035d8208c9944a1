"""Traffic on its way to the store and back.

A row a report could not keep up with a bulk feed. So each message is appended as one block, and
when the blocks hold much more than the live reports, they are replaced by one for each source.
"""

import numpy as np
import structlog

from replanner import Planner, hosting
from replanner.roads.roadmap import Combine, MapIds
from replanner.traffic import layers, turns
from replanner.traffic.updates import ENDS, NO_REPORT, REPORTED_AT, STARTS, Batch
from replanner.units import INFINITY, Bools, Floats, Int64s
from replanner_daemon.store.format import SCHEDULED, TURNS, ReportBlock
from replanner_daemon.store.records import Saved, TrafficChanges

_CLOSED = -1
_ROWS_A_BLOCK = 20
"""What a block costs beside its rows, counted in rows."""
_LEAST_ROWS = 100_000
_GROWTH = 4
_TIMES = STARTS, ENDS, REPORTED_AT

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
            times = own["times"] if "times" in (own.dtype.names or ()) else None
            batch = Batch(own["segment"].astype(np.int64), own["cost_ms"], own["expires"], times)
            blocks += self._blocks(source, True, batch)
        self._rows = sum(map(len, reports.values()))
        self._most_rows = _LEAST_ROWS + _GROWTH * self._rows
        return TrafficChanges(hosting.last_seqs(self._planner), blocks, True)

    def restore(self, saved: Saved) -> None:
        lost = 0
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
            places = self._segments(block.from_ids, block.to_ids, block.parallel)
            if block.onto_ids:
                after = self._segments(block.to_ids, block.onto_ids, block.onto_parallel)
                places = turns.turn_places(self._network, places, after)
            rows = np.flatnonzero(places >= 0)
            lost += len(costs_ms) - len(rows)
            batch = Batch(places[rows] + layer, costs_ms[rows], expires[rows], _times(block, rows))
            hosting.restore_reports(self._planner, block.source, batch, block.snapshot)
        hosting.restore_seqs(self._planner, saved.sources)
        if lost:
            log.warning(
                "saved reports name roads or criteria that this map does not have", reports=lost
            )

    def _segments(
        self, from_ids: bytes | list[str], to_ids: bytes | list[str], parallel: bytes
    ) -> Int64s:
        """Of each row; negative if this map does not have it."""
        lookup = self._network.lookup
        tails, heads = lookup.nodes(_ids(from_ids)), lookup.nodes(_ids(to_ids))
        (segments, rows), found = lookup.between(tails, heads), np.full(len(tails), -1, np.int64)
        same = self._parallel[segments] == (np.frombuffer(parallel, "<i8")[rows] if parallel else 0)
        found[rows[same]] = segments[same]
        return found

    def _note(self, source: str, batch: Batch, snapshot: bool, now: float) -> None:
        self._pending += self._blocks(source, snapshot, batch._replace(ttl_s=now + batch.ttl_s))
        self._pending_rows += len(batch.segments) + _ROWS_A_BLOCK

    def _blocks(self, source: str, snapshot: bool, batch: Batch) -> list[ReportBlock]:
        """Here and below, a batch's `ttl_s` is the time of expiry."""
        if batch.times is None:
            return self._by_layer(source, snapshot, batch)
        batch = batch._replace(ttl_s=np.fmin(batch.ttl_s, batch.times[:, ENDS]))
        starts, later = _scheduled_rows(batch)
        blocks = self._by_layer(source, snapshot, _part(batch, ~starts))
        for block in self._by_layer(source, False, _part(batch, later)) if later.any() else ():
            block.criterion = SCHEDULED + (block.criterion or "")
            blocks += [block] if block.cost_ms else []
        return blocks

    def _by_layer(self, source: str, snapshot: bool, batch: Batch) -> list[ReportBlock]:
        """One block for the travel times, and one for each other layer that has reports."""
        roads = self._network.roads
        own = _part(batch, batch.segments < roads.segment_count)
        costs_ms = np.where(own.costs_ms >= INFINITY, _CLOSED, own.costs_ms).astype("<i8")
        blocks = [self._block(source, snapshot, own, costs_ms.tobytes())]
        for row, combine, rows in layers.criterion_layers(roads, batch.segments):
            own = _part(batch, rows)
            codes = own.costs_ms
            values = np.where(codes == NO_REPORT, np.nan, layers.decode(combine, codes))
            own = own._replace(segments=own.segments % roads.segment_count)
            blocks.append(self._block(source, False, own, values.astype("<f8").tobytes()))
            blocks[-1].criterion = roads.criterion_names[row]
        if (is_turn := batch.segments >= turns.first_turn_place(self._network)).any():
            blocks.append(self._turn_block(source, _part(batch, is_turn)))
        return blocks

    def _turn_block(self, source: str, batch: Batch) -> ReportBlock:
        delays_ms = batch.costs_ms.astype("<i8").tobytes()
        block, onto = (
            self._block(source, False, batch._replace(segments=segments), delays_ms)
            for segments in turns.turn_segments(self._network, batch.segments)
        )
        block.criterion, block.onto_ids, block.onto_parallel = TURNS, onto.to_ids, onto.parallel
        return block

    def _read(self, block: ReportBlock) -> tuple[int | None, Int64s]:
        """Where the block's layer begins, or None if the map has no such one, and its codes."""
        roads, criterion = self._network.roads, block.criterion
        if criterion is not None and block.starts:
            criterion = criterion.removeprefix(SCHEDULED) or None
        if criterion is None or block.onto_ids:
            costs_ms = np.frombuffer(block.cost_ms, "<i8").astype(np.int64)
            return 0, np.where(costs_ms == _CLOSED, INFINITY, costs_ms)
        values = np.frombuffer(block.cost_ms, "<f8").astype(np.float64)
        if criterion in roads.criterion_names:
            row = roads.criterion_names.index(criterion)
            combine = Combine(roads.criterion_kinds[row])
            if (combine.allows(values) | np.isnan(values)).all():
                codes = np.where(np.isnan(values), NO_REPORT, layers.encode(combine, values))
                return (row + 1) * roads.segment_count, codes
        return None, np.zeros(len(values), np.int64)

    def _block(self, source: str, snapshot: bool, batch: Batch, values: bytes) -> ReportBlock:
        roads, segments = self._network.roads, batch.segments
        parallel = self._parallel[segments]
        from_ids, to_ids = (
            ids.tolist() if ids.dtype.kind == "U" else ids.astype("<i8").tobytes()
            for ids in (roads.node_ids[roads.tail[segments]], roads.node_ids[roads.head[segments]])
        )
        block = ReportBlock(
            source,
            snapshot,
            from_ids,
            to_ids,
            parallel.astype("<i8").tobytes() if parallel.any() else b"",
            values,
            _stored(batch.ttl_s),
        )
        if batch.times is not None:
            block.starts, block.ends, block.reported = (_stored(batch.times[:, i]) for i in _TIMES)
        return block


def _scheduled_rows(batch: Batch) -> tuple[Bools, Bools]:
    """The rows that have a start, and those of them that are worth storing.

    They are restored after the others, so one that a later row of the batch clears is left out.
    """
    assert batch.times is not None
    starts, ends = ~np.isnan(batch.times[:, STARTS]), np.nan_to_num(batch.times[:, ENDS], nan=-1)
    kept, clears = starts.copy(), np.flatnonzero(~starts & (batch.costs_ms == NO_REPORT))
    if len(clears) and starts.any():
        last = {(batch.segments[row], ends[row]): row for row in clears.tolist()}
        for row in np.flatnonzero(starts).tolist():
            kept[row] = all(
                last.get((batch.segments[row], end), 0) <= row for end in (ends[row], -1)
            )
    return starts, kept


def _part(batch: Batch, rows: Bools | Int64s) -> Batch:
    times = None if batch.times is None else batch.times[rows]
    return Batch(batch.segments[rows], batch.costs_ms[rows], batch.ttl_s[rows], times)


def _times(block: ReportBlock, rows: Int64s) -> Floats | None:
    if not (block.starts or block.ends or block.reported):
        return None
    times = np.empty((len(rows), len(_TIMES)))
    for column, stored in zip(_TIMES, (block.starts, block.ends, block.reported), strict=True):
        times[:, column] = np.frombuffer(stored, "<f8")[rows] if stored else np.nan
    return times


def _stored(moments: Floats) -> bytes:
    return moments.astype("<f8").tobytes() if np.isfinite(moments).any() else b""


def _ids(stored: bytes | list[str]) -> MapIds:
    return np.frombuffer(stored, "<i8").astype(np.int64) if isinstance(stored, bytes) else stored
