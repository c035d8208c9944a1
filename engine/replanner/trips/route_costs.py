"""Kernels that add up a route's cost, including the parts of arcs at its start and its end."""

from typing import Any

import numpy as np

from replanner.jit import inline, inner, kernel, unsigned
from replanner.search.costs import Costs, Driver, arc_cost, at_own_pace
from replanner.search.states import NO_ARC
from replanner.trips.table import NO_FLOOR, Trips
from replanner.units import INFINITY, Int32s, Int64s, Records


@inline
def _part(cost_ms: int, begin: float, end: float) -> int:
    """Rounded so that the parts of an arc add up to it."""
    if cost_ms >= INFINITY:
        return INFINITY
    return int(cost_ms * end + 0.5) - int(cost_ms * begin + 0.5)


@inline
def _own_arc_cost(costs: Costs, driver: Driver, arc: int) -> int:
    """A vehicle may drive off a closed road, at free flow."""
    live_ms = costs.live_ms[arc]
    return at_own_pace(
        costs, driver, arc, live_ms if live_ms < INFINITY else costs.graph.free_ms[arc]
    )


@inner
def path_cost(
    costs: Costs, driver: Driver, arcs: Int32s, on_arc: bool, start_share: float, end_share: float
) -> int:
    if len(arcs) == 0:
        return 0
    last = len(arcs) - 1
    total = 0
    if on_arc:
        own_ms = _own_arc_cost(costs, driver, arcs[0])
        total = _part(own_ms, start_share, end_share if last == 0 else 1.0)
    if last > 0 or not on_arc:
        total += _part(arc_cost(costs, driver, arcs[last]), 0.0, end_share)
    for i in range(unsigned(on_arc), unsigned(last)):
        if total >= INFINITY:
            break
        total += arc_cost(costs, driver, arcs[i])
    return min(total, INFINITY)


@inline
def forget_bound(trip: Any) -> None:
    trip.bound_ms, trip.floor_version, trip.search_done = 0, NO_FLOOR, False


@inline
def recost(costs: Costs, trips: Trips, slot: int) -> None:
    """Bring a trip's cost up to date, and release it from held arcs if one of them has closed."""
    trip = trips.trip[slot]
    for i in range(trip.first + trip.on_arc, trip.first + trip.held):
        if costs.live_ms[trips.routes[i]] >= INFINITY:
            trip.held = 0
            forget_bound(trip)
    trip.cost_ms = INFINITY
    if trip.complete:
        arcs, driver = trips.routes[trip.first : trip.end], trips.driver[slot]
        trip.cost_ms = path_cost(costs, driver, arcs, trip.on_arc, trip.start_share, trip.end_share)


@inner
def cost_ends(
    costs: Costs, trips: Trips, slot: int, starts: Records, goals: Records
) -> tuple[int, int, int]:
    """Write a trip's starts and goals as `END` records, each with the cost of its part of an arc.

    Returns the cost of staying on one arc all the way, with the start and goal that give it.
    """
    trip, driver = trips.trip[slot], trips.driver[slot]
    for j in range(trip.goal_count):
        goal = trips.goals[slot, j]
        goals[j].vertex, goals[j].cost_ms = goal.vertex, 0
        if goal.arc != NO_ARC:
            goals[j].cost_ms = _part(arc_cost(costs, driver, goal.arc), 0.0, goal.share)
    direct = (INFINITY, 0, 0)
    if trip.held:
        held = trips.routes[trip.first : trip.first + trip.held]
        starts[0].vertex = costs.graph.head[held[-1]]
        starts[0].cost_ms = path_cost(costs, driver, held, trip.on_arc, trip.start_share, 1.0)
        return direct
    for i in range(trip.start_count):
        start = trips.starts[slot, i]
        starts[i].vertex, starts[i].cost_ms = start.vertex, 0
        if start.arc != NO_ARC:
            own_ms = _own_arc_cost(costs, driver, start.arc)
            starts[i].cost_ms = _part(own_ms, start.share, 1.0)
            for j in range(trip.goal_count):
                goal = trips.goals[slot, j]
                if goal.arc == start.arc and goal.share >= start.share:
                    cost_ms = _part(own_ms, start.share, goal.share)
                    if cost_ms < direct[0]:
                        direct = (cost_ms, i, j)
    return direct


@kernel
def arc_times_ms(costs: Costs, trips: Trips, slot: int) -> Int64s:
    """The time spent on each arc of a trip's route."""
    trip = trips.trip[slot]
    times = np.empty(trip.end - trip.first, np.int64)
    for i in range(trip.first, trip.end):
        on_arc, end_share = (
            trip.on_arc and i == trip.first,
            trip.end_share if i == trip.end - 1 else 1.0,
        )
        arc = trips.routes[i : i + 1]
        times[i - trip.first] = path_cost(
            costs, trips.driver[slot], arc, on_arc, trip.start_share, end_share
        )
    return times
