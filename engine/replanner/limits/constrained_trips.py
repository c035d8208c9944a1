"""The trips that have limits or keep to main roads.

They share the table, the tracking and the proofs of all trips. What differs is their search, and
that a route which breaks a limit counts as closed.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial

import numpy as np

from replanner.errors import InputError
from replanner.fleet.bounds import Gains, raise_bounds, recost_all
from replanner.fleet.searcher import SearchCounts, Turn
from replanner.hierarchy.floor import Floor
from replanner.hierarchy.potentials import Potentials, blank_potentials
from replanner.limits.constraints import PREFERENCES, Preference, Wish
from replanner.limits.limits import Limits, LimitUse
from replanner.limits.main_roads import Terrain, level_search
from replanner.limits.passes import Examination, Workshop
from replanner.limits.problem import NO_ARCS, Posed, present_route
from replanner.limits.resources import Burdens
from replanner.roads.network import Network
from replanner.search.costs import Costs
from replanner.search.states import Workspace, blank_workspace
from replanner.settings import Settings
from replanner.traffic.live import LiveTraffic
from replanner.trips.table import NO_FLOOR, Table
from replanner.trips.trip import Trip
from replanner.units import INFINITY, Floats, Int32s, Int64s, UInt8s


class Constrained:
    def __init__(
        self,
        network: Network,
        settings: Settings,
        gains: Gains,
        table: Table,
        live: LiveTraffic,
        costs: Callable[[], Costs],
        counts: SearchCounts,
    ) -> None:
        self.trips: dict[int, Trip] = {}
        self._network, self._settings, self._gains = network, settings, gains
        self._table, self._live, self._costs, self._counts = table, live, costs, counts
        self._own_floor: tuple[int, Floor] | None = None

    @cached_property
    def burdens(self) -> Burdens:
        return Burdens(self._network)

    def wish(self, limits: Mapping[str, float] | None, prefer: Preference) -> Wish | None:
        if not limits and prefer == "fastest":
            return None
        if prefer not in PREFERENCES:
            raise InputError(
                "bad_value", f"prefer must be fastest, slack or main_roads, not {prefer!r}"
            )
        if prefer == "main_roads":
            if limits:
                raise InputError(
                    "bad_value", "main_roads takes no limits: limit level_cost instead"
                )
            if self._network.roads.level is None:
                raise InputError("bad_value", "main_roads needs road levels: add a level column")
            return Wish(prefer, None)
        if not limits:
            raise InputError("bad_value", "slack is slack within limits: give some")
        try:
            return Wish(prefer, Limits(self.burdens, limits))
        except InputError as error:
            raise InputError(error.code, f"limits: {error}") from None

    def admit(self, trip: Trip, wish: Wish) -> None:
        self.trips[trip.slot] = trip
        self._table.trips.trip[trip.slot]["always_due"] = wish.prefer == "slack"

    def on_times(self, fell: bool) -> None:
        """A faster road may bring a route within a limit on time, where there was none."""
        if fell:
            self._void(lambda limits: "travel_time_s" in limits.given, np.inf)
            for trip in self.trips.values():
                assert trip.wish is not None
                trip.wish.voids += 1

    def on_criterion(self, row: int, arcs: Int64s, values: Floats, since: float) -> None:
        if self.burdens.change(row, arcs, values):
            self._void(lambda limits: any(c.row == row for c in limits.criteria), since)

    def check_limits(self, slots: Int64s) -> None:
        """Of trips that have just been recosted."""
        for slot in self.trips.keys() & slots.tolist():
            self._check_limits(self.trips[slot])

    def report(self, trip: Trip, has_route: bool) -> dict[str, LimitUse] | None:
        if trip.wish is None or (limits := trip.wish.limits) is None:
            return None
        if not has_route:
            return limits.report(None, trip.wish.least)
        return limits.report(limits.borne(present_route(self._table.trips, trip.slot)), {})

    def turn(self, trip: Trip, wish: Wish) -> Turn:
        if wish.turns is None:
            wish.least = {}
            if wish.limits is None:
                wish.turns = self._keep_to_main_roads(trip, wish)
            else:
                wish.turns = Examination(
                    self._workshop, wish, wish.limits, partial(self._pose, trip)
                ).turns()
        before = self._counts.expansions
        arcs = next(wish.turns)
        record = self._table.trips.trip[trip.slot]
        if record["resting"]:
            wish.end_examination()
        if record["cost_ms"] < INFINITY:
            raise_bounds(self._costs(), self._table.trips, self.floor(), np.array([trip.slot]))
            record["bound_ms"] = max(record["bound_ms"], 1)
        return Turn(trip, self._counts.expansions - before, arcs)

    def floor(self) -> Floor:
        """The fleet's, or with another heuristic one that is made anew after each change."""
        live = self._live
        if live.floor is not None:
            return live.floor
        if self._own_floor is None or self._own_floor[0] != live.version:
            floor = live.new_floor()
            floor.version = live.version
            self._own_floor = (live.version, floor)
        return self._own_floor[1]

    @cached_property
    def _workshop(self) -> Workshop:
        return Workshop(self.burdens, self.floor, self._settings, self._counts)

    @cached_property
    def _level_room(self) -> tuple[UInt8s, Potentials, Workspace]:
        network = self._network
        assert network.roads.level is not None
        return (
            network.roads.level[network.copies.segment],
            blank_potentials(network.vertex_count, self.floor().height),
            blank_workspace(network.vertex_count, 0),
        )

    def _keep_to_main_roads(self, trip: Trip, wish: Wish) -> Iterator[Int32s]:
        posed, floor = self._pose(trip), self.floor()
        offer = posed.direct()
        if offer is None:
            level, potentials, work = self._level_room
            terrain = Terrain(
                posed.costs, posed.drivers, level, floor.hierarchy, floor.metric, potentials, work
            )
            path, expansions = level_search(terrain, posed.starts, posed.goals)
            self._counts.expansions += expansions
            offer = path and posed.offer(*path)
        wish.is_plain = offer is None
        posed.record["resting"] = offer is not None
        yield posed.take(offer) if offer and offer.route.time_ms < posed.enough_ms else NO_ARCS

    def _pose(self, trip: Trip) -> Posed:
        recost_all(self._costs(), self._table.trips, np.array([trip.slot]))
        self._check_limits(trip)
        return Posed(self._costs(), self._table.trips, self._gains, trip.slot)

    def _check_limits(self, trip: Trip) -> None:
        trips = self._table.trips
        record = trips.trip[trip.slot]
        limits = trip.wish.limits if trip.wish and record["cost_ms"] < INFINITY else None
        if limits and not limits.allows(limits.borne(present_route(trips, trip.slot))):
            record["cost_ms"], record["resting"] = INFINITY, False

    def _void(self, is_concerned: Callable[[Limits], bool], since: float) -> None:
        for slot, trip in self.trips.items():
            if trip.wish is not None and trip.wish.limits and is_concerned(trip.wish.limits):
                trip.wish.voids, trip.wish.least = trip.wish.voids + 1, {}
                record = self._table.trips.trip[slot]
                record["bound_ms"], record["floor_version"], record["resting"] = 0, NO_FLOOR, False
                record["since"] = min(record["since"], since)
                self._table.in_doubt[slot] = True
