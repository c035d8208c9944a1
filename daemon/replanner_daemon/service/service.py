"""The daemon without its network: messages in, a slice of work, a commit, messages out."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import groupby, islice

import numpy as np
import structlog

from replanner import Eta, InputError, Planner, Route, hosting
from replanner.hosting.probes import hears_all
from replanner.warmup import warm_up, warm_up_probes
from replanner_daemon.monitoring.metrics import Metrics
from replanner_daemon.service.car_parks import CarParkHandler
from replanner_daemon.service.common_fixes import CommonFixes
from replanner_daemon.service.new_map import Traffic
from replanner_daemon.service.refusals import Refuser
from replanner_daemon.service.resource_limits import ResourceLimits
from replanner_daemon.service.senders import PositionRows, identified
from replanner_daemon.service.traffic import TrafficHandler
from replanner_daemon.service.translation.polyline import encode_polyline
from replanner_daemon.service.vehicles import Vehicles
from replanner_daemon.store.duplicates import Duplicates
from replanner_daemon.store.records import StateStore, TrafficChanges, VehicleRecord
from replanner_daemon.store.traffic_journal import TrafficJournal
from replanner_daemon.wire import messages
from replanner_daemon.wire.codec import Encoding, decode, encode, encoding_of
from replanner_daemon.wire.topics import (
    ANY_POSITIONS,
    ONE_POSITION,
    Incoming,
    Kind,
    Outgoing,
    Packet,
    Topics,
)

_SAVE_EVERY_S = 1.0
"""Input of QoS 0 that no answer depends on yet, such as positions, is saved this often."""
_SAVE_MOVED_S = 0.9
"""A vehicle that moved so long ago is saved with any commit, which spreads the fleet over many."""
_YIELD_EVERY_S = 0.003
_ROWS_AT_ONCE = 2000
_MOVES_A_STEP = 50
_MOST_ROW_ERRORS = 1000
_CHANGE_A_TRIP = frozenset({Kind.REQUEST, Kind.STOPS, Kind.CANCEL})

log = structlog.get_logger()


class Service:
    """For one thread at a time. Nothing is sent or acknowledged before its cause is stored."""

    def __init__(
        self,
        planner: Planner,
        topics: Topics,
        limits: ResourceLimits,
        metrics: Metrics,
        store: StateStore,
    ) -> None:
        self.topics = topics
        self.refuser = Refuser(topics, limits, metrics)
        self.vehicles = Vehicles(planner, topics, limits, metrics)
        self.duplicates = Duplicates()
        self.on_answer: Callable[[Route | Eta, float], None] = lambda answer, now: None
        """Told each route and eta with its time, on the service's thread."""
        self.to_sync: set[str] = set()
        """The vehicles whose answers have to wait until the disk has the last step's commit."""
        self._limits, self._metrics, self._store = limits, metrics, store
        self._outgoing: list[Outgoing] = []
        self._synced: list[Outgoing] = []
        self._acknowledgeable: list[Packet] = []
        self._saved_at = self._yielded_at = 0.0
        self._moved_s = _SAVE_MOVED_S
        self._unsettled_since: float | None = None
        self._use(planner)

    @property
    def syncing(self) -> bool:
        """Later messages must wait, or a busy feed could keep the fleet from ever settling."""
        return bool(self._synced)

    @property
    def busy(self) -> bool:
        is_due = self._outgoing or self.vehicles.unmoved or self.syncing
        return bool(is_due) or not self.planner.settled

    def start(self, now: float) -> None:
        """Compile what has to be, and take up the saved state. The next steps send every route."""
        warm_up(with_parking=hosting.has_car_parks(self.planner))
        if hears_all(self.planner):
            warm_up_probes()
        encode_polyline(np.zeros((1, 2)))
        hosting.prepare_snapping(self.planner)
        saved = self._store.load()
        hosting.set_clock(self.planner, now)
        self._journal.restore(saved)
        self.planner.settle(now)
        self._take_up(saved.vehicles, saved.revision_floor, now)
        self._car_parks.restore(saved.lots)
        self.duplicates.restore(saved.packets)
        if saved.vehicles or saved.reports:
            log.info("state restored", vehicles=len(saved.vehicles), sources=len(saved.sources))
        self.save(now)

    def resend(self) -> None:
        """Send every present route again, since the broker may have lost them."""
        self._outgoing += self.vehicles.resend(time.time())

    def change_map(self, planner: Planner, now: float) -> int:
        """Go on with a new planner. Returns how many reports have no place on its map.

        The next steps move the vehicles over, and one that sends a message goes first.
        """
        self._move(list(self.vehicles.unmoved), now)
        self._tell(hosting.take_answers(self.planner), now)
        self.save(now)
        old, lost = self.planner, Traffic.of(self.planner).give_to(planner, now)
        hosting.raise_revision_floor(planner, hosting.revision_floor(old))
        self.vehicles.change_map(planner)
        self._use(planner)
        # Beginning a trip frees the space that its vehicle stood in.
        lots = hosting.parking_reports(old)
        self._move([name for report in lots.values() for name in report.parked], now)
        for lot, report in lots.items():
            hosting.restore_parking_report(planner, lot, report)
        return lost

    def all_traffic(self) -> TrafficChanges:
        return self._journal.whole()

    def ask_for_snapshots(self, sources: dict[str, Encoding]) -> None:
        for source, encoding in sources.items():
            last_seq = hosting.last_seq(self.planner, source)
            self._outgoing.append(self._traffic.resync(source, last_seq, encoding))

    def step(
        self, batch: list[Incoming], now: float, plans: bool = True, plan_s: float = 0.0
    ) -> list[Outgoing]:
        """Apply the messages, do a slice of planning if it `plans`, commit, and return answers.

        With `plan_s` more slices follow while vehicles wait: for that long, or for as long as the
        messages took. So one commit serves them all, and input cannot crowd planning out.

        Raises `StoreError` if the state cannot be saved; nothing may be sent after that.
        """
        planner, began = self.planner, time.perf_counter()
        self._yielded_at = began
        self._tell(hosting.take_answers(planner), now)
        for message in self._after_common_fixes(batch):
            if message.kind in _CHANGE_A_TRIP:
                self.vehicles.to_sync.add(message.sender)
            if message.packet is None:
                self._handle(message)
            else:
                self._handle_once(message, message.packet)
            # An arrival or a cancellation belongs to the trip that the next message may replace.
            self._tell(hosting.take_answers(planner), now)
        if batch and self._unsettled_since is None and not planner.settled:
            self._unsettled_since = batch[0].time
        if plans:
            self._move(list(islice(self.vehicles.unmoved, _MOVES_A_STEP)), now)
            applied = time.perf_counter()
            until = applied + (plan_s and max(plan_s, applied - began))
            self._tell(planner.work(now), now)
            while time.perf_counter() < until and hosting.backlog(planner):
                self._tell(planner.work(now), now)
        self.vehicles.expire(now)
        self._outgoing += self.vehicles.retained.take()
        if planner.settled and not self.vehicles.unmoved:
            if self._unsettled_since is not None:
                self._metrics.settle.observe(max(time.time() - self._unsettled_since, 0))
                self._unsettled_since = None
            if self._synced:
                self._outgoing += self._synced
                self._synced, self._moved_s = [], 0.0
        self.to_sync, self.vehicles.to_sync = self.vehicles.to_sync, set()
        if self._outgoing or self.to_sync or self._is_save_due(now):
            self.save(now, self._moved_s)
        outgoing, self._outgoing = self._outgoing, []
        return outgoing

    def take_acknowledgeable(self) -> list[Packet]:
        """After a step: the packets that it has committed, other than those with a reply. They
        are acknowledged when the broker has the reply, so that no crash leaves one unanswered."""
        packets, self._acknowledgeable = self._acknowledgeable, []
        return packets

    def save(self, now: float, moved_s: float = 0.0) -> None:
        """All, but for vehicles that have only moved, and that less than `moved_s` ago."""
        floor = hosting.revision_floor(self.planner)
        vehicles, lots = self.vehicles.take_changes(now, moved_s), self._car_parks.take_changes()
        packets = self.duplicates.take_changes()
        self._store.save(vehicles, floor, self._journal.take(), lots, packets)
        self._saved_at, self._moved_s = now, _SAVE_MOVED_S

    def _use(self, planner: Planner) -> None:
        limits, metrics = self._limits, self._metrics
        self.planner = planner
        self._traffic = TrafficHandler(planner, self.topics, limits, metrics, self.refuser)
        self._common_fixes = CommonFixes(planner, self.vehicles, limits)
        self._journal = TrafficJournal(planner)
        self._car_parks = CarParkHandler(planner, limits.max_nesting)
        metrics.watch(planner)

    def _move(self, vehicle_ids: Iterable[str], now: float) -> None:
        for vehicle_id in vehicle_ids:
            self._let_the_loop_run()
            self.vehicles.move(vehicle_id, now)
            self._outgoing += self.vehicles.retained.take()
            self._tell(hosting.take_answers(self.planner), now)

    def _is_save_due(self, now: float) -> bool:
        is_urgent = self.duplicates.has_changes or self._journal.is_long
        waited_s = max(abs(now - self._saved_at), self.vehicles.longest_unsaved_s(now))
        return is_urgent or waited_s >= _SAVE_EVERY_S

    def _take_up(
        self,
        vehicles: dict[str, VehicleRecord],
        revision_floor: int,
        now: float,
        held: Callable[[str], hosting.HeldRoute | None] = lambda vehicle_id: None,
    ) -> None:
        hosting.raise_revision_floor(self.planner, revision_floor)
        for vehicle_id, record in sorted(vehicles.items(), key=lambda item: item[1].since):
            self.vehicles.restore(vehicle_id, record, now, held(vehicle_id))
            self._tell(hosting.take_answers(self.planner), now)
        self._outgoing += self.vehicles.retained.take()

    def _tell(self, answers: list[Route | Eta], now: float) -> None:
        for answer in self.vehicles.news(answers):
            self._outgoing.append(self.vehicles.tell(answer, now))
            self.on_answer(answer, now)

    def _after_common_fixes(self, messages: list[Incoming]) -> Iterator[Incoming]:
        """The messages that are still to be handled, once each run of fixes has had its turn.

        A fix that has been applied comes with no payload, if it has yet to be acknowledged.
        """
        for is_fix, group in groupby(messages, lambda m: m.kind in ONE_POSITION and m.sender != ""):
            if not is_fix:
                yield from group
                continue
            run, done = list(group), dict.fromkeys(ONE_POSITION, 0)
            taken = self._common_fixes.take(run, self._is_new)
            for message, is_taken in zip(run, taken, strict=True):
                if not is_taken:
                    yield message
                elif message.packet is None and message.receipt is None:
                    done[message.kind] += 1
                else:
                    yield message._replace(payload=b"")
            for kind, count in done.items():
                self._metrics.received(kind, count)

    def _is_new(self, message: Incoming) -> bool:
        """It is sure to be applied when it is handled."""
        packet = message.packet
        return packet is None or (packet.replies is None and not packet.is_duplicate)

    def _handle_once(self, message: Incoming, packet: Packet) -> None:
        """Apply a message of QoS 1, or repeat its replies if it has been applied before."""
        outgoing, synced = len(self._outgoing), len(self._synced)
        earlier = self.duplicates.replies_to(packet)
        if message.kind in ANY_POSITIONS:
            self._moved_s = 0.0
        if earlier is not None and message.kind is not Kind.SYNC:  # A sync is answered anew.
            self._outgoing += earlier
            if message.kind is Kind.POSITIONS and message.payload:
                with suppress(InputError):
                    self._sync_after(message, PositionRows(message, self._limits))
        elif packet.replies is not None:
            self._outgoing += packet.replies
        else:
            self._handle(message)
        if earlier is None:
            self.duplicates.add(packet, self._outgoing[outgoing:])
        for replies, before in ((self._synced, synced), (self._outgoing, outgoing)):
            if len(replies) > before:
                replies[-1] = replies[-1]._replace(on_sent=packet.acknowledge)
                return
        self._acknowledgeable.append(packet)

    def _let_the_loop_run(self) -> None:
        """Each short kernel frees the GIL, and takes it back before the event loop has woken.

        Python then begins the loop's wait anew, and so never forces a switch.
        """
        if time.perf_counter() - self._yielded_at > _YIELD_EVERY_S:
            time.sleep(1e-6)
            self._yielded_at = time.perf_counter()

    def _handle(self, message: Incoming) -> None:
        self._let_the_loop_run()
        self._metrics.received(message.kind)
        try:
            if (named := identified(message, self.topics, self._limits)) is None:
                return
            message = named
            if self.vehicles.unmoved and message.kind.is_from_vehicle:
                self._move([message.sender], message.time)
            match message.kind:
                case Kind.POSITION | Kind.TRACKER:
                    self.vehicles.position(message)
                case Kind.POSITIONS:
                    self._positions(message)
                case Kind.TRAFFIC | Kind.SPEEDS:
                    self._outgoing += self._traffic.handle(message)
                case Kind.REQUEST:
                    self.vehicles.request(message)
                case Kind.CANCEL:
                    self.vehicles.cancel(message)
                case Kind.STOPS:
                    self.vehicles.change_stops(message)
                case Kind.PARKING:
                    self._car_parks.handle(message)
                case Kind.SYNC:
                    self._sync(message)
        except InputError as error:
            self._outgoing.append(self.refuser.refuse(message, error))
        except Exception:
            # One message that finds a defect must not take the fleet's routes away.
            log.exception("failed on a message", kind=message.kind.value, sender=message.sender)
            failure = InputError(
                "internal", "the daemon failed on this message; its log has the cause"
            )
            self._outgoing.append(self.refuser.refuse(message, failure))

    def _positions(self, message: Incoming) -> None:
        """A retained one is not applied: nothing says which trips its rows were meant for."""
        if message.retained or not message.payload:
            return
        rows, most = PositionRows(message, self._limits), len(self._outgoing) + _MOST_ROW_ERRORS
        unread = rows.messages()
        while some := list(islice(unread, _ROWS_AT_ONCE)):
            for row in self._after_common_fixes(some):
                self._handle(row)
            del self._outgoing[most:]
        if rows.refused:
            self._outgoing.append(self.refuser.refuse(message, rows.fault, refused=rows.refused))
        self._sync_after(message, rows)

    def _sync_after(self, message: Incoming, rows: PositionRows) -> None:
        if rows.token is not None:
            self._answer_when_settled(message, rows.token)

    def _sync(self, message: Incoming) -> None:
        if message.payload and not message.retained:
            token = decode(message.payload, messages.Sync, self._limits.max_nesting).token
            self._answer_when_settled(message, token)

    def _answer_when_settled(self, message: Incoming, token: object) -> None:
        since = message.online_since
        synced = messages.Synced(token, None if since is None else messages.Continuity(since))
        echo = encode(synced, encoding_of(message.payload))
        self._synced.append(Outgoing(self.topics.synced, echo))
