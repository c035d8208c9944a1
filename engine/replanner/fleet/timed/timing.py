"""Kernels that keep a timed trip's cost and lower bound true as it drives and the clock runs.

A bound is proven for one departure from one place, the *anchor*, with some leeway. When the vehicle
moves on, so does the anchor, by the time that its route gives for that stretch. A departure within
the leeway has the bound whole. A later one cannot arrive sooner, and so loses only the excess. For
an earlier one nothing is known.
"""

from typing import Any, NamedTuple

import numpy as np

from replanner.fleet.bounds import GainThresholds, worthwhile_ms
from replanner.jit import NO, YES, inline, inner, kernel, signed
from replanner.roads.attributes.timed_rules import NO_ZONE
from replanner.roads.pieces import begin_share, piece_after, piece_before, piece_range
from replanner.search.arrivals import DRIVE, part_arrival, path_arrival, set_off, turn_arrival
from replanner.search.costs import Costs
from replanner.search.states import NO_ARC
from replanner.traffic.timed.costs import Timeline
from replanner.trips.route_costs import forget_bound
from replanner.trips.table import Trips
from replanner.units import INFINITY, Int32s, Int64s, Records

ALWAYS = 2**50
"""The leeway of a bound that holds for any departure."""

TIMING = np.dtype(
    [
        *DRIVE.descr,  # As the trip's route was last driven through.
        ("departs", np.int64),  # It sets out no sooner.
        ("review_at", np.int64),  # With no news, its route is sure to stay proven until then.
        ("bound_ms", np.int64),
        ("bound_leeway_ms", np.int64),
        ("version", np.int64),  # Of the costs that it is being planned on.
        ("bound_version", np.int64),  # Of those that its bound was last raised on.
        ("anchored_at", np.int64),
        ("anchor", np.int64),  # The arc, counted from where the route began.
        ("anchor_share", np.float64),
        ("anchor_is_on_arc", np.int64),
        ("anchor_turn_ms", np.int64),  # For turning round there.
        ("has_slipped", np.int64),  # It has left the leeway since its last search.
        ("needs_exact", np.int64),  # A search with leeway has failed to prove it.
        ("next_leeway_ms", np.int64),  # What to try for, the next time that it has.
        ("searches", np.int64),
    ]
)


class Scene(NamedTuple):
    """What all timed trips are planned on."""

    costs: Costs
    """The least costs, with the stamps of news. Kernels are given the `bans` apart."""
    timeline: Timeline
    thresholds: GainThresholds


@kernel
def retime_all(
    pinned: Any, bans: Int32s, trips: Trips, timings: Records, slots: Int64s, now: int
) -> None:
    scene, least = pinned.value, pinned.value.costs
    costs = Costs(
        least.graph, least.live_ms, least.piece_ms, least.delay_ms, least.stamp, least.version, bans
    )
    for slot in slots:
        trips.trip[slot].search_done = False
        retime(costs, scene.timeline, trips, slot, timings[slot], now)


@inner
def retime(costs: Costs, timeline: Timeline, trips: Trips, slot: int, own: Any, now: int) -> None:
    """Bring a trip's cost and bound up to date, and release it from held arcs if it would wait."""
    trip, driver, departure = trips.trip[slot], trips.driver[slot], max(now, own.departs)
    _find_zones(costs, timeline, trips.starts[slot], trips.goals[slot, : trip.goal_count], own)
    set_off(own, signed(0))
    if trip.held > max(trip.escape, signed(trip.on_arc)):
        held = trips.routes[trip.first : trip.first + trip.held]
        ends = trip.on_arc, trip.start_share, 1.0, signed(trip.escape)
        if (
            path_arrival(costs, timeline, driver, own, held, ends, departure) >= INFINITY
            or own.wait_ms
        ):
            trip.held = trip.escape * (trip.escape > trip.on_arc)
            forget_bound(trip)
    _move_anchor(costs, timeline, trips, slot, own)
    carry_bound(trip, own, departure)
    set_off(own, signed(0))
    trip.cost_ms = INFINITY
    if trip.complete:
        ends = trip.on_arc, trip.start_share, trip.end_share, signed(trip.escape)
        arcs, begins = trips.routes[trip.first : trip.end], trip.turns_round * driver.u_turn_ms
        arrival = path_arrival(costs, timeline, driver, own, arcs, ends, departure + begins)
        trip.cost_ms = duration(departure, arrival)


