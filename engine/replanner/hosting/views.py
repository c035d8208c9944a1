"""Read-only views of a planner, for drawing it on a map. They are not public.

Call them on the planner's thread. What they return is a copy, which any thread may keep.
"""

import math
from typing import NamedTuple

import numpy as np

from replanner.fleet.timed.timed_trips import Wait
from replanner.messages.answers import Status, Track
from replanner.messages.stops import Leg
from replanner.planner import Planner
from replanner.roads.network import Network
from replanner.roads.pieces import segments_at
from replanner.search import states
from replanner.traffic.timed.costs import costs_at
from replanner.traffic.timed.outlook import Outlook
from replanner.traffic.updates import ENDS, STARTS
from replanner.units import INFINITY, Bools, Floats, Int32s, Int64s, UInt8s

AT_NODE = -1

LISTS = {
    "OPEN": states.OPEN,
    "CLOSED": states.CLOSED,
    "INCONS": states.INCONS,
    "none": states.NO_LIST,
}


class Positions(NamedTuple):
    """A row for each vehicle on a trip."""

    slot: Int64s
    """Stands for the vehicle while its trip lasts."""
    segment: Int32s
    """`AT_NODE` for one that stands at `node` with no road chosen."""
    share: Floats
    node: Int32s
    has_route: Bools
    goal: Int32s
    """A node at its destination, which tells one trip in a slot from the next."""


class Progress(NamedTuple):
    status: Status | None
    """None before the first answer."""
    slot: int | None = None
    """None once the trip is over."""
    ahead: Track | None = None
    travel_time_s: float | None = None
    distance_m: float | None = None
    epsilon: float | None = None


class Timing(NamedTuple):
    """Of a trip under way."""

    departs_at: float
    """Far in the past for one that was to leave at once."""
    wait_segment: int | None = None
    """The one before which it waits longest. With none, the next two are 0."""
    wait_s: float = 0.0
    wait_until: float = 0.0


class Itinerary(NamedTuple):
    legs: list[Leg]
    """Empty while there is no route. Their `last_node` is not set."""
    onward: list[Track]


class SearchStates(NamedTuple):
    node: Int32s
    member_of: UInt8s
    """One of `LISTS`."""


class RecentFixes(NamedTuple):
    rows: Floats
    """Oldest first: lat, lon, and 1 if the fix was believed or else 0."""
    noise_m: float


class LiveCosts(NamedTuple):
    network: Network
    piece_ms: Int64s

    def slowdowns(self) -> Floats:
        """Each segment's cost ÷ its free flow; infinite if it is closed."""
        return _slowdowns(self.piece_ms[self.network.copies.piece], self.network.roads.time_ms)


class Scheduled(NamedTuple):
    """A row for each report on a segment."""

    segment: Int32s
    slowdown: Floats
    """Infinite for a closure."""
    starts_at: Floats
    """NaN where it is not given, as in `ends_at`."""
    ends_at: Floats
    source: Int32s
    source_names: dict[int, str]


def positions(planner: Planner) -> Positions:
    table, copies = planner._fleet.table, planner.network.copies
    slots = np.flatnonzero(table.in_use)
    trip, start = table.trips.trip, table.trips.starts[:, 0]
    first = trip["first"][slots]
    on_route = first < trip["end"][slots]
    arc = np.where(on_route, table.trips.routes[first * on_route], start["arc"][slots])
    share = np.where(on_route, trip["start_share"][slots], start["share"][slots])
    graph = planner.network.graph
    segment, share = segments_at(graph.span, graph.pieces, arc.astype(np.int64), share)
    return Positions(
        slots,
        np.where(arc == states.NO_ARC, AT_NODE, segment),
        share,
        copies.node[start["vertex"][slots]],
        trip["complete"][slots],
        copies.node[table.trips.goals["vertex"][slots, 0]],
    )


def slots_of(planner: Planner, vehicle_ids: list[str]) -> list[int]:
    """Of those that are on a trip."""
    return [trip.slot for trip in map(planner._fleet.trips.get, vehicle_ids) if trip is not None]


def vehicle_in(planner: Planner, slot: int) -> str | None:
    return next(
        (trip.vehicle_id for trip in planner._fleet.trips.values() if trip.slot == slot), None
    )


