"""Joins the leg being driven and the later legs into the one route, or eta, that is sent."""

import math
from itertools import pairwise

import numpy as np

from replanner.fleet.fleet import Fleet
from replanner.hierarchy.distances import single_ends
from replanner.messages.answers import Eta, Reason, Route, Status, Track
from replanner.messages.stops import WALKING_M_PER_S, Leg, Parked
from replanner.roads.network import Network
from replanner.stops.legs import Legs
from replanner.stops.matrix.path_costs import Path
from replanner.stops.parking.directory import CarParks
from replanner.stops.parking.occupancy import Occupancy
from replanner.stops.trip import LastSent, MultiStopTrip, Option
from replanner.trips.trip import Trip

_EPSILON_STEPS = 10_000


class AnswerBuilder:
    def __init__(
        self,
        network: Network,
        fleet: Fleet,
        legs: Legs,
        car_parks: CarParks | None,
        occupancy: Occupancy,
    ) -> None:
        self._network, self._fleet, self._legs = network, fleet, legs
        self._car_parks, self._occupancy = car_parks, occupancy

    def status(self, trip: MultiStopTrip, status: Status, reason: Reason | None) -> Route:
        """With a reason the route is a new one; with none, the last one again."""
        outbox, since = self._fleet.outbox, trip.since
        if reason is not None:
            trip.revision = outbox.revisions[trip.vehicle_id] = trip.revision + 1
            trip.last_sent = LastSent(status, reason, trip.notices)
        route = Route(
            trip.vehicle_id,
            trip.request_id,
            trip.revision,
            status,
            trip.last_sent.reason,
            self._fleet.live.seqs,
            legs=[],
            notices=list(trip.notices),
            since=since if reason is not None and since < math.inf else None,
        )
        trip.pending_reason, trip.asked_again, trip.since = None, False, math.inf
        outbox.answers.append(route)
        return route

    def route(self, trip: MultiStopTrip, leg_trip: Trip, times_ms: list[int]) -> None:
        fleet, paths = self._fleet, self._legs.paths(trip)
        fleet.outbox.route_again(fleet.costs, leg_trip)
        first = fleet.outbox.answers.pop()
        assert isinstance(first, Route)
        route = self.status(trip, "ok", trip.pending_reason)
        last_sent = trip.last_sent = self._figures(trip, leg_trip, times_ms)
        times_ms = self._legs.promised_ms(trip, times_ms)
        route.travel_time_s, route.epsilon = sum(times_ms) / 1000, last_sent.epsilon
        route.order_proven, route.price = last_sent.order_proven, _total(last_sent.prices)
        route.track, route.onward, route.steps = first.track, self.tracks(paths[1:]), first.steps
        route.saved_s, trip.saved_s = trip.saved_s, None
        route.legs = legs = self.legs(trip, paths, times_ms)
        for leg, last_node in zip(legs, self.join(route, paths), strict=True):
            leg.last_node = last_node
        route.arrive_at = fleet.outbox.arrive_at(trip.departs_ms, legs[-1].arrival_s)
        if fleet.timekeeper is not None:
            waits = [
                fleet.timekeeper.trips.longest_wait(leg_trip.slot),
                *self._legs.later_waits(trip),
            ]
            for leg, wait in zip(legs, waits, strict=True):
                route.notices = [*(route.notices or ()), *fleet.outbox.wait_notice(wait, leg.stop)]
        if first.distance_m is not None:
            route.distance_m = round(sum(leg.distance_m or 0 for leg in legs), 1)
        if trip.lots:
            route.walk_m = round(2 * sum(leg.parking.walk_m for leg in legs if leg.parking), 1)

    def legs(self, trip: MultiStopTrip, paths: list[Path], times_ms: list[int]) -> list[Leg]:
        path_costs, has_lengths = (
            self._legs.path_costs(trip),
            self._network.roads.length_m is not None,
        )
        arrivals_s, prices = _arrivals_s(trip, times_ms), self._prices(trip)
        return [
            Leg(
                stop=visit.option.waypoint.id,
                travel_time_s=times_ms[i] / 1000,
                distance_m=round(path_costs.path_m(paths[i]), 1) if has_lengths else None,
                arrival_s=arrivals_s[i],
                last_node=0,
                point=visit.option.waypoint.point,
                parking=self._parked(visit.option, prices[i]),
            )
            for i, visit in enumerate(trip.plan)
        ]

    def tracks(self, paths: list[Path]) -> list[Track]:
        return [
            Track.along(self._network, path.arcs, path.start_share, path.end_share)
            for path in paths
            if len(path.arcs)
        ]

    def join(self, route: Route, paths: list[Path]) -> list[int]:
        """Fill in the nodes and edges of all legs. A segment with a stop on it is listed once."""
        roads = self._network.roads
        parts, last_nodes, last = [], [], (-1, -1)
        for path in paths:
            segments = Track.along(
                self._network, path.arcs, path.start_share, path.end_share
            ).segments
            if len(segments):
                again = path.on_arc and (roads.tail[segments[0]], roads.head[segments[0]]) == last
                last = roads.tail[segments[-1]], roads.head[segments[-1]]
                segments = segments[int(again) :]
            parts.append(segments)
            last_nodes.append(len(segments))
        segments = np.concatenate(parts)
        route.nodes = roads.node_ids[
            np.append(roads.tail[segments[0]], roads.head[segments])
        ].tolist()
        if roads.edge_ids is not None:
            route.edges = roads.edge_ids[segments].tolist()
        return [int(index) for index in np.cumsum(last_nodes)]

    def eta(
        self, trip: MultiStopTrip, leg_trip: Trip, times_ms: list[int], step: tuple[int, float]
    ) -> None:
        """Send one if the time or ε has moved by its `step`, or anything else at all."""
        before, now = trip.last_sent, self._figures(trip, leg_trip, times_ms)
        epsilon_step = abs(now.epsilon - before.epsilon)
        if (
            abs(now.cost_ms - before.cost_ms) >= step[0]
            or (epsilon_step > 0 and epsilon_step >= step[1])
            or now.prices != before.prices
            or (now.order_proven != before.order_proven and self._is_current(trip))
        ):
            times_ms = self._legs.promised_ms(trip, times_ms)
            trip.last_sent, arrivals_s = now, _arrivals_s(trip, times_ms)
            self._fleet.outbox.answers.append(
                Eta(
                    trip.vehicle_id,
                    trip.request_id,
                    trip.revision,
                    sum(times_ms) / 1000,
                    now.epsilon,
                    self._fleet.live.seqs,
                    arrivals_s,
                    now.order_proven,
                    _total(now.prices),
                    self._fleet.outbox.arrive_at(trip.departs_ms, arrivals_s[-1]),
                )
            )

    def _is_current(self, trip: MultiStopTrip) -> bool:
        return not trip.dirty and trip.checked_version == self._fleet.live.version

    def _figures(self, trip: MultiStopTrip, leg_trip: Trip, times_ms: list[int]) -> LastSent:
        bounds_ms = [int(self._fleet.table.trips.trip[leg_trip.slot]["bound_ms"])]
        bounds_ms += self._later_bounds_ms(trip)
        cost_ms, bound_ms = sum(times_ms), sum(map(min, times_ms, bounds_ms))
        epsilon = max(-(-cost_ms * _EPSILON_STEPS // max(bound_ms, 1)) / _EPSILON_STEPS, 1.0)
        no_choice = trip.order == "given" and not trip.lots_near
        proven = no_choice or (trip.order_proven and self._is_current(trip))
        return trip.last_sent._replace(
            cost_ms=cost_ms, epsilon=epsilon, prices=self._prices(trip), order_proven=proven
        )

    def _prices(self, trip: MultiStopTrip) -> tuple[float | None, ...]:
        """A vehicle that stays in its car park for the next stop does not pay again."""
        lots = [None, *(visit.option.lot for visit in trip.plan)]
        prices = [None if lot is None else self._occupancy.price(lot) for lot in lots[1:]]
        return tuple(
            price and (0.0 if lot == before else price)
            for price, (before, lot) in zip(prices, pairwise(lots), strict=True)
        )

    def _later_bounds_ms(self, trip: MultiStopTrip) -> list[int]:
        """After a cost falls, the floor's bounds replace the plan's until it is replanned."""
        live, plan = self._fleet.live, trip.plan
        if live.fell_at <= trip.bound_version or len(plan) == 1:
            return [visit.bound_ms for visit in plan[1:]]
        if live.floor is None:
            return [0] * (len(plan) - 1)
        pairs: list[tuple[int, int]] = []
        first, one_arc = [], []
        for before, visit in pairwise(plan):
            starts, goals = before.option.site.starts, visit.option.site.goals
            first.append(len(pairs))
            pairs += [(start.vertex, goal.vertex) for start in starts for goal in goals]
            one_arc.append(any(0 <= start.arc == goal.arc for start in starts for goal in goals))
        sources, targets = map(single_ends, np.array(pairs, np.int32).T)
        bounds_ms = np.minimum.reduceat(live.floor.distances_ms(sources, targets), first)
        return [int(bound_ms) for bound_ms in np.where(one_arc, 0, bounds_ms)]

    def _parked(self, option: Option, price: float | None) -> Parked | None:
        if option.lot is None or self._car_parks is None or option.waypoint.vicinity is None:
            return None
        lot, walk_m = self._occupancy.lots[option.lot], option.walk_m
        walk = self._car_parks.path(option.waypoint.vicinity, lot.id)
        figures = price, round(walk_m, 1), round(walk_m / WALKING_M_PER_S, 1)
        return Parked(lot.id, lot.name, lot.lat, lot.lon, *figures, walk)


def _arrivals_s(trip: MultiStopTrip, times_ms: list[int]) -> list[float]:
    arrivals_s, clock_s = [], 0.0
    for visit, time_ms in zip(trip.plan, times_ms, strict=True):
        walk_s = visit.option.walk_m / WALKING_M_PER_S
        clock_s += time_ms / 1000 + walk_s
        arrivals_s.append(round(clock_s, 3))
        clock_s += visit.option.waypoint.dwell_s + walk_s
    return arrivals_s


def _total(prices: tuple[float | None, ...]) -> float | None:
    """Of those that are known."""
    known = [price for price in prices if price is not None]
    return round(sum(known), 4) if known else None
