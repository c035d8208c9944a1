"""The kernel that does one slice of work for each trip of a batch.

A trip is offered three answers, the cheapest first: a shared detour, a pass of AD* along the
floor's path, and an ordinary pass. That is a bounded number of expansions, after which the search
is saved and can be resumed. A slice reads the shared arrays and writes only its own trip's records,
so several batches can run at once.
"""

from typing import Any, NamedTuple

import numpy as np

from replanner.fleet.bounds import GainThresholds, enough_ms, flags_of, worthwhile_ms
from replanner.fleet.descriptions import Descriptions, Labels, describe_routes
from replanner.hierarchy.distances import END
from replanner.hierarchy.order import NONE
from replanner.jit import inline, inner, kernel, signed, unsigned
from replanner.pinning import Pinned
from replanner.search.adstar import (
    DIRECT,
    FOUND,
    PAUSED,
    PROVED,
    Pass,
    Problem,
    best_start,
    improve_path,
    lower_bound,
    rebuild_open,
    trace_path,
)
from replanner.search.chains import ARC_BYTES, complete_chain, load_chain
from replanner.search.costs import Costs, plus
from replanner.search.detours import Detours, take_detour
from replanner.search.floor_pass import floor_distance, follow_floor, open_floor_path
from replanner.search.heuristics import Heuristic, aim
from replanner.search.resume import CONTINUED, REPAIRED, RESTARTED, STARTED, is_enclosed, resume
from replanner.search.states import NO_ARC, Workspace, clear_states, save_states
from replanner.trips.route_costs import cost_ends, path_cost, recost
from replanner.trips.table import Trips
from replanner.units import INFINITY, Int32s, Int64s, Records, UInt8s

_POCKET = 2048
"""The most vertices that the check for an enclosed vehicle visits."""
_DETOUR_WORK = 50
"""What a trip counts as at least, in expansions."""
UNCHANGED = -1
"""In place of the size of a search: the saved one still stands."""

SLICE = np.dtype(
    [
        # Given:
        ("slot", np.int64),
        ("saved_bytes", np.int64),  # Filled in again.
        ("epsilon", np.float64),
        ("patience", np.int64),
        ("try_floor", np.int64),
        ("check_enclosure", np.int64),
        # Filled in:
        ("resumed", np.int64),
        ("ended", np.int64),
        ("expansions", np.int64),
        ("route_length", np.int64),  # Of a route that is worth moving to; 0 with none.
        ("flags", np.int64),  # As `classify` gives them.
    ]
)
DETOURED = RESTARTED + 1
"""In place of how a search was resumed."""


Outputs = tuple[list[UInt8s], Int64s, Int32s, Int64s, Descriptions]
"""Each search's states. Then the slots with new routes, their arcs, counts and descriptions."""


class ThreadContext(NamedTuple):
    """What a thread's slices share for as long as the heuristic stays the same."""

    costs: Costs
    """All but its `version` and `bans`, which change more often."""
    thresholds: GainThresholds
    heuristic: Heuristic
    labels: Labels
    work: Workspace
    detours: Detours
    path: Int32s


@kernel
def search_slices(
    pinned: Pinned,
    version: int,
    bans: Int32s,
    trips: Trips,
    slices: Records,
    saved: UInt8s,
    tactics: tuple[float, int, int],
) -> Outputs:
    """Do as many slices as fit a budget of expansions, which is the last of the `tactics`.

    The others are the share of a search that may be spoiled for a repair, and the margin of a
    detour. `saved` holds the states of all the slices, one after another. A trip that gets a new
    route has all its fields set for it; the caller must still store its arcs.
    """
    starts, goals = np.empty(trips.starts.shape[1], END), np.empty(trips.goals.shape[1], END)
    context, budget = pinned.value, tactics[2]
    costs, work = context.costs, context.work
    costs = Costs(
        costs.graph, costs.live_ms, costs.piece_ms, costs.delay_ms, costs.stamp, version, bans
    )
    slots, counts = np.empty(len(slices), np.int64), np.empty(len(slices), np.int64)
    all_states, total = [], 0
    routes: list[Int32s] = []
    for own in slices:
        states, saved = saved[: own.saved_bytes], saved[own.saved_bytes :]
        own.saved_bytes = _do_slice(context, costs, trips, tactics, own, states, starts, goals)
        all_states.append(work.saved_bytes[: max(own.saved_bytes, 0)].copy())
        if own.route_length:
            slots[len(routes)], counts[len(routes)] = own.slot, own.route_length
            routes.append(context.path[: own.route_length].copy())
            total += own.route_length
        budget -= max(own.expansions, _DETOUR_WORK)
        if budget <= 0:
            break
    arcs, total = np.empty(total, np.int32), 0
    for route in routes:
        for i in range(len(route)):
            arcs[unsigned(total + i)] = route[i]
        total += len(route)
    slots, counts = slots[: len(routes)], counts[: len(routes)]
    descriptions = describe_routes(context.labels, trips.trip, slots, arcs, counts)
    for own in slices[: len(all_states)]:
        own.flags = flags_of(trips.trip[own.slot], context.thresholds, version)
    return all_states, slots, arcs, counts, descriptions


