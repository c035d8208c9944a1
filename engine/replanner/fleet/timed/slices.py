"""The kernel that does one slice of work for each timed trip of a batch.

A trip is offered a shared detour, then the floor's own path, and then the result of a forward
search. Each is costed for the moments at which the vehicle would drive it.
"""

from typing import Any, NamedTuple

import numpy as np

from replanner.fleet.bounds import enough_ms, worthwhile_ms
from replanner.fleet.slices import detour_path, join_route, note_saving
from replanner.fleet.timed.timing import (
    Scene,
    carry_bound,
    drop_anchor,
    duration,
    raise_bound,
    raise_to_floor,
    retime,
)
from replanner.hierarchy.distances import END
from replanner.hierarchy.order import NONE
from replanner.jit import NO, inline, inner, kernel, signed, unsigned
from replanner.search import forward
from replanner.search.arrivals import part_arrival, path_arrival, set_off
from replanner.search.costs import Costs, may_drive
from replanner.search.detours import DETOUR_ARCS, Detours
from replanner.search.floor_pass import floor_distance, next_floor_arcs, open_floor_path
from replanner.search.heuristics import HIERARCHY, Heuristic
from replanner.search.states import NO_ARC
from replanner.trips.route_costs import cost_ends
from replanner.trips.table import Trips
from replanner.units import INFINITY, Int32s, Records

BEGIN, RESUME = range(2)
"""What a slice is to do: try the quick ways and then begin a search, or go on with a paused one."""
SETTLED, DETOURED, OPEN, PAUSED = range(4)

TASK = np.dtype(
    [
        (name, np.int64)
        for name in ("slot", "stage", "patience", "ended", "expansions", "route_length")
    ]
)
"""The first three are given."""

FIRST_LEEWAY_MS = 120_000
_LEAST_LEEWAY_MS, _MOST_LEEWAY_MS = 10_000, 900_000
_SHORT_ROUTE = 64
"""A vehicle with no route waits for the search if the floor's path has no more arcs."""
_LEAST_WORK = 50


class Means(NamedTuple):
    """One thread's, for one floor."""

    heuristic: Heuristic
    end: int
    """The floor holds for routes that arrive by then."""
    detours: Detours
    frontier: forward.Frontier
    middle: Int32s
    path: Int32s


@kernel
def timed_slices(
    pinned_scene: Any,
    pinned_means: Any,
    bans: Int32s,
    trips: Trips,
    timings: Records,
    tasks: Records,
    now: int,
    budget: int,
) -> tuple[int, Int32s]:
    """Returns how many tasks fit the budget of expansions, and the arcs of their new routes.

    A trip that gets one has all its fields set for it; the caller must still store the arcs.
    """
    starts, goals = np.empty(trips.starts.shape[1], END), np.empty(trips.goals.shape[1], END)
    scene, means = pinned_scene.value, pinned_means.value
    least = scene.costs
    costs = Costs(
        least.graph, least.live_ms, least.piece_ms, least.delay_ms, least.stamp, least.version, bans
    )
    scene = Scene(costs, scene.timeline, scene.thresholds)
    arcs, total, done = np.empty(1024, np.int32), 0, 0
    while done < len(tasks) and budget > 0:
        task = tasks[done]
        _do_slice(scene, means, trips, timings[task.slot], task, now, starts, goals)
        if total + task.route_length > len(arcs):
            fewer, arcs = arcs, np.empty(2 * (total + task.route_length), np.int32)
            for i in range(total):
                arcs[unsigned(i)] = fewer[unsigned(i)]
        for i in range(task.route_length):
            arcs[unsigned(total + i)] = means.path[unsigned(i)]
        total, done = total + task.route_length, done + 1
        budget -= max(task.expansions, _LEAST_WORK)
    return done, arcs[:total].copy()