@inline
def duration(departure: int, arrival: int) -> int:
    return INFINITY if arrival >= INFINITY else arrival - departure


@inline
def _move_anchor(costs: Costs, timeline: Timeline, trips: Trips, slot: int, own: Any) -> None:
    trip, driver = trips.trip[slot], trips.driver[slot]
    first = trip.begin + own.anchor
    if trip.bound_ms == 0:  # That is how any other part says that the bound is void.
        own.bound_ms = 0
    elif trip.complete and (trip.first, trip.start_share) != (first, own.anchor_share):
        driven = trips.routes[first : trip.first + trip.on_arc]
        ends = (
            own.anchor_is_on_arc > 0,
            own.anchor_share,
            trip.start_share if trip.on_arc else 1.0,
            signed(0),
        )
        begins = own.anchored_at + own.anchor_turn_ms
        arrival = path_arrival(costs, timeline, driver, own, driven, ends, begins)
        own.bound_ms = max(own.bound_ms - duration(own.anchored_at, arrival), 0)
        own.anchored_at = arrival if arrival < INFINITY else own.anchored_at
    drop_anchor(trips, slot, own, trip.first - trip.begin)


@inline
def drop_anchor(trips: Trips, slot: int, own: Any, place: int) -> None:
    trip = trips.trip[slot]
    own.anchor, own.anchor_share, own.anchor_is_on_arc = place, trip.start_share, trip.on_arc
    own.anchor_turn_ms = trip.turns_round * trips.driver[slot].u_turn_ms


@inline
def carry_bound(trip: Any, own: Any, departure: int) -> None:
    excess_ms = abs(departure - own.anchored_at) - own.bound_leeway_ms
    trip.bound_ms = own.bound_ms
    if excess_ms > 0 and departure < own.anchored_at:
        trip.bound_ms = own.bound_ms = 0
    elif excess_ms > 0 and own.bound_ms < INFINITY:
        trip.bound_ms = max(own.bound_ms - excess_ms, min(own.bound_ms, 1))
    own.has_slipped |= excess_ms > 0 and own.searches > 0


@inline
def raise_bound(trip: Any, own: Any, bound_ms: int, departure: int, leeway_ms: int) -> None:
    """With one that has just been proven, from where the vehicle is, for this departure."""
    if bound_ms > trip.bound_ms or (bound_ms == trip.bound_ms and leeway_ms >= own.bound_leeway_ms):
        trip.bound_ms = own.bound_ms = bound_ms
        own.anchored_at, own.bound_leeway_ms = departure, leeway_ms
        own.bound_version = own.version


@inline
def raise_to_floor(trip: Any, own: Any, distance_ms: int, departure: int, end: int) -> None:
    """The floor holds until `end`. A route that it does not hold for arrives after that."""
    if end >= INFINITY:
        raise_bound(trip, own, max(distance_ms, 1), departure, ALWAYS)
    else:
        bound_ms = max(min(distance_ms, end - departure), 1)
        raise_bound(trip, own, bound_ms, departure, max(end - departure - bound_ms, 0))


@kernel
def raise_all_to_floor(
    trips: Records, timings: Records, slots: Int64s, distances_ms: Int64s, now: int, end: int
) -> None:
    for row, slot in enumerate(slots):
        own = timings[slot]
        raise_to_floor(trips[slot], own, distances_ms[row], max(now, own.departs), end)


@kernel
def plan_reviews(
    trips: Records, timings: Records, slots: Int64s, thresholds: GainThresholds, now: int
) -> int:
    """Set `review_at`, and return the soonest."""
    soonest = INFINITY
    for slot in slots:
        trip, own = trips[slot], timings[slot]
        own.review_at = INFINITY
        if trip.cost_ms < INFINITY:
            spare_ms = own.bound_ms + worthwhile_ms(thresholds, trip.cost_ms) - trip.cost_ms
            proven_until = own.anchored_at + own.bound_leeway_ms + spare_ms
            own.review_at = min(max(now, own.departs) + own.steady_ms, proven_until)
            own.review_at = max(own.review_at, own.departs + 1)
        soonest = min(soonest, own.review_at)
    return soonest