@inner
def _do_slice(
    context: ThreadContext,
    costs: Costs,
    trips: Trips,
    tactics: tuple[float, int, int],
    own: Any,
    saved: UInt8s,
    starts: Records,
    goals: Records,
) -> int:
    """Returns the size of the search, which is in `work.saved_bytes`."""
    slot, work, heuristic = own.slot, context.work, context.heuristic
    trip, memory = trips.trip[slot], trips.memory[slot]
    most_spoiled, margin, _ = tactics
    recost(costs, trips, slot)
    own.resumed, own.ended = CONTINUED, FOUND
    if own.try_floor and trip.complete:
        own.route_length = _detour(context, costs, trips, slot, margin)
        if own.route_length:
            own.resumed = DETOURED
            return UNCHANGED
    direct_ms, start, goal = cost_ends(costs, trips, slot, starts, goals)
    starts, goals = starts[: trip.start_count], goals[: trip.goal_count]
    problem = Problem(costs, trips.driver[slot], starts, goals, direct_ms)
    if own.check_enclosure and is_enclosed(problem, work, _POCKET):
        trip.bound_ms = INFINITY
        return 0
    enough, distance, top = enough_ms(context.thresholds, trip.cost_ms), 0, NONE
    if own.try_floor:
        distance, top = floor_distance(heuristic, starts, goals)
        trip.bound_ms = max(trip.bound_ms, min(distance, direct_ms), 1)
        if min(distance, direct_ms) >= enough:
            own.ended, memory.epsilon = PROVED, 0
            return UNCHANGED

    is_chain, has_chain = memory.is_chain and len(saved) > 0, False
    own.resumed = RESTARTED if len(saved) else STARTED
    if is_chain and not _changed_far_ahead(costs, trips, slot, most_spoiled):
        own.resumed, has_chain = CONTINUED if memory.version == costs.version else REPAIRED, True
    load_chain(problem, work, saved[: len(saved) * has_chain])
    arcs, count, path = work.saved_arcs, signed(NONE), context.path
    if top != NONE and distance <= direct_ms:
        first = open_floor_path(heuristic, starts, goals, top)
        left_ms = distance - starts[first].cost_ms
        count, last, own.expansions = follow_floor(
            problem, heuristic, work, starts[first].vertex, left_ms
        )
        if count != NONE:
            memory.is_chain, memory.version, memory.epsilon = True, costs.version, 0
            own.route_length = _offer(costs, trips, slot, first, last, arcs, count, enough, path)
            clear_states(work)
            return count * ARC_BYTES

    if has_chain:
        complete_chain(problem, work)
    else:
        clear_states(work)
        resumed = resume(problem, work, saved[: len(saved) * (not is_chain)], memory, most_spoiled)
        own.resumed = RESTARTED if is_chain else resumed
    aim(heuristic, starts)
    rebuild_open(work, own.resumed != CONTINUED or own.epsilon != memory.epsilon)
    own.ended, own.expansions = improve_path(
        problem, heuristic, work, Pass(own.epsilon, own.patience, enough)
    )
    trip.bound_ms = max(trip.bound_ms, lower_bound(problem, work), 1)
    memory.is_chain, memory.version = False, costs.version
    memory.epsilon = own.epsilon if own.ended == PAUSED else 0
    g, through = best_start(problem, work)
    if own.ended == FOUND and g < INFINITY:
        if through != DIRECT:
            start = through
            count, goal = trace_path(problem, work, start, arcs)
        own.route_length = _offer(costs, trips, slot, start, goal, arcs, count, enough, path)
    size = save_states(work)
    clear_states(work)
    return size


