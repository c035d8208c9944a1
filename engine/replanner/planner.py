"""The planner, which is the engine's facade: events go in, and answers come out.

It builds the engine's parts and joins them, and passes each event to the part that it concerns.
Work is done in slices of a few milliseconds, when the caller asks for it.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from replanner.errors import InputError
from replanner.fleet.bounds import gain_thresholds
from replanner.fleet.fleet import Fleet
from replanner.fleet.searcher import Searcher
from replanner.guidance.forecast import Forecast
from replanner.limits.constrained_trips import ConstrainedTrips
from replanner.matching.match_trace import require_coordinates
from replanner.messages.answers import Eta, Reason, Route
from replanner.messages.limits import Preference
from replanner.messages.stops import Order, Parking, Stop
from replanner.messages.traffic import TrafficResult, Update, UpdateColumns
from replanner.messages.vehicles import Avoid, Vehicle
from replanner.probes.probes import SOURCE, Probes
from replanner.roads.attributes.typical import Typical
from replanner.roads.network import Network
from replanner.roads.places import MapId, Place, Point
from replanner.settings import Settings
from replanner.stops.multi_stop_trips import MultiStopTrips
from replanner.stops.parking.directory import CarParks
from replanner.stops.requests import MultiStopRequest
from replanner.stops.trip import MultiStopTrip
from replanner.tracking.locator import Locator
from replanner.tracking.moves import Move
from replanner.tracking.receiver import Receivers
from replanner.tracking.tracker import Position, Tracker
from replanner.traffic.live import LiveTraffic
from replanner.traffic.timed.calendar import Calendar
from replanner.traffic.updates import LAST_MOMENT
from replanner.trips.profiles import Profiles
from replanner.trips.table import TripTable
from replanner.trips.trip import Trip
from replanner.units import INFINITY

_CAR, _NOTHING, _DEFAULTS = Vehicle(), Avoid(), Settings()
_HORIZON_S = 3600.0
_LATEST_DEPARTURE_S = 366 * 24 * 3600


class Planner:
    """Keeps the routes of a fleet good while traffic changes.

    The events only take note; `work` and `settle` do the planning. An event that raises
    `InputError` has changed nothing. `now` is in seconds on any one clock, which with typical
    times or a time zone is Unix time. Trips are planned for the last `now` that was given. A
    planner is for one thread at a time.

    Its methods and properties are public, and its attributes are not. What the daemon needs beyond
    them is in `replanner.hosting`.
    """

    def __init__(
        self,
        network: Network,
        settings: Settings = _DEFAULTS,
        *,
        car_parks: CarParks | None = None,
        typical: Typical | None = None,
    ) -> None:
        self.network, self.settings = network, settings
        if typical is not None and len(typical.roads) != len(network.graph.pieces):
            raise InputError("bad_value", "the typical times were loaded for another map")
        horizon_s = settings.live_horizon_s or (None if typical is None else _HORIZON_S)
        calendar = Calendar(network, typical, settings.timezone)
        live = LiveTraffic(
            network, settings.heuristic == "hierarchy", settings.max_sources, horizon_s, calendar
        )
        table = TripTable(len(network.graph.tail))
        self._profiles = profiles = Profiles(network, settings.timezone is not None)
        self._locator = locator = Locator(network, settings.max_snap_m)
        tracker = Tracker(network, table, locator, profiles)
        thresholds = gain_thresholds(settings.min_gain, settings.min_gain_s)
        searcher = Searcher(network, thresholds, live.floor, settings.heuristic, settings.threads)
        self._constrained = ConstrainedTrips(
            network, live, table, tracker, searcher, settings.max_labels
        )
        guidance = Forecast(network, table, live) if settings.guidance else None
        self._fleet = Fleet(
            network,
            live,
            table,
            tracker,
            searcher,
            self._constrained,
            guidance,
            settings.max_states,
        )
        self._receivers = Receivers()
        self._multi_stop = MultiStopTrips(
            network, self._fleet, locator, car_parks, settings.order_search_s
        )
        self._probes: Probes | None = None
        if settings.probes:
            self._with_probes()

    def traffic(
        self,
        source: str,
        updates: Sequence[Update] | UpdateColumns,
        *,
        seq: int | None = None,
        snapshot: bool = False,
        now: float = 0.0,
    ) -> TrafficResult:
        """Replace a source's reports for some roads, or with `snapshot` all that it has."""
        if source == SOURCE and self.settings.probes:
            words = f"with probes on, {SOURCE!r} is the vehicles' own traffic: choose another name"
            raise InputError("bad_id", words)
        self._fleet.live.set_clock(now)
        return self._fleet.live.receive(source, updates, seq, snapshot, now)

    def request(
        self,
        vehicle_id: str,
        origin: Place,
        destination: Place | Stop | None,
        *,
        request_id: str | None = None,
        vehicle: Vehicle = _CAR,
        avoid: Avoid = _NOTHING,
        steps: bool = False,
        stops: Sequence[Place | Stop] = (),
        order: Order = "given",
        parking: Parking | None = None,
        limits: Mapping[str, float] | None = None,
        prefer: Preference = "fastest",
        now: float = 0.0,
        depart_at: float | None = None,
    ) -> None:
        """Start or replace a trip. Repeating its `request_id` only asks for the present route."""
        if request_id is not None and self._repeat(vehicle_id, request_id):
            return
        fleet, multi_stop = self._fleet, self._multi_stop
        count = len(fleet.trips) + len(multi_stop.lifecycle.without_leg)
        is_new = vehicle_id not in fleet.trips and vehicle_id not in multi_stop.active
        if is_new and count >= self.settings.max_vehicles:
            message = f"{count} vehicles are on a trip, which is the limit (max_vehicles)"
            raise InputError("too_many_vehicles", message)
        departs_ms = self._departure_ms(depart_at, now)
        profile = self._profiles.get(vehicle, avoid)
        constraints = self._constrained.constraints(limits, prefer)
        if stops or parking or order != "given" or not isinstance(destination, Place):
            _refuse_with_stops(constraints is not None)
            request = MultiStopRequest(origin, stops, destination, order, parking or Parking())
            new = multi_stop.requests.new(vehicle_id, request_id, profile, steps, request, now)
            new.departs_ms = departs_ms
            self._end(vehicle_id)
            multi_stop.lifecycle.add(new, now)
            return
        start, end = self._locator.ends(origin, destination, profile)
        self._end(vehicle_id)
        slot = fleet.table.add(profile, end.goals, now)
        trip = Trip(
            vehicle_id,
            request_id,
            slot,
            profile,
            end.goals,
            steps,
            constraints is not None,
            departs_ms,
        )
        trip.origin_moved_m, trip.moved_m = start.moved_m, end.moved_m
        trip.requested_at, trip.goal_point, trip.goal_off_m = now, end.point, end.distance_m
        fleet.add(trip)
        if constraints is not None:
            self._constrained.add(trip, constraints)
        if fleet.tracker.start_from(trip, start) is Move.ARRIVED:
            self._arrive(trip, "request")
        else:
            fleet.route_afresh(trip)

    def change_stops(
        self,
        vehicle_id: str,
        *,
        add: Sequence[Stop] = (),
        remove: Collection[MapId] = (),
        order: Order | None = None,
        now: float = 0.0,
    ) -> None:
        """Change the stops of a trip under way. One that is added replaces any with its id."""
        if vehicle_id not in self._multi_stop.active:
            trip = self._live_trip(vehicle_id)
            if trip is None:
                raise InputError("no_trip", f"the trip of {vehicle_id!r} is over: send a request")
            _refuse_with_stops(trip.is_constrained)
        self._multi_stop.change(vehicle_id, add, remove, order, now)

    def parking(
        self,
        lot: str,
        *,
        free: int | None = None,
        capacity: int | None = None,
        base_price: float | None = None,
        price_coefficient: float | None = None,
    ) -> None:
        """Take a car park's report. What it leaves out stays as it was."""
        figures = {
            "free": free,
            "capacity": capacity,
            "base_price": base_price,
            "price_coefficient": price_coefficient,
        }
        self._multi_stop.occupancy.report(lot, figures)

    def position(
        self,
        vehicle_id: str,
        place: Place,
        *,
        speed_kmh: float | None = None,
        now: float = 0.0,
        time: float | None = None,
        accuracy_m: float | None = None,
    ) -> None:
        """Tell where a vehicle is. With no trip under way, only `Settings.probes` has a use for it.

        For a `Point`, `time` is when the fix was taken, on the clock of `now`.
        """
        for name, value in ("speed_kmh", speed_kmh), ("accuracy_m", accuracy_m):
            if value is not None and not 0 <= value < math.inf:
                raise InputError("bad_value", f"{name} must be 0 or more, not {value:g}")
        if time is not None and not math.isfinite(time):
            raise InputError("bad_value", f"time must be a finite number, not {time:g}")
        probes, trips = self._probes, self._fleet.trips
        trip = self._multi_stop.active.get(vehicle_id) or (
            self._live_trip(vehicle_id) if probes is None else trips.get(vehicle_id)
        )
        leg = trips.get(vehicle_id)
        if trip is not None:
            self._follow(trip, place, speed_kmh, now, time, accuracy_m)
        if probes is not None and isinstance(place, Point):
            values = place.lat, place.lon, place.heading, speed_kmh, time, accuracy_m, now
            probes.hear(vehicle_id, [math.nan if value is None else value for value in values])
        if probes is not None and leg is not None and trips.get(vehicle_id) is not leg:
            probes.park(vehicle_id)

    def _follow(
        self,
        trip: Trip | MultiStopTrip,
        place: Place,
        speed_kmh: float | None,
        now: float,
        time: float | None,
        accuracy_m: float | None,
    ) -> None:
        vehicle_id = trip.vehicle_id
        receiver = self._receivers.by_vehicle.get(vehicle_id)
        if not isinstance(place, Point):
            self._move(trip, place, now)
            if receiver is not None:
                receiver.lose_track()
            return
        if receiver is None:
            receiver = self._receivers.add(vehicle_id, trip.requested_at)
        before = receiver.belief.copy()
        try:
            reading = receiver.read(place, speed_kmh, time, accuracy_m, now)
            if reading is not None:
                self._move(trip, reading, now)
        except InputError:
            receiver.belief[:] = before
            raise

    def _move(self, trip: Trip | MultiStopTrip, position: Position, now: float) -> None:
        fleet = self._fleet
        if isinstance(trip, MultiStopTrip):
            self._multi_stop.lifecycle.position(trip, position, now)
            return
        move = fleet.track(trip, position)
        if move is not Move.STAYED:
            trip.origin_moved_m = None
            fleet.mark_for_review(trip, now)
        if move in (Move.ARRIVED, Move.PASSED):
            self._arrive(trip, "position")
        elif move is Move.LEFT:
            if trip.status is not None:
                trip.next_reason = "off_route"
            fleet.route_afresh(trip)

    def cancel(self, vehicle_id: str) -> None:
        """End a vehicle's trip. After it has ended, this does nothing."""
        if with_stops := self._multi_stop.active.get(vehicle_id):
            self._multi_stop.lifecycle.cancel(with_stops)
        elif (trip := self._live_trip(vehicle_id)) is not None:
            route = self._fleet.outbox.cancelled(trip)
            self._end(vehicle_id)
            self._fleet.finished[vehicle_id] = route

    def forget(self, vehicle_id: str) -> None:
        """Free all that is kept of a vehicle, silently. Its revisions still rise if it returns."""
        self._end(vehicle_id)
        self._fleet.outbox.forget(vehicle_id)

    def resend(self, vehicle_id: str) -> None:
        """Have a vehicle's present route sent again, under the same revision."""
        if with_stops := self._multi_stop.active.get(vehicle_id):
            self._multi_stop.lifecycle.resend(with_stops)
        elif (trip := self._live_trip(vehicle_id)) is None:
            self._fleet.outbox.answers.append(replace(self._fleet.finished[vehicle_id], since=None))
        else:
            trip.asked_again = True
            self._fleet.mark_for_review(trip, math.inf)

    def work(self, now: float = 0.0) -> list[Route | Eta]:
        """Do one bounded slice of the most urgent work, and return the answers that are ready."""
        earlier = len(self._fleet.outbox.answers)
        if self._probes is not None:
            self._probes.work(now)
        self._fleet.work(now)
        if self._multi_stop.active:
            self._multi_stop.work(now, earlier)
        return self._fleet.outbox.take()

    def settle(self, now: float = 0.0) -> list[Route | Eta]:
        """Work until nothing is left to do, and return all answers in order."""
        answers = self.work(now)
        while not self.settled:
            answers += self.work(now)
        return answers

    @property
    def settled(self) -> bool:
        fleet = self._fleet
        idle = not (fleet.backlog or fleet.outbox.answers)
        windows = fleet.timekeeper and fleet.timekeeper.trips.windows
        idle &= not (windows and windows.is_customizing)
        idle &= self._probes is None or self._probes.settled
        return idle and fleet.live.settled and self._multi_stop.settled

    @property
    def next_expiry(self) -> float:
        """When a settled planner next needs `work` if no event comes; infinite if never."""
        fleet, multi_stop = self._fleet, self._multi_stop
        next_ms = multi_stop.next_review if multi_stop.active else INFINITY
        if fleet.timekeeper is not None:
            next_ms = min(next_ms, fleet.live.present_until, fleet.timekeeper.trips.next_tick)
        next_s = math.inf if next_ms >= INFINITY // 2 else max(next_ms, fleet.live.now_ms) / 1000
        if self._probes is not None:
            next_s = min(next_s, self._probes.next_round)
        return min(fleet.live.sources.reports.next_expiry, next_s)

    def _with_probes(self) -> Probes:
        if self._probes is None:
            require_coordinates(self.network)
            most, reports = self.settings.max_vehicles, self.settings.probes
            self._probes = Probes(self.network, self._fleet, most, reports)
        return self._probes

    def _departure_ms(self, depart_at: float | None, now: float) -> int:
        live = self._fleet.live
        live.set_clock(now)
        if depart_at is None:
            return -INFINITY
        present = (live.now_ms or live.first_departure_ms) / 1000 or depart_at
        if not (abs(depart_at) < LAST_MOMENT and depart_at <= present + _LATEST_DEPARTURE_S):
            words = f"a moment in seconds, at most a year ahead, not {depart_at:g}"
            raise InputError("bad_value", f"depart_at must be {words}")
        if not live.now_ms and depart_at > _LATEST_DEPARTURE_S:
            live.first_departure_ms = round(1000 * min(present, depart_at))
        live.last_departure_ms = max(live.last_departure_ms, round(depart_at * 1000))
        return round(depart_at * 1000)

    def _repeat(self, vehicle_id: str, request_id: str) -> bool:
        with_stops = self._multi_stop.active.get(vehicle_id)
        last = (
            with_stops or self._fleet.trips.get(vehicle_id) or self._fleet.finished.get(vehicle_id)
        )
        if last is None or last.request_id != request_id:
            return False
        self.resend(vehicle_id)
        return True

    def _live_trip(self, vehicle_id: str) -> Trip | None:
        trip = self._fleet.trips.get(vehicle_id)
        if trip is None and vehicle_id not in self._fleet.finished:
            raise InputError("no_trip", f"vehicle {vehicle_id!r} has no trip: send a request first")
        return trip

    def _arrive(self, trip: Trip, reason: Reason) -> None:
        route = self._fleet.outbox.arrived(trip, reason, self._locator.node_id(trip.goals[0]))
        self._end(trip.vehicle_id)
        self._fleet.finished[trip.vehicle_id] = route

    def _end(self, vehicle_id: str) -> None:
        self._fleet.finished.pop(vehicle_id, None)
        self._receivers.remove(vehicle_id)
        self._multi_stop.end(vehicle_id)
        self._fleet.remove(vehicle_id)


def _refuse_with_stops(has_limits: bool) -> None:
    if has_limits:
        words = "a trip with limits or prefer cannot also have stops, an order or parking"
        raise InputError("unsupported", words)
