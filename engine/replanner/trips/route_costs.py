"""Kernels that add up a route's cost, including the parts of arcs at its start and its end."""

from typing import Any

import numpy as np

from replanner.jit import NO, inline, inner, kernel, signed, unsigned
from replanner.roads.pieces import piece_range
from replanner.search.costs import (
    Costs,
    Driver,
    arc_cost,
    cost_up_to,
    part_cost,
    piece_cost,
    plus,
    share_of_cost,
    turn_cost,
)
from replanner.search.states import NO_ARC
from replanner.trips.table import NO_FLOOR, Trips
from replanner.units import INFINITY, Int32s, Int64s, Records


@inner
def path_cost(
    costs: Costs,
    driver: Driver,
    arcs: Int32s,
    on_arc: bool,
    start_share: float,
    end_share: float,
    escape: int,
) -> int:
    """With `on_arc` the path begins beyond its first arc's turn. So many arcs are its `escape`."""
    total, end = 0, len(arcs)
    lead = min(max(escape, signed(on_arc)), end)
    for i in range(lead):
        arc, begin, up_to = (
            signed(arcs[i]),
            start_share * (i == 0),
            end_share if i == end - 1 else 1.0,
        )
        turn_ms = 0 if on_arc and i == 0 else turn_cost(costs, driver, arc)
        total = plus(total + turn_ms, part_cost(costs, driver, arc, begin, up_to, i < escape))
    if end > lead and end_share < 1:
        end -= 1
        total += cost_up_to(costs, driver, signed(arcs[end]), end_share)
    highest = total
    if driver.is_slower:
        for i in range(unsigned(lead), unsigned(end)):
            total = plus(min(total, INFINITY), arc_cost(costs, driver, arcs[i]))
    else:  # With no branch, many loads are under way at once. Only a closed path can overflow.
        for i in range(unsigned(lead), unsigned(end)):
            cost_ms = costs.live_ms[unsigned(arcs[i])]
            total, highest = total + cost_ms, highest | cost_ms
    return INFINITY if highest >= INFINITY else min(total, INFINITY)


@kernel
def cost_of_path(
    costs: Costs,
    drivers: Records,
    arcs: Int32s,
    on_arc: bool,
    start_share: float,
    end_share: float,
    escape: int,
) -> int:
    """`path_cost` for Python to call, with one `DRIVER` record."""
    return path_cost(costs, drivers[0], arcs, on_arc, start_share, end_share, escape)


@inline
def forget_bound(trip: Any) -> None:
    trip.bound_ms, trip.floor_version, trip.search_done = 0, NO_FLOOR, False


@inline
def recost(costs: Costs, trips: Trips, slot: int) -> None:
    """Bring a trip's cost up to date, and release it from held arcs if one of them has closed."""
    trip = trips.trip[slot]
    for i in range(trip.first + max(trip.escape, signed(trip.on_arc)), trip.first + trip.held):
        if costs.live_ms[trips.routes[i]] >= INFINITY:
            trip.held = trip.escape * (trip.escape > trip.on_arc)
            forget_bound(trip)
    trip.cost_ms = INFINITY
    if trip.complete:
        arcs, driver = trips.routes[trip.first : trip.end], trips.driver[slot]
        cost_ms = path_cost(
            costs, driver, arcs, trip.on_arc, trip.start_share, trip.end_share, trip.escape
        )
        trip.cost_ms = plus(cost_ms, trip.turns_round * driver.u_turn_ms)


@inner
def cost_ends(
    costs: Costs, trips: Trips, slot: int, starts: Records, goals: Records
) -> tuple[int, int, int]:
    """Write a trip's starts and goals as `END` records, each with the cost of its part of an arc.

    Returns the cost of a route that needs no search, with the start and goal that give it. Such a
    route stays on one arc, or ends on the last arc of an escape.
    """
    trip, driver = trips.trip[slot], trips.driver[slot]
    for j in range(trip.goal_count):
        goal = trips.goals[slot, j]
        goals[j].vertex, goals[j].cost_ms = goal.vertex, goal_cost(costs, driver, goal)
    direct = (INFINITY, 0, 0)
    if trip.held:
        held = trips.routes[trip.first : trip.first + trip.held]
        u_turn_ms = trips.starts[slot, 0].turns_round * driver.u_turn_ms
        held_ms = path_cost(costs, driver, held, trip.on_arc, trip.start_share, 1.0, trip.escape)
        starts[0].vertex, starts[0].cost_ms = costs.graph.head[held[-1]], plus(held_ms, u_turn_ms)
        for j in range(trip.goal_count if trip.escape == trip.held else 0):
            goal = trips.goals[slot, j]
            if goal.arc == held[-1]:
                cost_ms = path_cost(
                    costs, driver, held, trip.on_arc, trip.start_share, goal.share, trip.escape
                )
                direct = (plus(cost_ms, u_turn_ms), 0, j)
        return direct
    for i in range(trip.start_count):
        start = trips.starts[slot, i]
        starts[i].vertex, starts[i].cost_ms = start.vertex, start_cost(costs, driver, start, 1.0)
        for j in range(trip.goal_count):
            goal = trips.goals[slot, j]
            if goal.arc == start.arc != NO_ARC and goal.share >= start.share:
                cost_ms = start_cost(costs, driver, start, goal.share)
                if cost_ms < direct[0]:
                    direct = (cost_ms, i, j)
    return direct


@inline
def start_cost(costs: Costs, driver: Driver, start: Any, share: float) -> int:
    """From a `PLACE` along its arc, if it has one, up to a share of that."""
    if start.arc == NO_ARC:
        return 0
    return plus(
        start.turns_round * driver.u_turn_ms,
        part_cost(costs, driver, signed(start.arc), start.share, share, NO),
    )


@inline
def goal_cost(costs: Costs, driver: Driver, goal: Any) -> int:
    """From a `PLACE`'s vertex to the place."""
    return 0 if goal.arc == NO_ARC else cost_up_to(costs, driver, signed(goal.arc), goal.share)


@kernel
def piece_times_ms(
    costs: Costs, drivers: Records, arcs: Int32s, on_arc: bool, start_share: float, end_share: float
) -> Int64s:
    """The time that a path spends on each of its pieces, with the turn onto it.

    A closed one counts at free flow.
    """
    graph, driver, count = costs.graph, drivers[0], 0
    for arc in arcs:
        count += graph.span[arc].end - graph.span[arc].first
    times, count = np.empty(count, np.int64), 0
    for i, arc in enumerate(arcs):
        begin, end = start_share if i == 0 else 0.0, end_share if i == len(arcs) - 1 else 1.0
        turn_ms = 0 if on_arc and i == 0 else turn_cost(costs, driver, arc)
        first, last = piece_range(graph.span, graph.pieces, arcs, i, start_share, end_share)
        for piece in range(first, last):
            cost_ms = costs.piece_ms[piece]
            cost_ms = cost_ms if cost_ms < INFINITY else graph.pieces[piece].free_ms
            cost_ms = piece_cost(graph, driver, arc, piece, cost_ms)
            times[count] = turn_ms + share_of_cost(graph.pieces, piece, cost_ms, begin, end)
            count, turn_ms = count + 1, 0
    return times[:count]
