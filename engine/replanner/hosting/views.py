"""Read-only views of a planner, for showing it.

Call them on the planner's thread. What they return is a copy, which any thread may keep.
"""

import math
from typing import NamedTuple

import numpy as np

from replanner.messages.answers import Status, Track
from replanner.planner import Planner
from replanner.roads.network import Network
from replanner.search import states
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


class SearchStates(NamedTuple):
    node: Int32s
    member_of: UInt8s
    """One of `LISTS`."""


class LiveCosts(NamedTuple):
    network: Network
    arc_ms: Int64s

    def slowdowns(self) -> Floats:
        """Each segment's cost ÷ its free flow; infinite if it is closed."""
        factors = np.ones(self.network.roads.segment_count)
        factors[self.network.copies.segment] = _slowdowns(self.arc_ms, self.network.graph.free_ms)
        return factors


def positions(planner: Planner) -> Positions:
    table, copies = planner.dispatch.table, planner.network.copies
    slots = np.flatnonzero(table.in_use)
    trip, start = table.trips.trip, table.trips.starts[:, 0]
    first = trip["first"][slots]
    on_route = first < trip["end"][slots]
    arc = np.where(on_route, table.trips.routes[first * on_route], start["arc"][slots])
    return Positions(
        slots,
        np.where(arc == states.NO_ARC, AT_NODE, copies.segment[arc]),
        np.where(on_route, trip["start_share"][slots], start["share"][slots]),
        copies.node[start["vertex"][slots]],
        trip["complete"][slots],
        copies.node[table.trips.goals["vertex"][slots, 0]],
    )


def slots_of(planner: Planner, vehicle_ids: list[str]) -> list[int]:
    """Of those that are on a trip."""
    return [trip.slot for trip in map(planner.trips.get, vehicle_ids) if trip is not None]


def vehicle_in(planner: Planner, slot: int) -> str | None:
    return next((trip.vehicle_id for trip in planner.trips.values() if trip.slot == slot), None)


def progress(planner: Planner, vehicle_id: str) -> Progress | None:
    """None for a vehicle that the planner does not know. With stops, `ahead` is the next leg."""
    journey, leg = planner.journeys.active.get(vehicle_id), _progress(planner, vehicle_id)
    if journey is None or leg is None:
        return leg
    pricing, later = planner.journeys.legs.pricing(journey), journey.plan[1:]
    later_ms = sum(planner.journeys.legs.later_ms(journey))
    if leg.travel_time_s is None or later_ms >= INFINITY:
        return Progress(journey.status, leg.slot, leg.ahead)
    later_m = sum(pricing.path_m(visit.path) for visit in later)
    return leg._replace(
        status=journey.status,
        travel_time_s=leg.travel_time_s + later_ms / 1000,
        distance_m=None if leg.distance_m is None else leg.distance_m + later_m,
        epsilon=journey.told.epsilon or None,
    )


def under_way(planner: Planner) -> list[str]:
    return [*planner.trips, *planner.journeys.course.legless]


def _progress(planner: Planner, vehicle_id: str) -> Progress | None:
    trip = planner.trips.get(vehicle_id)
    if trip is None:
        last = planner.finished.get(vehicle_id) or planner.journeys.active.get(vehicle_id)
        return None if last is None else Progress(last.status)
    network, table = planner.network, planner.dispatch.table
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
        epsilon = float(record["told_epsilon"])
        if bound_ms > 0 and not table.in_doubt[trip.slot]:
            epsilon = max(math.ceil(10_000 * cost_ms / bound_ms) / 10_000, 1.0)
    ahead = Track(network, arcs.copy(), begin, end)
    return Progress(trip.status, trip.slot, ahead, travel_time_s, distance_m, epsilon)


def search_states(planner: Planner, vehicle_id: str) -> SearchStates:
    """Empty for a vehicle that holds no search."""
    trip = planner.trips.get(vehicle_id)
    held = np.empty(0, states.SAVED) if trip is None else trip.states.view(states.SAVED)
    held = held[held["flags"] != states.IS_V]
    return SearchStates(
        planner.network.copies.node[held["vertex"]], held["flags"] & states.LIST_BITS
    )


def backlog(planner: Planner) -> int:
    return planner.dispatch.backlog + planner.journeys.backlog


def costs_version(planner: Planner) -> int:
    """Rises whenever a cost in use changes."""
    return planner.dispatch.live.version


def live_costs(planner: Planner) -> LiveCosts:
    return LiveCosts(planner.network, planner.dispatch.live.cost_ms.copy())


def slowdowns_of(planner: Planner, segments: Int64s) -> Floats:
    """As `LiveCosts.slowdowns`, for a few segments."""
    arcs, owner = planner.network.arcs_of(segments)
    factors = np.ones(len(segments))
    factors[owner] = _slowdowns(
        planner.dispatch.live.cost_ms[arcs], planner.network.graph.free_ms[arcs]
    )
    return factors


def last_seq(planner: Planner, source: str) -> int:
    """Of the last traffic message taken from a source; 0 if it has numbered none."""
    return planner.dispatch.live.sources.seqs.get(source, 0)


def _slowdowns(cost_ms: Int64s, free_ms: Int64s) -> Floats:
    return np.where(cost_ms >= INFINITY, np.inf, cost_ms / free_ms)