@inline
def _detour(context: ThreadContext, costs: Costs, trips: Trips, slot: int, margin: int) -> int:
    """Move a trip to a shared detour, if that proves it with half the thresholds to spare.

    Returns the length of the new route, or 0.
    """
    trip, driver = trips.trip[slot], trips.driver[slot]
    count = detour_path(
        costs, context.heuristic, context.detours, trips, slot, margin, context.path
    )
    if count == 0:
        return 0
    cost_ms = path_cost(
        costs,
        driver,
        context.path[:count],
        trip.on_arc,
        trip.start_share,
        trip.end_share,
        trip.escape,
    )
    cost_ms = plus(cost_ms, trip.turns_round * driver.u_turn_ms)
    is_proven = 2 * (cost_ms - trip.bound_ms) < worthwhile_ms(context.thresholds, cost_ms)
    if not is_proven or cost_ms >= enough_ms(context.thresholds, trip.cost_ms):
        return 0
    note_saving(trip, cost_ms)
    return count


@inner
def detour_path(
    costs: Costs,
    heuristic: Heuristic,
    detours: Detours,
    trips: Trips,
    slot: int,
    margin: int,
    path: Int32s,
) -> int:
    """Write a trip's route with a detour round what has changed on it, and return its length.

    A route with changes all along it gets none, and 0.
    """
    trip = trips.trip[slot]
    route = trips.routes[trip.first : trip.end]
    first, end = len(route), 0
    for i in range(len(route) if len(route) > 2 * margin and trip.complete else 0):
        if costs.stamp[costs.graph.tail[unsigned(route[i])]] > trip.proven_version:
            first, end = min(first, i), i + 1
            if end - first > margin:
                return 0
    first = max(first - margin, signed(trip.held), signed(trip.on_arc), trip.escape)
    end = min(end + margin, len(route) - 1) if end else 0
    if first >= end:
        return 0
    return take_detour(costs, trips.driver[slot], heuristic, detours, route, first, end, path)


@inline
def _changed_far_ahead(costs: Costs, trips: Trips, slot: int, most_spoiled: float) -> bool:
    """Whether a cost has changed so far along the route that repairing a chain would not pay."""
    trip = trips.trip[slot]
    near_end = trip.first + int(most_spoiled * (trip.end - trip.first))
    for i in range(trip.end - 1, near_end - 1, -1):
        if costs.stamp[costs.graph.tail[trips.routes[i]]] > trips.memory[slot].version:
            return True
    return False


@inner
def _offer(
    costs: Costs,
    trips: Trips,
    slot: int,
    start: int,
    goal: int,
    middle: Int32s,
    count: int,
    enough: int,
    path: Int32s,
) -> int:
    """Returns the length of the route in `path` if the trip is moved to it, or else 0."""
    length = join_route(trips, slot, start, goal, middle, count, path)
    return length if adopt(costs, trips, slot, start, goal, path[:length], enough) else 0


@inner
def join_route(
    trips: Trips, slot: int, start: int, goal: int, middle: Int32s, count: int, path: Int32s
) -> int:
    """Join the arcs up to the start, so many of the `middle`, and the goal's arc in `path`.

    With a count of `NONE`, the goal is on the first of these parts. Returns the route's length.
    """
    trip = trips.trip[slot]
    length = signed(trip.held)
    for i in range(length):
        path[i] = trips.routes[trip.first + i]
    if length == 0 and trips.starts[slot, start].arc != NO_ARC:
        path[0], length = trips.starts[slot, start].arc, 1
    for i in range(count):
        path[unsigned(length)] = middle[unsigned(i)]
        length += 1
    if count != NONE and trips.goals[slot, goal].arc != NO_ARC:
        path[length] = trips.goals[slot, goal].arc
        length += 1
    return length


@inline
def adopt(
    costs: Costs, trips: Trips, slot: int, start: int, goal: int, arcs: Int32s, enough: int
) -> bool:
    """Make these arcs the trip's route, if it has none or they cost less than `enough`."""
    trip, begin, end = trips.trip[slot], trips.starts[slot, start], trips.goals[slot, goal]
    on_arc, end_share = begin.arc != NO_ARC, 1.0 if end.arc == NO_ARC else end.share
    cost_ms = path_cost(
        costs, trips.driver[slot], arcs, on_arc, begin.share, end_share, trip.escape
    )
    cost_ms = plus(cost_ms, begin.turns_round * trips.driver[slot].u_turn_ms)
    if trip.cost_ms < INFINITY and cost_ms >= enough:
        return False
    note_saving(trip, cost_ms)
    trip.turns_round, trip.complete = begin.turns_round, True
    trip.on_arc, trip.start_share, trip.end_share = on_arc, begin.share, end_share
    return True


@inline
def note_saving(trip: Any, cost_ms: int) -> None:
    saved_ms = trip.cost_ms - cost_ms if trip.cost_ms < INFINITY else INFINITY
    trip.saved_ms, trip.cost_ms = saved_ms if trip.complete else -1, cost_ms