def progress(planner: Planner, vehicle_id: str) -> Progress | None:
    """None for a vehicle that the planner does not know. With stops, `ahead` is the next leg."""
    trip, leg = planner._multi_stop.active.get(vehicle_id), _progress(planner, vehicle_id)
    if trip is None or leg is None:
        return leg
    path_costs, later = planner._multi_stop.legs.path_costs(trip), trip.plan[1:]
    legs = planner._multi_stop.legs
    if leg.travel_time_s is None or sum(costs_ms := legs.later_ms(trip)) >= INFINITY:
        return Progress(trip.status, leg.slot, leg.ahead)
    later_ms = sum(legs.promised_ms(trip, [round(leg.travel_time_s * 1000), *costs_ms])[1:])
    later_m = sum(path_costs.path_m(visit.path) for visit in later)
    return leg._replace(
        status=trip.status,
        travel_time_s=leg.travel_time_s + later_ms / 1000,
        distance_m=None if leg.distance_m is None else leg.distance_m + later_m,
        epsilon=trip.last_sent.epsilon or None,
    )


def timing(planner: Planner, vehicle_id: str) -> Timing | None:
    trip, multi_stop = planner._fleet.trips.get(vehicle_id), planner._multi_stop
    if trip is None:
        return None
    waits = [own[1]] if (own := _drive(planner, trip.slot)) else []
    if (with_stops := multi_stop.active.get(vehicle_id)) and waits:
        waits += multi_stop.legs.later_waits(with_stops)
    wait = max(filter(None, waits), key=lambda each: each.duration_ms, default=None)
    if wait is None:
        return Timing(trip.departs_ms / 1000)
    segment = int(planner.network.graph.pieces["segment"][wait.piece])
    return Timing(trip.departs_ms / 1000, segment, wait.duration_ms / 1000, wait.until / 1000)


def under_way(planner: Planner) -> list[str]:
    return [*planner._fleet.trips, *planner._multi_stop.lifecycle.without_leg]


def finished(planner: Planner) -> list[str]:
    """The vehicles whose trip is over, and that have not been forgotten."""
    return list(planner._fleet.finished)


def is_driving(planner: Planner, vehicle_id: str) -> bool:
    """Whether the vehicle is on a trip and, if that has stops, has a leg to drive. Any thread."""
    return vehicle_id in planner._fleet.trips


def is_known(planner: Planner, vehicle_id: str) -> bool:
    """Whether the vehicle is on a trip, or has finished one and not been forgotten."""
    known = planner._fleet.trips, planner._fleet.finished, planner._multi_stop.active
    return any(vehicle_id in ids for ids in known)


def search_states(planner: Planner, vehicle_id: str) -> SearchStates:
    """Empty for a vehicle that holds no search."""
    trip = planner._fleet.trips.get(vehicle_id)
    if trip and len(trip.states) and planner._fleet.table.trips.memory[trip.slot]["is_chain"]:
        graph, arcs = planner.network.graph, trip.states.view(np.int32)
        vertices = np.append(graph.tail[arcs], graph.head[arcs[-1]])
        lists = np.full(len(vertices), states.CLOSED, np.uint8)
        return SearchStates(planner.network.copies.node[vertices], lists)
    held = np.empty(0, states.SAVED) if trip is None else trip.states.view(states.SAVED)
    held = held[held["flags"] != states.IS_V]
    return SearchStates(
        planner.network.copies.node[held["vertex"]], held["flags"] & states.LIST_BITS
    )


def recent_fixes(planner: Planner, vehicle_id: str) -> RecentFixes | None:
    """None for a vehicle that has sent no coordinate on its present trip."""
    receiver = planner._receivers.by_vehicle.get(vehicle_id)
    return None if receiver is None else RecentFixes(receiver.recent, receiver.noise_m)


def costs_version(planner: Planner) -> int:
    """Rises whenever a cost in use changes."""
    return planner._fleet.live.version


def live_costs(planner: Planner, moment: float | None = None) -> LiveCosts:
    """For a vehicle that enters each road now, or at this moment. The map's rules are left out."""
    live = planner._fleet.live
    piece_ms = live.piece_ms.copy()
    if outlook := _outlook(planner):
        pieces, moment_ms = outlook.varying_pieces(), _moment_ms(planner, moment)
        piece_ms[pieces] = costs_at(outlook.timeline, pieces, moment_ms, False)[0]
    return LiveCosts(planner.network, piece_ms)


def slowdowns_of(planner: Planner, segments: Int64s, moment: float | None = None) -> Floats:
    """As `LiveCosts.slowdowns`, for a few segments."""
    live, network = planner._fleet.live, planner.network
    costs_ms = live.segment_ms(segments)
    if outlook := _outlook(planner):
        pieces, moment_ms = network.copies.piece[segments], _moment_ms(planner, moment)
        costs_ms = costs_at(outlook.timeline, pieces, moment_ms, False)[0]
    return _slowdowns(costs_ms, network.roads.time_ms[segments])


