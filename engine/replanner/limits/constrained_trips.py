"""Looks after the trips that have limits or keep to main roads, on behalf of the fleet.

They share the table, the tracking and the lower bounds of all trips. What differs is their search,
and that a route which breaks a limit counts as closed.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial

import numpy as np

from replanner.errors import InputError
from replanner.fleet.bounds import raise_bounds, recost_all
from replanner.fleet.searcher import Searcher, SearchSlice
from replanner.hierarchy.floor import Floor
from replanner.hierarchy.potentials import Potentials, blank_potentials
from replanner.limits.constraints import PREFERENCES, Constraints
from replanner.limits.consumption import ConsumptionMeter
from replanner.limits.limits import Limits
from replanner.limits.main_roads import LevelGraph, level_search
from replanner.limits.passes import LimitSearch, SharedWorkspace
from replanner.limits.problem import NO_ARCS, TripProblem, present_route
from replanner.limits.resources import Resources
from replanner.messages.limits import LimitUse, Preference
from replanner.roads.network import Network
from replanner.roads.pieces import over_pieces
from replanner.search.costs import Costs
from replanner.search.states import Workspace, blank_workspace
from replanner.tracking.moves import Move
from replanner.tracking.tracker import Position, Tracker
from replanner.traffic.live import LiveTraffic
from replanner.trips.table import NO_FLOOR, TripTable
from replanner.trips.trip import Trip
from replanner.units import INFINITY, Floats, Int32s, Int64s, UInt8s


class ConstrainedTrips:
    """This is the fleet's `ConstrainedSearch`, which says what most of its methods are for."""

    def __init__(
        self,
        network: Network,
        live: LiveTraffic,
        table: TripTable,
        tracker: Tracker,
        searcher: Searcher,
        max_labels: int,
    ) -> None:
        self._network, self._live, self._table, self._tracker = network, live, table, tracker
        self._thresholds, self._counts = searcher.thresholds, searcher.counts
        self._max_labels = max_labels
        self._by_slot: dict[int, Constraints] = {}
        self._own_floor: tuple[int, Floor] | None = None
        live.on_criterion = self._on_criterion

    @property
    def has_trips(self) -> bool:
        return bool(self._by_slot)

    @cached_property
    def resources(self) -> Resources:
        return Resources(self._network)

    def constraints(
        self, limits: Mapping[str, float] | None, prefer: Preference
    ) -> Constraints | None:
        """Check what a request asks for. None if it is only the fastest route."""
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
            return Constraints(prefer, None)
        if not limits:
            raise InputError("bad_value", "slack is slack within limits: give some")
        try:
            return Constraints(prefer, Limits(self.resources, limits))
        except InputError as error:
            raise InputError(error.code, f"limits: {error}") from None

    def add(self, trip: Trip, constraints: Constraints) -> None:
        trip.is_constrained, self._by_slot[trip.slot] = True, constraints
        self._table.trips.trip[trip.slot]["always_search"] = constraints.prefer == "slack"

    def remove(self, trip: Trip) -> None:
        self._by_slot.pop(trip.slot).end_search()

    def limits_of(self, trip: Trip) -> Limits | None:
        return self._by_slot[trip.slot].limits if trip.is_constrained else None

    def track(self, trip: Trip, position: Position) -> Move:
        constraints, table = self._by_slot[trip.slot], self._table
        if constraints.limits is None:
            return self._tracker.track(self._costs(), trip, position)
        costs = self._costs()
        if (reported := self._live.reported) is not None:  # Nobody spends time on a toll.
            own = reported.present
            costs = costs._replace(live_ms=own.arc_ms, piece_ms=own.piece_ms, delay_ms=own.delay_ms)
        meter = ConsumptionMeter(costs, table.trips, trip.slot, constraints.limits)
        move = self._tracker.track(self._costs(), trip, position)
        constraints.moves += move is not Move.STAYED
        if move is Move.ADVANCED:
            meter.advanced(table.trips)
        elif move is Move.LEFT:
            meter.left(table.trips, self._network.copies, self.resources, self.floor())
        return move

    def on_times(self, fell: bool) -> None:
        """A faster road may bring a route within a limit on time, where there was none."""
        if fell:
            self._invalidate(lambda limits: "travel_time_s" in limits.given, np.inf)
            for constraints in self._by_slot.values():
                constraints.invalidations += 1

    def check_limits(self, slots: Int64s) -> None:
        for slot in self._by_slot.keys() & slots.tolist():
            self._check_limits(slot)

    def bar_route(self, trip: Trip, is_barred: bool) -> None:
        self._by_slot[trip.slot].route_is_barred = is_barred
        self._check_limits(trip.slot)

    def limits_used(
        self, trip: Trip, has_route: bool, time_ms: int | None = None
    ) -> dict[str, LimitUse] | None:
        constraints = self._by_slot[trip.slot]
        if (limits := constraints.limits) is None:
            return None
        if not has_route:
            return limits.report(None, constraints.best_possible)
        route = present_route(self._table.trips, trip.slot)
        route = route if time_ms is None else route._replace(time_ms=time_ms)
        return limits.report(limits.usage(route), {})

    def needs_plain_search(self, trip: Trip) -> bool:
        return self._by_slot[trip.slot].is_plain

    def is_long(self, trip: Trip) -> bool:
        return self._by_slot[trip.slot].is_long

    def has_impossible_limit(self, trip: Trip) -> bool:
        return bool(self._by_slot[trip.slot].best_possible)

    def end_search(self, trip: Trip) -> None:
        self._by_slot[trip.slot].end_search()

    def search(self, trip: Trip) -> SearchSlice:
        constraints = self._by_slot[trip.slot]
        if constraints.slices is None:
            constraints.best_possible = {}
            if constraints.limits is None:
                constraints.slices = self._keep_to_main_roads(trip, constraints)
            else:
                constraints.slices = LimitSearch(
                    self._shared, constraints, constraints.limits, partial(self._problem, trip)
                ).slices()
        before = self._counts.expansions
        arcs = next(constraints.slices)
        constraints.route_is_barred &= not len(arcs)
        record = self._table.trips.trip[trip.slot]
        if record["search_done"]:
            constraints.end_search()
        if record["cost_ms"] < INFINITY:
            raise_bounds(self._costs(), self._table.trips, self.floor(), np.array([trip.slot]))
            record["bound_ms"] = max(record["bound_ms"], 1)
        return SearchSlice(trip, self._counts.expansions - before, arcs)

    def floor(self) -> Floor:
        """The fleet's floor. If its heuristic uses none, one is made anew after each change."""
        live = self._live
        if live.floor is not None:
            return live.floor
        if self._own_floor is None or self._own_floor[0] != live.version:
            floor = live.new_floor()
            floor.version = live.version
            self._own_floor = (live.version, floor)
        return self._own_floor[1]

    @cached_property
    def _shared(self) -> SharedWorkspace:
        return SharedWorkspace(
            self.resources, self.floor, self._thresholds.share, self._max_labels, self._counts
        )

    @cached_property
    def _level_workspace(self) -> tuple[UInt8s, Potentials, Workspace]:
        network, graph = self._network, self._network.graph
        assert network.roads.level is not None
        return (
            over_pieces(np.maximum, graph.span, network.roads.level[graph.pieces["segment"]]),
            blank_potentials(network.vertex_count, self.floor().height),
            blank_workspace(network.vertex_count, 0),
        )

    def _keep_to_main_roads(self, trip: Trip, constraints: Constraints) -> Iterator[Int32s]:
        problem, floor = self._problem(trip), self.floor()
        candidate = problem.direct()
        if candidate is None:
            level, potentials, work = self._level_workspace
            level_graph = LevelGraph(
                problem.costs,
                problem.drivers,
                level,
                floor.hierarchy,
                floor.metric,
                potentials,
                work,
            )
            path, expansions = level_search(level_graph, problem.starts, problem.goals)
            self._counts.expansions += expansions
            candidate = path and problem.candidate(*path)
        constraints.is_plain = candidate is None
        problem.record["search_done"] = candidate is not None
        yield (
            problem.take(candidate)
            if candidate and candidate.route.time_ms < problem.enough_ms
            else NO_ARCS
        )

    def _problem(self, trip: Trip) -> TripProblem:
        recost_all(self._costs(), self._table.trips, np.array([trip.slot]))
        self._check_limits(trip.slot)
        return TripProblem(self._costs(), self._table.trips, self._thresholds, trip.slot)

    def _costs(self) -> Costs:
        graph, live = self._network.graph, self._live
        return Costs(graph, *live.arrays, live.stamp, live.version, self._table.bans)

    def _check_limits(self, slot: int) -> None:
        trips = self._table.trips
        record = trips.trip[slot]
        limits = self._by_slot[slot].limits if record["cost_ms"] < INFINITY else None
        if self._by_slot[slot].route_is_barred or (
            limits and not limits.allows(limits.usage(present_route(trips, slot)))
        ):
            record["cost_ms"], record["search_done"] = INFINITY, False

    def _on_criterion(self, row: int, segments: Int64s, values: Floats, since: float) -> None:
        if self.resources.change(row, segments, values):
            self._invalidate(lambda limits: any(c.row == row for c in limits.criteria), since)

    def _invalidate(self, is_concerned: Callable[[Limits], bool], since: float) -> None:
        """Drop what has been proven about the trips whose limits a change concerns."""
        for slot, constraints in self._by_slot.items():
            if constraints.limits and is_concerned(constraints.limits):
                constraints.invalidations += 1
                constraints.best_possible = {}
                record = self._table.trips.trip[slot]
                record["bound_ms"], record["floor_version"] = 0, NO_FLOOR
                record["search_done"], record["since"] = False, min(record["since"], since)
                self._table.needs_review[slot] = True
