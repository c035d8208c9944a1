"""The car parks that a trip may use for each of its calls."""

from replanner.errors import InputError
from replanner.messages.stops import Notice, as_driving_ms
from replanner.roads.places import Point
from replanner.stops.matrix.customization import Job
from replanner.stops.parking.directory import CarParks
from replanner.stops.parking.occupancy import Spaces
from replanner.stops.trip import Call, Journey, Option
from replanner.tracking.locator import Ends, Site

_MOST_A_TRIP, _MOST_A_CALL, _LEAST_A_CALL = 240, 24, 3
_FROM_ROAD_M = 150.0
"""A car park farther than this from any road that is open to a vehicle is of no use to it."""
_SNAP_WORK, _POINT_WORK = 300_000, 400
_BEYOND_M, _LOOKED_AT = 1500.0, 200
"""How much farther, and among how many, to look for the nearest where none is in reach."""


class Offers:
    def __init__(self, ends: Ends, car_parks: CarParks | None, spaces: Spaces) -> None:
        self._ends, self._car_parks, self._spaces = ends, car_parks, spaces

    def gather(self, journey: Journey) -> Job[tuple[list[Option], bool]]:
        """Each call's car parks and then its own place, and whether no car park was left out.

        Where a call has too many, it keeps those that weigh least in walking and price.
        """
        calls = journey.calls
        parked = sum(call.park_within_m is not None for call in calls)
        most = min(max(_MOST_A_TRIP // max(parked, 1), _LEAST_A_CALL), _MOST_A_CALL)
        present = {visit.option.key for visit in journey.plan}
        options, complete = [], True
        for call in calls:
            if call.park_within_m is not None:
                count = 0
                for walk_ms, price_ms, lot in (yield from self._ranked(journey, call)):
                    if count >= most and (call, lot) not in present:
                        complete = False
                    elif site := (yield from self._site(journey, lot)):
                        options.append(Option(call, lot, site, walk_ms, price_ms))
                        count += 1
            options.append(Option(call, None, call.site))
        return options, complete

    def no_parking(self, journey: Journey, call: Call) -> Job[Notice]:
        car_parks, point, vicinity = self._car_parks, call.point, call.vicinity
        assert car_parks is not None
        assert point is not None
        assert vicinity is not None
        assert call.park_within_m is not None
        words = f"no car park with room is within a walk of {call.park_within_m:g} m of {call.name}"
        if call.beyond is None:
            wider = car_parks.near(point.lat, point.lon, call.park_within_m + _BEYOND_M)
            straight = car_parks.by_straight_line(point.lat, point.lon, _LOOKED_AT)
            call.beyond = {"on foot": wider.walk_m, "in a straight line": straight}
            yield _POINT_WORK * len(wider.walks.points)
        for how, metres in call.beyond.items():
            for lot, distance_m in metres.items():
                if lot not in vicinity.walk_m and self._is_open(journey, lot):
                    words += f"; the nearest, {lot}, is {distance_m:.0f} m away {how}"
                    return Notice(call.id, "no_parking", words, round(distance_m, 1))
        return Notice(call.id, "no_parking", words)

    def _ranked(self, journey: Journey, call: Call) -> Job[list[tuple[int, int, str]]]:
        if call.vicinity is None:
            assert self._car_parks is not None
            assert call.point is not None
            assert call.park_within_m is not None
            call.vicinity = self._car_parks.near(call.point.lat, call.point.lon, call.park_within_m)
            journey.lots_near |= call.vicinity.walk_m.keys()
            yield _SNAP_WORK + _POINT_WORK * len(call.vicinity.walks.points)
        walk_m = call.vicinity.walk_m
        prices = {lot: self._spaces.price(lot) for lot in walk_m}
        unknown = max([1.0, *filter(None, prices.values())])
        offers = [
            (
                as_driving_ms(journey.parking, walk_m[lot], 0),
                as_driving_ms(journey.parking, 0, unknown if price is None else price),
                lot,
            )
            for lot, price in prices.items()
            if self._is_open(journey, lot)
        ]
        return sorted(offers, key=lambda offer: offer[0] + offer[1])

    def _is_open(self, journey: Journey, lot: str) -> bool:
        access = self._spaces.lots[lot].access
        admitted = access == "public" or (access == "customers" and journey.parking.customers)
        return admitted and self._spaces.has_room(lot, journey.vehicle_id)

    def _site(self, journey: Journey, lot: str) -> Job[Site | None]:
        if lot not in journey.lot_sites:
            own = self._spaces.lots[lot]
            try:
                site = self._ends.site(Point(own.lat, own.lon), journey.profile)
                journey.lot_sites[lot] = site if site.misfit_m <= _FROM_ROAD_M else None
            except InputError:
                journey.lot_sites[lot] = None
            yield _SNAP_WORK
        return journey.lot_sites[lot]