def varies_with_time(planner: Planner) -> bool:
    """Whether `live_costs` may differ from one moment to another."""
    outlook = planner._fleet.live.outlook
    return outlook is not None and outlook.concerns_all


def scheduled(planner: Planner) -> Scheduled:
    """The reports on travel times that have a start or an end, and are not over."""
    sources, roads = planner._fleet.live.sources, planner.network.roads
    if (times := sources.reports.live_times()) is None:
        whole, real = np.empty(0, np.int32), np.empty(0)
        return Scheduled(whole, real, real, real, whole, {})
    reports = sources.reports.live()
    chosen = (reports["segment"] < roads.segment_count) & ~np.isnan(times[:, [STARTS, ENDS]]).all(1)
    own, names = reports[chosen], {number: name for name, number in sources.numbers.items()}
    slowdown = _slowdowns(own["cost_ms"], roads.time_ms[own["segment"]])
    when = times[chosen, STARTS], times[chosen, ENDS]
    return Scheduled(own["segment"], slowdown, *when, own["source"], names)


def itinerary(planner: Planner, vehicle_id: str) -> Itinerary | None:
    """None for a trip with no stops."""
    trips = planner._multi_stop
    trip = trips.active.get(vehicle_id)
    if trip is None:
        return None
    paths = trips.legs.paths(trip)
    times_ms = [trips.legs.cost_ms(trip), *trips.legs.later_ms(trip)]
    if not paths or max(times_ms) >= INFINITY:
        return Itinerary([], [])
    legs = trips.answers.legs(trip, paths, trips.legs.promised_ms(trip, times_ms))
    return Itinerary(legs, trips.answers.tracks(paths[1:]))


def full_lots(planner: Planner) -> set[str]:
    """Of those that have reported."""
    occupancy = planner._multi_stop.occupancy
    return {
        lot for lot in occupancy.reports if lot in occupancy.lots and not occupancy.free_spaces(lot)
    }


def _progress(planner: Planner, vehicle_id: str) -> Progress | None:
    trip = planner._fleet.trips.get(vehicle_id)
    if trip is None:
        last = planner._fleet.finished.get(vehicle_id) or planner._multi_stop.active.get(vehicle_id)
        return None if last is None else Progress(last.status)
    network, table = planner.network, planner._fleet.table
    record, arcs = table.trips.trip[trip.slot], table.route(trip.slot)
    if not record["complete"] or not len(arcs):
        return Progress(trip.status, trip.slot)
    begin, end = float(record["start_share"]), float(record["end_share"])
    distance_m = travel_time_s = epsilon = None
    if network.roads.length_m is not None:
        lengths = network.graph.length_m[arcs]
        distance_m = max(float(lengths.sum() - begin * lengths[0] - (1 - end) * lengths[-1]), 0.0)
    cost_ms, bound_ms = int(record["cost_ms"]), int(record["bound_ms"])
    if cost_ms < INFINITY:
        travel_time_s = cost_ms / 1000
        epsilon = float(record["sent_epsilon"])
        if bound_ms > 0 and not table.needs_review[trip.slot]:
            epsilon = max(math.ceil(10_000 * cost_ms / bound_ms) / 10_000, 1.0)
    if travel_time_s is not None and (driven := _drive(planner, trip.slot)):
        travel_time_s = driven[0] / 1000 if driven[0] < INFINITY else None
    if travel_time_s is not None:
        travel_time_s = planner._fleet.outbox.promised_s(trip, travel_time_s)
    ahead = Track.along(network, arcs, begin, end)
    return Progress(trip.status, trip.slot, ahead, travel_time_s, distance_m, epsilon)


def _drive(planner: Planner, slot: int) -> tuple[int, Wait | None] | None:
    """What a route costs from now, and its longest wait. None if no cost has ever varied."""
    keeper, table = planner._fleet.timekeeper, planner._fleet.table
    if keeper is None or not table.trips.trip["complete"][slot] or not len(table.route(slot)):
        return None
    kept = keeper.trips.timings[slot].copy()
    driven = keeper.trips.cost_ms(slot), keeper.trips.longest_wait(slot)
    keeper.trips.timings[slot] = kept
    return driven


def _outlook(planner: Planner) -> Outlook | None:
    """None also before the planner's first work, which lays out its calendar."""
    outlook = planner._fleet.live.outlook
    return outlook if outlook and (outlook.calendar.is_empty or outlook.calendar.end_ms) else None


def _moment_ms(planner: Planner, moment: float | None) -> int:
    return planner._fleet.live.now_ms if moment is None else round(moment * 1000)


def _slowdowns(cost_ms: Int64s, free_ms: Int64s) -> Floats:
    return np.where(cost_ms >= INFINITY, np.inf, cost_ms / free_ms)