@inline
def _find_zones(
    costs: Costs, timeline: Timeline, starts: Records, goals: Records, own: Any
) -> None:
    own.start_zone = own.goal_zone = NO_ZONE
    if len(timeline.zone):
        own.start_zone = _zone_at(costs, timeline, starts[0], NO)
        for goal in goals:
            own.goal_zone = max(own.goal_zone, _zone_at(costs, timeline, goal, YES))


@inner
def _zone_at(costs: Costs, timeline: Timeline, place: Any, is_goal: bool) -> int:
    """A trip ends in any zone that reaches its junction, and starts in one that it cannot leave."""
    graph = costs.graph
    if place.arc != NO_ARC:
        span = graph.span[place.arc]
        if is_goal:
            return signed(timeline.zone[piece_before(graph.pieces, span, place.share)])
        return signed(timeline.zone[piece_after(graph.pieces, span, place.share)])
    zone = signed(NO_ZONE)
    if is_goal:
        for arc in range(graph.first_in[place.vertex], graph.first_in[place.vertex + 1]):
            zone = max(zone, signed(timeline.zone[graph.span[arc].end - 1]))
        return zone
    for i in range(graph.first_out[place.vertex], graph.first_out[place.vertex + 1]):
        zone = signed(timeline.zone[graph.span[graph.out_arc[i]].first])
        if zone == NO_ZONE:
            break
    return zone


@kernel
def drive_path(
    pinned: Any,
    bans: Int32s,
    drivers: Records,
    timings: Records,
    starts: Records,
    goals: Records,
    arcs: Int32s,
    ends: tuple[bool, float, float, int],
    departure: int,
    turn_ms: int,
) -> int:
    """The cost of a path that begins with this time for turning round, for one `DRIVER`."""
    scene, least = pinned.value, pinned.value.costs
    set_off(timings[0], 0)
    costs = Costs(
        least.graph, least.live_ms, least.piece_ms, least.delay_ms, least.stamp, least.version, bans
    )
    _find_zones(costs, scene.timeline, starts, goals, timings[0])
    begins = departure + turn_ms
    arrival = path_arrival(costs, scene.timeline, drivers[0], timings[0], arcs, ends, begins)
    return duration(departure, arrival)


@kernel
def piece_times(
    pinned: Any,
    bans: Int32s,
    drivers: Records,
    timings: Records,
    starts: Records,
    goals: Records,
    arcs: Int32s,
    ends: tuple[bool, float, float, int],
    departure: int,
    turn_ms: int,
) -> Int64s:
    """As `piece_times_ms` gives them, for a path that `drive_path` finds can be driven."""
    least, timeline = pinned.value.costs, pinned.value.timeline
    costs = Costs(
        least.graph, least.live_ms, least.piece_ms, least.delay_ms, least.stamp, least.version, bans
    )
    graph, driver, own, count = costs.graph, drivers[0], timings[0], 0
    on_arc, start_share, end_share, escape = ends
    moment = departure + turn_ms
    set_off(own, signed(0))
    _find_zones(costs, timeline, starts, goals, own)
    for arc in arcs:
        count += graph.span[arc].end - graph.span[arc].first
    times_ms, count = np.empty(count, np.int64), 0
    for i in range(len(arcs)):
        arc, before, is_within = signed(arcs[i]), moment, on_arc and i == 0
        if not is_within:
            moment = turn_arrival(costs, timeline, driver, own, arc, moment)
        first, last = piece_range(graph.span, graph.pieces, arcs, i, start_share, end_share)
        drives_off = i < escape or (i == 0 and start_share > begin_share(graph.pieces, first))
        for piece in range(first, last):
            begin = max(begin_share(graph.pieces, piece), start_share * (i == 0))
            end = min(graph.pieces[piece].end_share, end_share if i == len(arcs) - 1 else 1.0)
            moment, drives_off = part_arrival(
                costs, timeline, driver, own, arc, begin, end, drives_off, moment
            )
            times_ms[count], before, count = moment - before, moment, count + 1
    return times_ms[:count].copy()
