"""Checking what is asked of a trip with stops, and placing it on the map."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import get_args

from replanner.errors import InputError
from replanner.messages.stops import MOST_STOPS, Errand, Order, Parking, Stop
from replanner.roads.network import Network
from replanner.roads.places import Edge, MapId, Place, Point
from replanner.stops.trip import Call, Journey
from replanner.tracking.locator import End, Ends, Origin, Site
from replanner.trips.profiles import Profile
from replanner.trips.trip import Trip


class Drafts:
    """What raises `InputError` here has changed nothing."""

    def __init__(self, network: Network, ends: Ends, has_car_parks: bool) -> None:
        self._network, self._ends, self._has_car_parks = network, ends, has_car_parks

    def new(
        self,
        vehicle_id: str,
        request_id: str | None,
        profile: Profile,
        steps: bool,
        errand: Errand,
        now: float,
    ) -> Journey:
        _require_order(errand.order)
        if errand.destination is None and not errand.stops:
            raise InputError("bad_value", "destination: a trip needs one, or at least one stop")
        with _naming("origin"):
            origin = self._ends.origin(errand.origin, profile)
        stops, destination = self._stops(errand.stops, profile, "stops"), None
        if errand.destination is not None:
            with _naming("destination"):
                destination = self._call(errand.destination, None, profile)
        how = profile, steps, errand.order, errand.parking
        return Journey(vehicle_id, request_id, *how, stops, destination, origin, now)

    def amend(
        self, journey: Journey, add: Sequence[Stop], remove: Collection[MapId], order: Order | None
    ) -> bool:
        """Whether that changes anything. A stop to remove may just have been visited."""
        for index, stop in enumerate(add):
            if stop.id is None:
                raise InputError("bad_value", f"add[{index}]: a stop that is added needs an id")
        order, removed = order or journey.order, set(remove)
        _require_order(order)
        stops = {name: call for name, call in journey.stops.items() if name not in removed}
        stops |= self._stops(add, journey.profile, "add")
        _require_few(stops, "add")
        changed = (stops, order) != (journey.stops, journey.order)
        journey.stops, journey.order = stops, order
        return changed

    def _stops(
        self, stops: Sequence[Stop | Place], profile: Profile, field: str
    ) -> dict[MapId, Call]:
        _require_few(stops, field)
        calls: dict[MapId, Call] = {}
        for index, stop in enumerate(stops):
            stop_id = stop.id if isinstance(stop, Stop) and stop.id is not None else index
            with _naming(f"{field}[{index}]"):
                if stop_id in calls:
                    raise InputError("bad_value", f"another stop has the id {stop_id!r}")
                calls[stop_id] = self._call(stop, stop_id, profile)
        return calls

    def _call(self, given: Stop | Place, stop_id: MapId | None, profile: Profile) -> Call:
        stop = given if isinstance(given, Stop) else Stop(given)
        if stop.park_within_m is not None and not self._has_car_parks:
            words = "park_within_m needs car parks, and none are loaded (serve --car-parks)"
            raise InputError("no_car_parks", words)
        site = self._ends.site(stop.place, profile)
        return Call(stop_id, site, self._point(stop.place), stop.park_within_m, stop.dwell_s)

    def _point(self, place: Place) -> Point | None:
        roads, lookup = self._network.roads, self._network.lookup
        if isinstance(place, Point):
            return Point(place.lat, place.lon)
        if roads.lat is None or roads.lon is None:
            return None
        is_edge = isinstance(place, Edge)
        node = roads.head[lookup.edge(str(place.id))] if is_edge else lookup.node(place.id)
        return Point(float(roads.lat[node]), float(roads.lon[node]))


def around(trip: Trip, origin: Origin, now: float) -> Journey:
    """A plain trip as one that can have stops."""
    destination = Call(None, Site([End(trip.goals[0].vertex)], trip.goals))
    how = trip.vehicle_id, trip.request_id, trip.profile, trip.wants_steps
    return Journey(*how, "given", Parking(), {}, destination, origin, now, cause="stops")


@contextmanager
def _naming(field: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(error.code, f"{field}: {error}") from None


def _require_few(stops: Collection[object], field: str) -> None:
    if len(stops) > MOST_STOPS:
        words = f"{field}: a trip may have {MOST_STOPS} stops, and this would have {len(stops)}"
        raise InputError("too_many_stops", words)


def _require_order(order: Order) -> None:
    if order not in get_args(Order):
        raise InputError("bad_value", f"order must be given or best, not {order!r}")
