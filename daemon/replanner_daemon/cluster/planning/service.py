"""The service of a worker: all traffic, and the vehicles of the shards that it holds."""

import time
from collections import deque

import msgspec

from replanner import Eta, InputError, Network, Planner, Point, Route, hosting
from replanner.probes.probes import SOURCE as FLEET
from replanner_daemon.cluster import format
from replanner_daemon.cluster.layout import shard_of
from replanner_daemon.cluster.planning.sent_routes import SentRoutes
from replanner_daemon.cluster.planning.spaces import SharedSpaces
from replanner_daemon.cluster.planning.store import GONE, ClusterStore, CommitLog
from replanner_daemon.cluster.planning.visits import SharedVisits
from replanner_daemon.cluster.settings import WILDCARDS
from replanner_daemon.monitoring.metrics import Metrics
from replanner_daemon.service.resource_limits import ResourceLimits
from replanner_daemon.service.retained import EXPIRED
from replanner_daemon.service.senders import PositionRows
from replanner_daemon.service.service import Service
from replanner_daemon.service.translation import places
from replanner_daemon.store.records import Saved, VehicleRecord, read_vehicle
from replanner_daemon.wire import messages
from replanner_daemon.wire.codec import decode, encode, encoding_of
from replanner_daemon.wire.topics import ONE_POSITION, Incoming, Kind, Outgoing, Topics

_MOST_UNSAVED = 500
"""The service saves after this many messages, well before a consumer's window is full."""
_MOST_FEED_ANSWERS = 1000
_MOST_PAST_TERMS = 8
"""A gateway that restarts has a new consumer. One that is in an election is missing for a while."""
_MOST_SKEW_S = 1.0
"""How far the clocks of two servers may differ."""


