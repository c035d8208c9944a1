"""Messages from and to vehicles, and what is remembered of each."""

from collections import OrderedDict
from functools import cached_property
from heapq import heappop, heappush
from typing import cast

import structlog
from msgspec.structs import astuple

from replanner import Eta, InputError, Planner, Point, Route, hosting
from replanner.hosting import HeldRoute, views
from replanner.hosting.probes import hears_all
from replanner.messages.answers import Reason
from replanner.roads.places import Place
from replanner_daemon.monitoring.metrics import Metrics
from replanner_daemon.service.promises import note_promise, promised_to_taken
from replanner_daemon.service.resource_limits import ResourceLimits
from replanner_daemon.service.retained import EXPIRED, Retained, digest_of
from replanner_daemon.service.translation import moments, places, stops, translate
from replanner_daemon.store.records import OVER, UNSYNCED_REVISIONS, VehicleRecord
from replanner_daemon.wire import messages
from replanner_daemon.wire.codec import decode, encode, encoding_of
from replanner_daemon.wire.topics import Incoming, Kind, Outgoing, Topics
from replanner_daemon.wire.trackers import decode_position

_GRACE_S = 600.0
CLOCK_AHEAD_S = 24 * 3600
"""A time further in the future is not saved, or it would block the positions after it."""
_EXPIRIES_A_STEP = 200

log = structlog.get_logger()


