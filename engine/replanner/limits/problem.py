"""A trip's ends and route as the searches under limits and levels need them."""

from typing import NamedTuple

import numpy as np

from replanner.fleet.bounds import Gains, worthwhile_ms
from replanner.fleet.slices import adopt
from replanner.jit import kernel
from replanner.limits.limits import Stretch
from replanner.search.costs import Costs
from replanner.search.states import END, NO_ARC
from replanner.trips.route_costs import path_cost, price_ends
from replanner.trips.table import Trips
from replanner.units import INFINITY, Int32s, Records

NO_ARCS: Int32s = np.empty(0, np.int32)


class Offer(NamedTuple):
    start: int
    goal: int
    route: Stretch


class Posed:
    """A trip as it stands, once recosted. It is good until the next event or turn."""

    def __init__(self, costs: Costs, trips: Trips, gains: Gains, slot: int) -> None:
        self.costs, self.trips, self.slot = costs, trips, slot
        self.starts, self.goals, self._direct, self.enough_ms = _pose(costs, trips, gains, slot)
        """A route must cost less than `enough_ms` to be worth moving to."""
        self.record = record = trips.trip[slot]
        self.drivers = trips.driver[slot : slot + 1]
        held = present_route(trips, slot).arcs[: record["held"]]
        self.leads = [
            Stretch(held if len(held) else _arcs(arc), share, 1.0, arc != NO_ARC, cost_ms)
            for (_, arc, share), (_, cost_ms) in zip(
                trips.starts[slot].tolist(), self.starts.tolist(), strict=False
            )
        ]
        """From the vehicle to each start, as the trails are from each goal to the destination."""
        self.trails = [
            Stretch(_arcs(arc), 0.0, 1.0 if arc == NO_ARC else share, False, cost_ms)
            for (_, arc, share), (_, cost_ms) in zip(
                trips.goals[slot].tolist(), self.goals.tolist(), strict=False
            )
        ]

    def direct(self) -> Offer | None:
        """Along the vehicle's own arc, if the destination is ahead on it."""
        cost_ms, start, goal = self._direct
        if cost_ms >= INFINITY:
            return None
        route = self.leads[start]._replace(end_share=self.trails[goal].end_share, time_ms=cost_ms)
        return Offer(start, goal, route)

    def offer(self, start: int, middle: Int32s, goal: int) -> Offer:
        lead, trail = self.leads[start], self.trails[goal]
        route = lead._replace(
            arcs=np.concatenate([lead.arcs, middle, trail.arcs]), end_share=trail.end_share
        )
        time_ms = _cost(
            self.costs, self.drivers, route.arcs, route.on_arc, route.start_share, route.end_share
        )
        return Offer(start, goal, route._replace(time_ms=time_ms))

    def take(self, offer: Offer) -> Int32s:
        """Move the vehicle to a route. The caller must still store the arcs, which are returned."""
        _take(self.costs, self.trips, self.slot, offer.start, offer.goal, offer.route.arcs)
        return offer.route.arcs


def present_route(trips: Trips, slot: int) -> Stretch:
    record = trips.trip[slot]
    arcs = trips.routes[record["first"] : record["end"]]
    shares = float(record["start_share"]), float(record["end_share"])
    return Stretch(arcs, *shares, bool(record["on_arc"]), int(record["cost_ms"]))


def _arcs(arc: int) -> Int32s:
    return NO_ARCS if arc == NO_ARC else np.array([arc], np.int32)


@kernel
def _pose(
    costs: Costs, trips: Trips, gains: Gains, slot: int
) -> tuple[Records, Records, tuple[int, int, int], int]:
    trip = trips.trip[slot]
    starts, goals = np.empty(trip.start_count, END), np.empty(trip.goal_count, END)
    direct = price_ends(costs, trips, slot, starts, goals)
    return starts, goals, direct, max(trip.cost_ms - worthwhile_ms(gains, trip.cost_ms) + 1, 1)


@kernel
def _cost(
    costs: Costs, drivers: Records, arcs: Int32s, on_arc: bool, start_share: float, end_share: float
) -> int:
    return path_cost(costs, drivers[0], arcs, on_arc, start_share, end_share)


@kernel
def _take(costs: Costs, trips: Trips, slot: int, start: int, goal: int, arcs: Int32s) -> None:
    adopt(costs, trips, slot, start, goal, arcs, INFINITY)