class ClusterService(Service):
    def __init__(
        self,
        planner: Planner,
        topics: Topics,
        limits: ResourceLimits,
        metrics: Metrics,
        store: ClusterStore,
    ) -> None:
        self.visits = SharedVisits()
        super().__init__(planner, topics, limits, metrics, store)
        self.position = 0
        """The position of the last traffic or parking message that has been applied."""
        self.feed_answers: deque[tuple[int, Outgoing]] = deque(maxlen=_MOST_FEED_ANSWERS)
        """Answers to traffic and parking, each with its position. Every worker computes them, but
        only the coordinator publishes them."""
        self._shards, self._commit_logs = store.shards, store.commit_logs
        self._spaces = SharedSpaces(lambda: self.planner, store)
        self.sent_routes = SentRoutes(store)
        self.feed_reader: object = None
        """Traffic and parking from any other reader are left over from before a snapshot."""
        self.last_network: Network | None = None
        """The map that this worker has just left, until it has its shards again."""
        self._cluster_store = store
        self._suspended: dict[str, VehicleRecord] = {}
        """Trips that need the cluster's new map. They stay in their shard's log as they are."""
        self._unsaved = 0

    def shard_of(self, topic: str) -> int | None:
        """The shard of a vehicle's topic, or None for any other topic."""
        match topic[len(self.topics.prefix) + 1 :].split("/"):
            case ["vehicles", vehicle_id, _]:
                return shard_of(vehicle_id, self._shards)
        return None

    def rows_of(
        self, message: Incoming, shard: int, answers_it: bool
    ) -> tuple[list[Incoming], list[Outgoing]]:
        """A shard's own rows of a message on `positions`. It may be called on any thread.

        The one that `answers_it` also gets what to publish for the whole: errors, and a `sync`.
        """
        answers = []
        if message.retained or not message.payload:
            return [], []
        try:
            rows = PositionRows(message, self._limits)
        except InputError as error:
            return [], [self.refuser.refuse(message, error)] if answers_it else []
        own = list(rows.messages(lambda vehicle_id: shard_of(vehicle_id, self._shards) == shard))
        if answers_it and rows.refused:
            answers.append(self.refuser.refuse(message, rows.fault, refused=rows.refused))
        if answers_it and rows.token is not None:
            sync = encode(messages.Sync(token=rows.token), encoding_of(message.payload))
            answers.append(Outgoing(self.topics.sync, sync))
        return own, answers

    def adopt(
        self, shard: int, commit_log: CommitLog, records: dict[str, VehicleRecord], is_behind: bool
    ) -> bool:
        """Take over a shard's vehicles. The next steps send them the routes that they lack.

        They are taken even beyond `max_vehicles`, which limits only new trips. A worker that
        `is_behind` the cluster's map suspends the trips that do not fit its own, and says so.
        """
        self._commit_logs[shard], stored = commit_log, commit_log.stored
        if self._has_had_election(stored.terms):
            self._cluster_store.sent |= dict.fromkeys(stored.sent, GONE)
            stored = format.Commit()
        self._cluster_store.terms = commit_log.stored.terms | self._cluster_store.terms
        if self.last_network is not None:
            for record in records.values():
                _move_to_new_map(record, self.last_network, self.planner.network)
        live = {name for name, record in records.items() if record.status != EXPIRED}
        with hosting.vehicle_limit(self.planner, len(self.vehicles.records) + len(records) + 1):
            self._take_up(
                records,
                commit_log.stored.revision_floor,
                time.time(),
                lambda name: self.sent_routes.held(name, records[name], stored),
            )
        if unfit := live - self.vehicles.records.keys() if is_behind else set():
            self._hand_over(unfit)
            self._suspended |= {n: read_vehicle(commit_log.stored.vehicles[n]) for n in unfit}
        self._spaces.adopt(shard, records)
        return bool(unfit)

    def release(self, shard: int) -> None:
        """Forget a shard's vehicles. The next holder reads again whatever input was not stored."""
        self._commit_logs.pop(shard, None)
        self._tell(hosting.take_answers(self.planner), time.time())
        known = *self.vehicles.records, *self.vehicles.retained.expired, *self._suspended
        self._hand_over({name for name in known if shard_of(name, self._shards) == shard})
        self._outgoing = [m for m in self._outgoing if self.shard_of(m.topic) != shard]

    def confirm(self, shard: int) -> None:
        """Store that the gateway has the answers which were being confirmed."""
        self.sent_routes.confirm(shard, self.planner, self.vehicles.records)
        self.save(time.time())

    def note_terms(self, terms: dict[str, str]) -> None:
        """After an election that concerns the retained routes, send every route again."""
        if self._has_had_election(terms):
            for vehicle_id in self.vehicles.records:
                self.sent_routes.owe(vehicle_id)
            self.resend()
        store = self._cluster_store
        earlier = [item for item in store.terms.items() if item[0] not in terms]
        store.terms = dict(earlier[-_MOST_PAST_TERMS:]) | terms

    def snapshot(self) -> bytes:
        """Traffic and car parks, encoded."""
        traffic = self._journal.whole()
        snapshot = format.Snapshot(self.position, traffic.sources, traffic.blocks)
        self._spaces.add_to(snapshot)
        return msgspec.msgpack.encode(snapshot)

    def skip_to(self, snapshot: format.Snapshot) -> None:
        """Replace traffic and car parks with a snapshot, and go on from its position.

        The probes' reports are not from the stream, so a worker that has any keeps its own.
        """
        known = hosting.last_seqs(self.planner).keys()
        kept_sources = known & {FLEET} if self.planner.settings.probes else set()
        for source in known - kept_sources:
            self.planner.traffic(source, [], snapshot=True, now=time.time())
        sources = {name: seq for name, seq in snapshot.sources.items() if name not in kept_sources}
        self._journal.restore(Saved({}, 0, sources, snapshot.reports, {}))
        self._spaces.restore(snapshot)
        self.position = snapshot.position
        kept = [item for item in self.feed_answers.copy() if item[0] <= self.position]
        self.feed_answers = deque(kept, _MOST_FEED_ANSWERS)
        self._outgoing += self._spaces.reach(self.position)

    def step(
        self, batch: list[Incoming], now: float, plans: bool = True, plan_s: float = 0.0
    ) -> list[Outgoing]:
        if not self.syncing:  # Or the visits that keep coming could keep it from settling.
            self.visits.give_to(self.planner, now)
        outgoing = super().step(batch, now, plans, plan_s)
        for vehicle_id in self._spaces.awaited():
            if vehicle_id not in self.vehicles.records:
                self._spaces.forget(vehicle_id)
        self.sent_routes.publish(self._spaces.awaited())
        return self._spaces.with_syncs_last(outgoing, self.topics.synced)

    def save(self, now: float, moved_s: float = 0.0) -> None:
        """A commit says how far a shard's input has been applied, so no vehicle can wait."""
        self.sent_routes.forget(self.vehicles.retained.expired)
        self._spaces.send_claims()
        super().save(now)
        self._unsaved = 0

    def _is_save_due(self, now: float) -> bool:
        is_urgent = self._unsaved >= _MOST_UNSAVED or self._spaces.has_unsent
        return is_urgent or super()._is_save_due(now)

    def _tell(self, answers: list[Route | Eta], now: float) -> None:
        for answer in self.vehicles.news(answers):
            self.sent_routes.tell(answer)
            self._outgoing += self._spaces.admit(answer, self.vehicles.tell(answer, now))
            self.on_answer(answer, now)

    def _use(self, planner: Planner) -> None:
        super()._use(planner)
        hosting.watch_reports(planner, lambda *_: None)
        self.visits.use(planner)

    def _has_had_election(self, terms: dict[str, str]) -> bool:
        known = self._cluster_store.terms
        return any(known.get(name, since) != since for name, since in terms.items())

    def _hand_over(self, vehicle_ids: set[str]) -> None:
        for vehicle_id in vehicle_ids:
            self.vehicles.hand_over(vehicle_id)
            self._spaces.hand_over(vehicle_id)
            self._suspended.pop(vehicle_id, None)
        self.sent_routes.forget(vehicle_ids)
        stems = {self.topics.vehicle(vehicle_id, "") for vehicle_id in vehicle_ids}
        self._outgoing = [
            m for m in self._outgoing if m.topic.rpartition("/")[0] + "/" not in stems
        ]

    def _is_new(self, message: Incoming) -> bool:
        reader = message.receipt and message.receipt.reader
        return isinstance(reader, CommitLog) and reader.is_open and not self._was_overtaken(message)

    def _handle(self, message: Incoming) -> None:
        assert message.receipt is not None
        reader, position, is_mark = message.receipt
        if isinstance(reader, CommitLog):
            if reader.is_open:
                reader.applied = position
                self._unsaved += _MOST_UNSAVED if is_mark else 1
                if self._was_overtaken(message):
                    self._metrics.ignored_position("old")
                elif not is_mark:
                    self._handle_vehicle(message)
        elif reader is None:  # The worker's own sync.
            self._sync(message)
        elif reader is self.feed_reader and position > self.position:
            if not is_mark:
                self.feed_answers += [(position, answer) for answer in self._answers(message)]
            elif message.payload:
                self._spaces.grant(message.payload)
            self.position = position
            self._outgoing += self._spaces.reach(position)

    def _handle_vehicle(self, message: Incoming) -> None:
        vehicle_id, suspended = message.sender, self._suspended.get(message.sender)
        if message.kind in (Kind.REQUEST, Kind.STOPS) and message.payload:
            self.sent_routes.owe(vehicle_id)  # Its answer may come only after the next commit.
        if suspended and message.kind is Kind.CANCEL and self._cancels(message, suspended):
            suspended.status, suspended.since = "cancelled", message.time
            suspended.revision += 1
            self.vehicles.restore(vehicle_id, suspended, message.time)
            suspended.revision -= 1  # So that the answer counts as new, and is stored.
        elif not (suspended and message.kind in ONE_POSITION):
            super()._handle(message)
        if suspended and vehicle_id in self.vehicles.records:
            del self._suspended[vehicle_id]

    def _cancels(self, message: Incoming, record: VehicleRecord) -> bool:
        try:
            cancel = decode(message.payload or b"{}", messages.Cancel, self._limits.max_nesting)
        except InputError:
            return False
        return not message.retained and cancel.request_id in (None, record.request.request_id)

    def _was_overtaken(self, message: Incoming) -> bool:
        """A tracker's message takes a longer way to its shard, and waits there while no worker
        runs. It must not move a trip that was requested after it."""
        record = self.vehicles.records.get(message.sender)
        if message.kind is not Kind.TRACKER or record is None or not message.payload:
            return False
        return message.time < record.since - _MOST_SKEW_S

    def _answers(self, message: Incoming) -> list[Outgoing]:
        if message.sender in WILDCARDS:
            error = InputError("bad_id", f"a cluster takes no id {message.sender!r}")
            return [self.refuser.refuse(message, error)]
        others, self._outgoing = self._outgoing, []
        super()._handle(message)
        answers, self._outgoing = self._outgoing, others
        return answers


def _move_to_new_map(record: VehicleRecord, old: Network, new: Network) -> None:
    """A vehicle at a node that the new map lacks is put at that node's coordinate."""
    at = record.position or record.request.origin
    if at.node is not None and isinstance(
        to := places.on_new_map(places.place(at), old, new), Point
    ):
        at.node, at.lat, at.lon = None, to.lat, to.lon