@inner
def _do_slice(
    scene: Scene,
    means: Means,
    trips: Trips,
    own: Any,
    task: Any,
    now: int,
    starts: Records,
    goals: Records,
) -> None:
    slot, costs, departure = task.slot, scene.costs, max(now, own.departs)
    trip, progress = trips.trip[slot], means.frontier.progress[0]
    retime(costs, scene.timeline, trips, slot, own, now)
    task.ended, task.expansions, task.route_length = SETTLED, 0, 0
    direct_ms = cost_ends(costs, trips, slot, starts, goals)[0]
    starts, goals = starts[: trip.start_count], goals[: trip.goal_count]
    best_ms, patience = trip.cost_ms, task.patience
    if task.stage != RESUME and means.heuristic.kind == HIERARCHY:
        best_ms = _probe(scene, means, trips, own, task, departure, starts, goals, direct_ms)
        if task.route_length or trip.bound_ms >= enough_ms(scene.thresholds, trip.cost_ms):
            return
    if task.stage != RESUME and best_ms > duration(departure, means.end):
        task.ended = OPEN
        return
    leeway_ms = min(own.next_leeway_ms * own.has_slipped, duration(departure, means.end) - best_ms)
    leeway_ms *= 1 - own.needs_exact
    while True:
        if task.stage != RESUME:
            # A long route is proven to the millisecond once, and later only with some to spare.
            is_exact = best_ms < trip.cost_ms or own.searches == 0 or trip.cost_ms >= INFINITY
            is_exact |= trip.end - trip.first <= _SHORT_ROUTE
            spare_ms = 0 if is_exact else worthwhile_ms(scene.thresholds, best_ms) // 2
            before = min(departure + best_ms - spare_ms + (best_ms < trip.cost_ms), INFINITY)
            before = INFINITY if best_ms >= INFINITY else before
            forward.begin(means.frontier, means.heuristic, goals, departure, leeway_ms, before)
            _open_starts(scene, means, trips, slot, own)
        set_off(own, progress.leeway_ms)
        places = trips.goals[slot, : trip.goal_count]
        task.expansions += forward.search_on(
            costs,
            scene.timeline,
            trips.driver[slot],
            own,
            means.heuristic,
            means.frontier,
            places,
            patience,
        )
        earliest = forward.earliest(means.frontier)
        bound_ms = min(
            duration(progress.departure, earliest), duration(progress.departure, means.end)
        )
        raise_bound(trip, own, max(bound_ms, 1), progress.departure, progress.leeway_ms)
        carry_bound(trip, own, departure)
        if earliest < progress.best:
            task.ended = PAUSED
            break
        # With leeway, the search is there for its bound. Its own route need not be a good one.
        is_proven = trip.bound_ms >= enough_ms(scene.thresholds, trip.cost_ms)
        if progress.leeway_ms:
            longer_ms = 2 * own.next_leeway_ms if is_proven else own.next_leeway_ms // 4
            own.next_leeway_ms = min(max(longer_ms, _LEAST_LEEWAY_MS), _MOST_LEEWAY_MS)
        own.has_slipped, own.needs_exact = 0, progress.leeway_ms > 0 and not is_proven
        if not own.needs_exact:
            own.searches += 1
            trip.search_done = progress.departure != departure  # The clock ran on meanwhile.
            break
        if task.stage == RESUME:
            task.ended = OPEN
            break
        leeway_ms = 0
    if task.ended == SETTLED and progress.goal >= 0 and progress.leeway_ms == 0:
        count, start = forward.trace(costs, means.frontier, means.middle)
        length = join_route(trips, slot, start, progress.goal, means.middle, count, means.path)
        cost_ms = _cost_of(
            scene, trips, slot, own, start, progress.goal, means.path[:length], departure
        )
        if cost_ms < enough_ms(scene.thresholds, trip.cost_ms):
            _take(trips, slot, own, start, progress.goal, cost_ms)
            task.route_length = length
            return
    retime(costs, scene.timeline, trips, slot, own, now)