class Vehicles:
    def __init__(
        self, planner: Planner, topics: Topics, limits: ResourceLimits, metrics: Metrics
    ) -> None:
        self.records: dict[str, VehicleRecord] = {}
        self.to_sync: set[str] = set()
        """Those that may be sent nothing more until the next commit is on the disk."""
        self.unmoved: dict[str, Planner] = {}
        """Those that are still on an earlier map, with the planner of that."""
        self._held: dict[str, HeldRoute] = {}
        """The routes that vehicles have, while their trips are being planned anew."""
        self._changed: set[str] = set()
        self.retained = Retained(topics, self._changed, planner.settings.max_vehicles)
        self._planner, self._topics, self._limits, self._metrics = planner, topics, limits, metrics
        self._heard: OrderedDict[str, float] = OrderedDict()
        self._departed: list[tuple[float, str]] = []
        """A heap of later trips that are silent, by when they will have been so for too long."""
        self._finished: OrderedDict[str, float] = OrderedDict()
        self._moved: OrderedDict[str, float] = OrderedDict()
        """Since when a vehicle has moved along its route without that being saved."""
        self._replayed: set[str] = set()
        """Those whose trip came from a retained request, so that a retained position fits it."""
        self._last_fix = "", 0.0
        """Whose position the planner was last given, and when that was taken."""

    def request(self, message: Incoming) -> None:
        vehicle_id = message.sender
        if not message.payload:
            self.retained.cleared(vehicle_id, self.records.get(vehicle_id))
            return
        digest, known = digest_of(message.payload), self._known(vehicle_id)
        if message.retained and known and digest in known.seen:
            return
        try:
            self._accept(message, self._read_request(message.payload))
        finally:
            # A refused one too: replayed once its cause has gone, it would replace a later one.
            if known := self._known(vehicle_id):
                self.retained.note(vehicle_id, known, digest)

    def position(self, message: Incoming) -> None:
        vehicle_id, record = message.sender, self.records.get(message.sender)
        foreign = message.kind is Kind.TRACKER
        is_stray = message.retained or (foreign and not hears_all(self._planner))
        if not message.payload or (record is None and is_stray):
            return
        fix = decode_position(message.payload, foreign, self._limits.max_nesting)
        if fix is None:
            return
        place, last = places.place(fix), record.position if record else None
        is_coordinate = isinstance(place, Point)
        if is_coordinate and fix.lat == fix.lon == 0 and self._zero_is_no_fix:
            return
        taken, last_time = fix.time, last.time if last else None
        if fix.time is not None and fix.time > message.time + CLOCK_AHEAD_S:
            fix.time = None
        if self._is_old(message, fix, record):
            self._metrics.ignored_position("old")
            return
        if message.retained and vehicle_id in self._replayed and (taken or 0) < message.time:
            taken = None  # Nobody knows when that trip began, so the fix is not older than it.
        self._planner.position(
            vehicle_id,
            place,
            speed_kmh=fix.speed_kmh,
            now=message.time,
            time=taken,
            accuracy_m=fix.accuracy_m,
        )
        self._last_fix = vehicle_id, min(taken or message.time, message.time)
        if record is None or vehicle_id not in self._heard:
            return
        if is_coordinate and (reason := hosting.ignored_as(self._planner, vehicle_id)):
            self._metrics.ignored_position(reason)
            if reason != "old":
                self._hear(message)
            return
        fix.meta, fix.time = None, last_time if fix.time is None else fix.time
        if not is_coordinate:
            record.position = fix
        elif believed := hosting.place_to_save(self._planner, vehicle_id):
            fix.lat, fix.lon, fix.heading = believed.lat, believed.lon, believed.heading
            record.position = fix
        if spent := hosting.limits_spent(self._planner, vehicle_id):
            record.spent = spent
        self._replayed.discard(vehicle_id)
        self._hear(message)

    def moved(self, vehicle_id: str, believed: messages.Position, now: float) -> None:
        """The planner has taken a fix that only keeps the vehicle on its route."""
        record = self.records[vehicle_id]
        if believed.time is None and record.position is not None:
            believed.time = record.position.time
        believed.meta = None
        record.position = believed
        record.since = self._heard[vehicle_id] = now
        self._heard.move_to_end(vehicle_id)
        self._moved.setdefault(vehicle_id, now)

    def cancel(self, message: Incoming) -> None:
        """One that names a request ends only that. A retained one must, or it would end all."""
        record, payload = self.records.get(message.sender), message.payload or b"{}"
        request_id = decode(payload, messages.Cancel, self._limits.max_nesting).request_id
        present = None if record is None else record.request.request_id
        if message.retained and (request_id is None or request_id != present):
            return
        if record is not None and request_id not in (None, present):
            raise InputError("no_trip", f"request_id: the trip is {present!r}, not {request_id!r}")
        self._planner.cancel(message.sender)

    def change_stops(self, message: Incoming) -> None:
        """A retained one is not applied: it would bring back stops that have been visited."""
        if message.retained or not message.payload:
            return
        changes = decode(message.payload, messages.StopChanges, self._limits.max_nesting)
        stops.tidy(changes.add, "add", self._limits.max_id_length)
        record = self.records.get(message.sender)
        if record is not None and changes.request_id not in (None, record.request.request_id):
            words = f"the trip is {record.request.request_id!r}, not {changes.request_id!r}"
            raise InputError("no_trip", f"request_id: {words}")
        self._planner.change_stops(
            message.sender,
            add=stops.stop_list(changes.add, "add"),
            remove=changes.remove,
            order=changes.order,
            now=message.time,
        )
        if record is not None and hosting.stops_left(self._planner, message.sender) is not None:
            record.request.stops = [*(record.request.stops or ()), *changes.add]
            record.request.order = changes.order or record.request.order
            record.promise = None
        self._hear(message)

    def news(self, answers: list[Route | Eta]) -> list[Route | Eta]:
        """The answers, without any route that its vehicle holds already."""
        if not self._held:
            return answers
        news = (
            hosting.unless_held(self._planner, answer, held)
            if isinstance(answer, Route) and (held := self._held.pop(answer.vehicle_id, None))
            else answer
            for answer in answers
        )
        return [answer for answer in news if answer is not None]

    def tell(self, answer: Route | Eta, now: float) -> Outgoing:
        vehicle_id = answer.vehicle_id
        record = self.records[vehicle_id]
        request_id = record.request.request_id
        self._metrics.told(answer)
        is_promise = vehicle_id not in self._replayed and note_promise(record, answer, now)
        if is_promise or vehicle_id in self._moved:
            self._changed.add(vehicle_id)
        if isinstance(answer, Eta):
            eta = translate.eta_message(answer, request_id)
            return Outgoing(self._topics.vehicle(vehicle_id, "eta"), encode(eta, record.encoding))
        if answer.revision != record.revision:
            if answer.reason == "position" or answer.revision % UNSYNCED_REVISIONS == 0:
                self.to_sync.add(vehicle_id)
            record.revision, record.status = answer.revision, answer.status
            record.reason = answer.reason
            self._changed.add(vehicle_id)
            if hosting.ends_trip(self._planner, answer):
                self._heard.pop(vehicle_id, None)
                record.since = self._finished[vehicle_id] = now
                record.last_node = answer.nodes[-1] if answer.nodes else None
                self._judge_promise(answer, record, now)
        message = translate.route_message(answer, request_id)
        if answer.arrive_at is not None and (departs := _departure(record)) > now:
            message.depart_at = departs
        payload = encode(message, record.encoding)
        topic = self._topics.vehicle(vehicle_id, "route")
        return Outgoing(topic, payload, True, answer.since, answer.reason == "request")

    def expire(self, now: float) -> None:
        """Forget silent and finished vehicles, and have their retained topics cleared."""
        limits, most = self._limits, self._planner.settings.max_vehicles
        for times, ttl_s in (
            (self._heard, limits.silent_ttl_s),
            (self._finished, limits.finished_ttl_s),
        ):
            for _ in range(min(len(times), _EXPIRIES_A_STEP)):
                vehicle_id, time = next(iter(times.items()))
                if time + ttl_s > now and (times is self._heard or len(times) <= most):
                    break
                del times[vehicle_id]
                if times is self._finished:
                    self._forget(vehicle_id)
                elif (departs := _departure(self.records[vehicle_id])) + ttl_s > now:
                    # Its silence counts from its departure.
                    times[vehicle_id] = now
                    if departs < now:
                        heappush(self._departed, (departs + ttl_s, vehicle_id))
                else:
                    self._end_silent(vehicle_id)
        for _ in range(min(len(self._departed), _EXPIRIES_A_STEP)):
            if self._departed[0][0] > now:
                break
            _, vehicle_id = heappop(self._departed)
            record = self.records[vehicle_id] if vehicle_id in self._heard else None
            if record and max(record.since, _departure(record)) + limits.silent_ttl_s <= now:
                del self._heard[vehicle_id]
                self._end_silent(vehicle_id)

    def restore(
        self, vehicle_id: str, record: VehicleRecord, now: float, held: HeldRoute | None = None
    ) -> None:
        """In order of `since`. After a restart every vehicle has a while to be heard again.

        A vehicle that is known to have the route `held` is sent another only if that changes.
        """
        self.records[vehicle_id] = record
        if record.status == EXPIRED:
            hosting.restore_revision(self._planner, vehicle_id, record.revision)
            self._forget(vehicle_id)
            return
        self._resume(vehicle_id, _place_of(record), now, held)
        if record.status in OVER:
            if held is None or held.revision != record.revision:
                self._planner.resend(vehicle_id)
            self._finished[vehicle_id] = _with_grace(record.since, self._limits.finished_ttl_s, now)
        elif record.status != EXPIRED:
            self._heard[vehicle_id] = _with_grace(record.since, self._limits.silent_ttl_s, now)

    def change_map(self, planner: Planner) -> None:
        """Each vehicle is then `unmoved`, and the planner knows nothing of it, until `move`."""
        self.unmoved = dict.fromkeys(self.records, self._planner)
        self._planner = planner
        vars(self).pop("_zero_is_no_fix", None)

    def move(self, vehicle_id: str, now: float) -> None:
        """Bring a vehicle to the new map, if it is not there yet."""
        if (old := self.unmoved.pop(vehicle_id, None)) is None:
            return
        held = self._held.pop(vehicle_id, None) or hosting.held_route(old, vehicle_id)
        origin = _place_of(self.records[vehicle_id]) or _first_place(self.records[vehicle_id])
        origin = places.on_new_map(origin, old.network, self._planner.network)
        if len(self.records) < self._planner.settings.max_vehicles:
            self._resume(vehicle_id, origin, now, held)
            return
        with hosting.vehicle_limit(self._planner, len(self.records) + 1):  # It had its place.
            self._resume(vehicle_id, origin, now, held)

    def resend(self, now: float) -> list[Outgoing]:
        unconfirmed = self.retained.unconfirmed()
        for vehicle_id in list(self.unmoved):
            self.move(vehicle_id, now)
        self._held.clear()
        for vehicle_id in self.records:
            self._planner.resend(vehicle_id)
        return unconfirmed

    def hand_over(self, vehicle_id: str) -> None:
        """Free all that is kept of a vehicle, with no word to it or to the store."""
        for known in (
            self.records,
            self.retained.expired,
            self._heard,
            self._finished,
            self._moved,
            self._held,
            self.unmoved,
        ):
            known.pop(vehicle_id, None)
        self._changed.discard(vehicle_id)
        self._replayed.discard(vehicle_id)
        hosting.hand_over(self._planner, vehicle_id)

    def longest_unsaved_s(self, now: float) -> float:
        """For how long a vehicle has moved without that being saved."""
        return abs(now - next(iter(self._moved.values()), now))

    def take_changes(self, now: float, moved_s: float) -> dict[str, VehicleRecord | None]:
        """The records that differ from the stored ones; None for one that is gone.

        A vehicle that has only moved, and has had no answer since, waits until `moved_s` is over.
        """
        while self._moved and self.longest_unsaved_s(now) >= moved_s:
            self._changed.add(self._moved.popitem(last=False)[0])
        changes = {vehicle_id: self._known(vehicle_id) for vehicle_id in self._changed}
        self._changed.clear()
        # The planner knows which stops are left, and in what order. Of each id the latest counts.
        for vehicle_id, record in changes.items():
            self._moved.pop(vehicle_id, None)
            stop_ids = hosting.stops_left(self._planner, vehicle_id)
            if stop_ids is not None and record and record.request.stops:
                asked = {stop.id: stop for stop in record.request.stops}
                record.request.stops = [asked[stop_id] for stop_id in stop_ids]
        return changes

    def _resume(
        self, vehicle_id: str, origin: Place | None, now: float, held: HeldRoute | None
    ) -> None:
        """Give the planner a trip as it was recorded, or end it with an error."""
        planner, record = self._planner, self.records[vehicle_id]
        if record.status is None:  # It may have been forgotten before, with any revision.
            record.revision = max(record.revision, hosting.revision_floor(planner))
        hosting.restore_revision(planner, vehicle_id, record.revision)
        if record.status in OVER:
            hosting.restore_finished(planner, _last_route(vehicle_id, record))
            return
        try:
            self._start(vehicle_id, record.request, origin, now)
        except InputError as error:
            if error.code == "too_many_vehicles":
                raise InputError(error.code, f"the saved trips do not fit: {error}") from None
            log.warning("trip does not fit this map", vehicle=vehicle_id, error=str(error))
            record.error = error.code, str(error)
            self._heard.pop(vehicle_id, None)
            self._forget(vehicle_id)
            return
        hosting.mark_restarted(planner, vehicle_id, _last_fix_time(record))
        hosting.restore_limits_spent(planner, vehicle_id, record.spent)
        is_held = held is not None and held.revision == record.revision
        if held and is_held and not hosting.resume_route(planner, vehicle_id, held):
            self._held[vehicle_id] = held

    def _is_old(
        self, message: Incoming, fix: messages.Position, record: VehicleRecord | None
    ) -> bool:
        """The planner judges the order of the coordinates that it has been given. This is for
        the rest: nodes and edges, replays, and the first coordinate after a node or a restart."""
        last = record.position if record else None
        if record is None or last is None or last.time is None or fix.time is None:
            return message.retained and message.sender not in self._replayed
        if message.retained:
            return fix.time <= last.time
        if fix.lat is None:
            return fix.time < last.time
        return fix.time < _last_fix_time(record) and (
            last.lat is None or views.recent_fixes(self._planner, message.sender) is None
        )

    @cached_property
    def _zero_is_no_fix(self) -> bool:
        return places.is_far_from_zero(self._planner.network)

    def _known(self, vehicle_id: str) -> VehicleRecord | None:
        return self.records.get(vehicle_id) or self.retained.expired.get(vehicle_id)

    def _read_request(self, payload: bytes) -> messages.Request:
        request = decode(payload, messages.Request, self._limits.max_nesting)
        limit = self._limits.max_id_length
        if len(str(request.request_id or "")) > limit:
            words = f"request_id: longer than {limit} characters (max_id_length)"
            raise InputError("bad_value", words)
        for part in (request, *astuple(request)):
            if isinstance(part, messages.Input):
                part.meta = None
        stops.tidy_request(request, limit)
        zone = moments.zone_of(self._planner)
        request.depart_at = moments.seconds(request.depart_at, "depart_at", zone)
        return request

    def _accept(self, message: Incoming, request: messages.Request) -> None:
        vehicle_id, encoding = message.sender, encoding_of(message.payload)
        record, request_id = self.records.get(vehicle_id), request.request_id
        if record and request_id is not None and request_id == record.request.request_id:
            self._planner.resend(vehicle_id)
            record.encoding = encoding
        else:
            self._start(vehicle_id, request, None, message.time)
            last = record or self.retained.expired.pop(vehicle_id, None)
            seen, revision = (last.seen, last.revision) if last else ([], 0)
            self.records[vehicle_id] = VehicleRecord(request, encoding, seen, revision=revision)
            self._finished.pop(vehicle_id, None)
            self._heard[vehicle_id] = message.time
            (self._replayed.add if message.retained else self._replayed.discard)(vehicle_id)
        self._held.pop(vehicle_id, None)
        self._hear(message)

    def _start(
        self, vehicle_id: str, request: messages.Request, origin: Place | None, now: float
    ) -> None:
        self._planner.request(
            vehicle_id,
            origin or places.place(request.origin, "origin"),
            vehicle=translate.vehicle(request.vehicle),
            avoid=translate.avoid(request.avoid),
            steps=request.steps,
            limits=request.limits,
            prefer=request.prefer,
            now=now,
            depart_at=cast(float | None, request.depart_at),
            **stops.errand(request),
        )

    def _hear(self, message: Incoming) -> None:
        self._changed.add(message.sender)
        if message.sender in self._heard:
            self.records[message.sender].since = self._heard[message.sender] = message.time
            self._heard.move_to_end(message.sender)

    def _judge_promise(self, last: Route, record: VehicleRecord, now: float) -> None:
        if (last.status, last.reason) == ("arrived", "position"):
            whose, taken_at = self._last_fix
            if ratio := promised_to_taken(record, taken_at if whose == last.vehicle_id else now):
                self._metrics.promised_to_taken.observe(ratio)
        record.promise = None

    def _end_silent(self, vehicle_id: str) -> None:
        words = f"nothing was heard for {self._limits.silent_ttl_s:g} s (silent_ttl_s)"
        self.records[vehicle_id].error = "expired", f"{words}: send a new request"
        self._forget(vehicle_id)

    def _forget(self, vehicle_id: str) -> None:
        self.retained.expire(vehicle_id, record := self.records.pop(vehicle_id))
        self._replayed.discard(vehicle_id)
        self._held.pop(vehicle_id, None)
        if self.unmoved.pop(vehicle_id, None):
            hosting.restore_revision(self._planner, vehicle_id, record.revision)
        self._planner.forget(vehicle_id)


def _place_of(record: VehicleRecord) -> Place | None:
    return None if record.position is None else places.place(record.position)


def _first_place(record: VehicleRecord) -> Place:
    return places.place(record.request.origin, "origin")


def _departure(record: VehicleRecord) -> float:
    """A record's `depart_at` is a number, whatever the request wrote."""
    return float(record.request.depart_at or 0)


def _with_grace(since: float, ttl_s: float, now: float) -> float:
    return min(max(since, now - ttl_s + _GRACE_S), now)


def _last_fix_time(record: VehicleRecord) -> float:
    """Without a time, or with one from a clock that is ahead, its last message stands in."""
    time = record.position.time if record.position else None
    return record.since if time is None else min(time, record.since)


def _last_route(vehicle_id: str, record: VehicleRecord) -> Route:
    if record.status == "cancelled":
        return Route(vehicle_id, None, record.revision, "cancelled", "cancel", {})
    reason = cast(Reason, record.reason)
    nodes = [] if record.last_node is None else [record.last_node]
    return Route(vehicle_id, None, record.revision, "arrived", reason, {}, 1.0, 0.0, 0.0, nodes)
