"""The heart of the product: events go in, work is done in slices, and answers come out."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from replanner.errors import InputError
from replanner.fleet.fleet import Dispatch
from replanner.limits.constraints import Preference
from replanner.messages.answers import Eta, Reason, Route
from replanner.messages.stops import Errand, Order, Parking, Stop
from replanner.roads.network import Network
from replanner.roads.places import MapId, Place
from replanner.search.states import NO_ARC
from replanner.settings import Settings
from replanner.stops.multi_stop_trips import Journeys
from replanner.stops.parking.directory import CarParks
from replanner.tracking.tracker import Move
from replanner.traffic.sources import TrafficResult
from replanner.traffic.updates import Update, UpdateColumns
from replanner.trips.profiles import Avoid, Vehicle
from replanner.trips.trip import Trip

_CAR, _NOTHING, _DEFAULTS = Vehicle(), Avoid(), Settings()


class Planner:
    """Keeps the routes of a fleet good while traffic changes.

    The events only take note; `work` and `settle` do the planning. An event that raises
    `InputError` has changed nothing. `now` is in seconds on any one clock. It matters only for
    reports that expire and for `Route.since`. A planner is for one thread at a time.
    """

    def __init__(
        self, network: Network, settings: Settings = _DEFAULTS, *, car_parks: CarParks | None = None
    ) -> None:
        self.network, self.settings = network, settings
        self.dispatch = Dispatch(network, settings)
        self.trips: dict[str, Trip] = {}
        self.finished: dict[str, Route] = {}
        """The last route of each vehicle whose trip is over."""
        self.journeys = Journeys(
            network, settings, self.dispatch, self.trips, self.finished, car_parks
        )
        """The trips with stops. Of those, `trips` holds the leg being driven, if there is one."""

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
        return self.dispatch.live.receive(source, updates, seq, snapshot, now)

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
    ) -> None:
        """Start or replace a trip. Repeating its `request_id` only asks for the present route."""
        dispatch = self.dispatch
        if request_id is not None and self._repeat(vehicle_id, request_id):
            return
        journeys = self.journeys
        count = len(self.trips) + len(journeys.course.legless)
        is_new = vehicle_id not in self.trips and vehicle_id not in journeys.active
        if is_new and count >= self.settings.max_vehicles:
            message = f"{count} vehicles are on a trip, which is the limit (max_vehicles)"
            raise InputError("too_many_vehicles", message)
        profile = dispatch.profiles.get(vehicle, avoid)
        wish = dispatch.constrained.wish(limits, prefer)
        if stops or parking or order != "given" or not isinstance(destination, Place):
            _refuse_with_stops(wish is not None)
            errand = Errand(origin, stops, destination, order, parking or Parking())
            journey = journeys.drafts.new(vehicle_id, request_id, profile, steps, errand, now)
            self._end(vehicle_id)
            journeys.course.admit(journey, now)
            return
        field = "origin"
        try:
            start = dispatch.ends.origin(origin, profile)
            field = "destination"
            goals = dispatch.ends.goals(destination, profile)
        except InputError as error:
            raise InputError(error.code, f"{field}: {error}") from None
        self._end(vehicle_id)
        slot = dispatch.table.add(profile, goals, now)
        trip = self.trips[vehicle_id] = Trip(
            vehicle_id, request_id, slot, profile, goals, steps, wish
        )
        dispatch.admit(trip)
        if dispatch.tracker.start_from(trip, start) is Move.ARRIVED:
            self._arrive(trip, "request")
        else:
            dispatch.strand(trip)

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
        if vehicle_id not in self.journeys.active:
            trip = self._live_trip(vehicle_id)
            if trip is None:
                raise InputError("no_trip", f"the trip of {vehicle_id!r} is over: send a request")
            _refuse_with_stops(trip.wish is not None)
        self.journeys.change(vehicle_id, add, remove, order, now)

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
        self.journeys.spaces.report(lot, figures)

    def position(
        self, vehicle_id: str, place: Place, *, speed_kmh: float | None = None, now: float = 0.0
    ) -> None:
        """Tell where a vehicle is. After its trip has ended, this does nothing."""
        if speed_kmh is not None and not 0 <= speed_kmh < math.inf:
            raise InputError("bad_value", f"speed_kmh must be 0 or more, not {speed_kmh:g}")
        if journey := self.journeys.active.get(vehicle_id):
            self.journeys.course.follow(journey, place, speed_kmh, now)
            return
        trip, dispatch = self._live_trip(vehicle_id), self.dispatch
        if trip is None:
            return
        move = dispatch.follow(trip, place, speed_kmh)
        if move is not Move.STAYED:
            dispatch.doubt(trip, now)
        if move is Move.ARRIVED:
            self._arrive(trip, "position")
        elif move is Move.LEFT:
            if trip.status is not None:
                trip.cause = "off_route"
            dispatch.strand(trip)

    def cancel(self, vehicle_id: str) -> None:
        """End a vehicle's trip. After it has ended, this does nothing."""
        if journey := self.journeys.active.get(vehicle_id):
            self.journeys.course.cancel(journey)
        elif (trip := self._live_trip(vehicle_id)) is not None:
            route = self.dispatch.outbox.cancelled(trip)
            self._end(vehicle_id)
            self.finished[vehicle_id] = route

    def forget(self, vehicle_id: str) -> None:
        """Free all that is kept of a vehicle, silently. Its revisions still rise if it returns."""
        self._end(vehicle_id)
        self.dispatch.outbox.forget(vehicle_id)

    def resend(self, vehicle_id: str) -> None:
        """Have a vehicle's present route sent again, under the same revision."""
        if journey := self.journeys.active.get(vehicle_id):
            self.journeys.course.resend(journey)
        elif (trip := self._live_trip(vehicle_id)) is None:
            self.dispatch.outbox.answers.append(replace(self.finished[vehicle_id], since=None))
        else:
            trip.asked_again = True
            self.dispatch.doubt(trip, math.inf)

    def work(self, now: float = 0.0) -> list[Route | Eta]:
        """Do one bounded slice of the most urgent work, and return the answers that are ready."""
        earlier = len(self.dispatch.outbox.answers)
        self.dispatch.work(now)
        if self.journeys.active:
            self.journeys.work(now, earlier)
        return self.dispatch.outbox.take()

    def settle(self, now: float = 0.0) -> list[Route | Eta]:
        """Work until nothing is left to do, and return all answers in order."""
        answers = self.work(now)
        while not self.settled:
            answers += self.work(now)
        return answers

    @property
    def settled(self) -> bool:
        dispatch = self.dispatch
        idle = not (dispatch.backlog or dispatch.outbox.answers)
        return idle and dispatch.live.settled and self.journeys.settled

    @property
    def next_expiry(self) -> float:
        """When a settled planner next needs `work` if no event comes; infinite if never."""
        return self.dispatch.live.sources.reports.next_expiry

    def _repeat(self, vehicle_id: str, request_id: str) -> bool:
        journey = self.journeys.active.get(vehicle_id)
        last = journey or self.trips.get(vehicle_id) or self.finished.get(vehicle_id)
        if last is None or last.request_id != request_id:
            return False
        self.resend(vehicle_id)
        return True

    def _live_trip(self, vehicle_id: str) -> Trip | None:
        trip = self.trips.get(vehicle_id)
        if trip is None and vehicle_id not in self.finished:
            raise InputError("no_trip", f"vehicle {vehicle_id!r} has no trip: send a request first")
        return trip

    def _arrive(self, trip: Trip, reason: Reason) -> None:
        goal, network = trip.goals[0], self.network
        node = network.roads.node_ids[network.copies.node[goal.vertex]].item()
        route = self.dispatch.outbox.arrived(trip, reason, node if goal.arc == NO_ARC else None)
        self._end(trip.vehicle_id)
        self.finished[trip.vehicle_id] = route

    def _end(self, vehicle_id: str) -> None:
        self.finished.pop(vehicle_id, None)
        self.journeys.end(vehicle_id)
        trip = self.trips.pop(vehicle_id, None)
        if trip is not None:
            self.dispatch.dismiss(trip)


def _refuse_with_stops(has_limits: bool) -> None:
    if has_limits:
        words = "a trip with limits or prefer cannot also have stops, an order or parking"
        raise InputError("unsupported", words)