@inner
def _probe(
    scene: Scene,
    means: Means,
    trips: Trips,
    own: Any,
    task: Any,
    departure: int,
    starts: Records,
    goals: Records,
    direct_ms: int,
) -> int:
    """Take a detour or the floor's path if it is proven. Returns the least cost that is known."""
    slot, costs, heuristic, path = task.slot, scene.costs, means.heuristic, means.path
    trip, driver = trips.trip[slot], trips.driver[slot]
    drive = own.steady_ms, own.wait_ms, own.wait_piece, own.wait_until
    best_ms, enough = signed(trip.cost_ms), enough_ms(scene.thresholds, trip.cost_ms)
    length = detour_path(costs, heuristic, means.detours, trips, slot, signed(DETOUR_ARCS), path)
    if length:
        ends = trip.on_arc, trip.start_share, trip.end_share, signed(trip.escape)
        begins = departure + trip.turns_round * driver.u_turn_ms
        set_off(own, 0)
        arrival = path_arrival(costs, scene.timeline, driver, own, path[:length], ends, begins)
        best_ms = min(best_ms, duration(departure, arrival))
        if best_ms < enough and trip.bound_ms >= enough_ms(scene.thresholds, best_ms):
            note_saving(trip, best_ms)
            own.anchor, task.route_length, task.ended = 0, length, DETOURED
            return best_ms
    distance_ms, top = floor_distance(heuristic, starts, goals)
    raise_to_floor(trip, own, min(distance_ms, direct_ms), departure, means.end)
    if top != NONE and distance_ms < direct_ms and trip.bound_ms < enough:
        start, count = open_floor_path(heuristic, starts, goals, top), 0
        last, is_fit = signed(starts[start].vertex), True
        begin, end = next_floor_arcs(heuristic)
        while begin < end:
            for place in range(begin, end):
                arc = means.middle[unsigned(count)] = heuristic.unpacking.log[unsigned(place)]
                is_fit &= may_drive(costs, driver, signed(arc))
                count += 1
            last = signed(costs.graph.head[means.middle[count - 1]])
            begin, end = next_floor_arcs(heuristic)
        goal = signed(NONE)
        for j in range(len(goals)):
            if goals[j].vertex == last and (goal == NONE or goals[j].cost_ms < goals[goal].cost_ms):
                goal = j
        if is_fit:
            length = join_route(trips, slot, start, goal, means.middle, count, path)
            cost_ms = _cost_of(scene, trips, slot, own, start, goal, path[:length], departure)
            is_needed = trip.cost_ms >= INFINITY and count > _SHORT_ROUTE and own.wait_ms == 0
            is_proven = 2 * (cost_ms - trip.bound_ms) < worthwhile_ms(scene.thresholds, cost_ms)
            is_proven &= cost_ms <= trip.bound_ms or count > _SHORT_ROUTE
            if cost_ms < enough and (is_needed or is_proven):
                _take(trips, slot, own, start, goal, cost_ms)
                task.route_length = length
                return cost_ms
            best_ms = min(best_ms, cost_ms)
    own.steady_ms, own.wait_ms, own.wait_piece, own.wait_until = drive
    return best_ms


@inner
def _open_starts(scene: Scene, means: Means, trips: Trips, slot: int, own: Any) -> None:
    """As `cost_ends` does, with the routes that need no search."""
    costs, timeline, frontier = scene.costs, scene.timeline, means.frontier
    trip, driver = trips.trip[slot], trips.driver[slot]
    set_off(own, frontier.progress[0].leeway_ms)
    held = trips.routes[trip.first : trip.first + trip.held]
    for i in range(1 if trip.held else trip.start_count):
        start = trips.starts[slot, i]
        begins = frontier.progress[0].departure + start.turns_round * driver.u_turn_ms
        arc = signed(held[-1]) if trip.held else signed(start.arc)
        for j in range(-1, trip.goal_count):
            goal = trips.goals[slot, max(j, 0)]
            is_ahead = trip.escape == trip.held if trip.held else goal.share >= start.share
            if j >= 0 and not (goal.arc == arc != NO_ARC and is_ahead):
                continue
            arrival, share = begins, goal.share if j >= 0 else 1.0
            if trip.held:
                ends = trip.on_arc, trip.start_share, share, signed(trip.escape)
                arrival = path_arrival(costs, timeline, driver, own, held, ends, begins)
            elif arc != NO_ARC:
                arrival, _ = part_arrival(
                    costs, timeline, driver, own, arc, start.share, share, NO, begins
                )
            if j >= 0:
                forward.finish(frontier, arrival, i, signed(forward.DIRECT), j)
            else:
                vertex = signed(costs.graph.head[arc]) if trip.held else signed(start.vertex)
                forward.reach(frontier, means.heuristic, vertex, arrival, -1 - i)


@inner
def _cost_of(
    scene: Scene,
    trips: Trips,
    slot: int,
    own: Any,
    start: int,
    goal: int,
    arcs: Int32s,
    departure: int,
) -> int:
    begin, end, driver = trips.starts[slot, start], trips.goals[slot, goal], trips.driver[slot]
    end_share = 1.0 if end.arc == NO_ARC else end.share
    ends = begin.arc != NO_ARC, begin.share, end_share, signed(trips.trip[slot].escape)
    begins = departure + begin.turns_round * driver.u_turn_ms
    set_off(own, 0)
    return duration(
        departure, path_arrival(scene.costs, scene.timeline, driver, own, arcs, ends, begins)
    )


@inline
def _take(trips: Trips, slot: int, own: Any, start: int, goal: int, cost_ms: int) -> None:
    trip, begin, end = trips.trip[slot], trips.starts[slot, start], trips.goals[slot, goal]
    note_saving(trip, cost_ms)
    trip.turns_round, trip.complete = begin.turns_round, True
    trip.on_arc, trip.start_share = begin.arc != NO_ARC, begin.share
    trip.end_share = 1.0 if end.arc == NO_ARC else end.share
    drop_anchor(trips, slot, own, signed(0))
