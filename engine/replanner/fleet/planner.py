"""The heart of the product: events go in, work is done in slices, and answers come out."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from replanner.errors import InputError
from replanner.fleet.answers import Eta, Reason, Route
from replanner.fleet.dispatch import Dispatch
from replanner.fleet.profiles import Avoid, Vehicle
from replanner.fleet.settings import Settings
from replanner.fleet.tracking import Move
from replanner.fleet.trip import Trip
from replanner.fleet.wishes import Preference
from replanner.roads.network import Network
from replanner.roads.places import Place
from replanner.search.states import NO_ARC
from replanner.traffic.sources import TrafficResult
from replanner.traffic.updates import Update, UpdateColumns

_CAR, _NOTHING, _DEFAULTS = Vehicle(), Avoid(), Settings()


class Planner:
    """Keeps the routes of a fleet good while traffic changes.

    The four events only take note; `work` and `settle` do the planning. An event that raises
    `InputError` has changed nothing. `now` is in seconds on any one clock. It matters only for
    reports that expire and for `Route.since`. A planner is for one thread at a time.
    """

    def __init__(self, network: Network, settings: Settings = _DEFAULTS) -> None:
        self.network, self.settings = network, settings
        self.dispatch = Dispatch(network, settings)
        self.trips: dict[str, Trip] = {}
        self.finished: dict[str, Route] = {}
        """The last route of each vehicle whose trip is over."""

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
        destination: Place,
        *,
        request_id: str | None = None,
        vehicle: Vehicle = _CAR,
        avoid: Avoid = _NOTHING,
        steps: bool = False,
        limits: Mapping[str, float] | None = None,
        prefer: Preference = "fastest",
        now: float = 0.0,
    ) -> None:
        """Start or replace a trip. Repeating its `request_id` only asks for the present route."""
        dispatch = self.dispatch
        if request_id is not None and self._repeat(vehicle_id, request_id):
            return
        if vehicle_id not in self.trips and len(self.trips) >= self.settings.max_vehicles:
            message = f"{len(self.trips)} vehicles are on a trip, which is the limit (max_vehicles)"
            raise InputError("too_many_vehicles", message)
        profile = dispatch.profiles.get(vehicle, avoid)
        wish = dispatch.constrained.wish(limits, prefer)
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

    def position(
        self, vehicle_id: str, place: Place, *, speed_kmh: float | None = None, now: float = 0.0
    ) -> None:
        """Tell where a vehicle is. After its trip has ended, this does nothing."""
        if speed_kmh is not None and not 0 <= speed_kmh < math.inf:
            raise InputError("bad_value", f"speed_kmh must be 0 or more, not {speed_kmh:g}")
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
        trip = self._live_trip(vehicle_id)
        if trip is not None:
            route = self.dispatch.outbox.cancelled(trip)
            self._end(vehicle_id)
            self.finished[vehicle_id] = route

    def forget(self, vehicle_id: str) -> None:
        """Free all that is kept of a vehicle, silently. Its revisions still rise if it returns."""
        self._end(vehicle_id)
        self.dispatch.outbox.forget(vehicle_id)

    def resend(self, vehicle_id: str) -> None:
        """Have a vehicle's present route sent again, under the same revision."""
        trip = self._live_trip(vehicle_id)
        if trip is None:
            self.dispatch.outbox.answers.append(replace(self.finished[vehicle_id], since=None))
        else:
            trip.asked_again = True
            self.dispatch.doubt(trip, math.inf)

    def work(self, now: float = 0.0) -> list[Route | Eta]:
        """Do one bounded slice of the most urgent work, and return the answers that are ready."""
        self.dispatch.work(now)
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
        return not (dispatch.backlog or dispatch.outbox.answers) and dispatch.live.settled

    @property
    def next_expiry(self) -> float:
        """When a settled planner next needs `work` if no event comes; infinite if never."""
        return self.dispatch.live.sources.reports.next_expiry

    def _repeat(self, vehicle_id: str, request_id: str) -> bool:
        last = self.trips.get(vehicle_id) or self.finished.get(vehicle_id)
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
        trip = self.trips.pop(vehicle_id, None)
        if trip is not None:
            self.dispatch.dismiss(trip)
