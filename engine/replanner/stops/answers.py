"""Turning the leg being driven and the plan beyond it into one route, or one eta."""

import math
from itertools import pairwise

import numpy as np

from replanner.fleet.fleet import Dispatch
from replanner.messages.answers import Eta, Reason, Route, Status, Track
from replanner.messages.stops import WALKING_M_PER_S, Leg, Parked
from replanner.roads.network import Network
from replanner.stops.legs import Legs
from replanner.stops.matrix.path_costs import Path
from replanner.stops.parking.directory import CarParks
from replanner.stops.parking.occupancy import Spaces
from replanner.stops.trip import Journey, Option, Told
from replanner.trips.trip import Trip

_EPSILON_STEPS = 10_000


class Telling:
    def __init__(
        self,
        network: Network,
        dispatch: Dispatch,
        legs: Legs,
        car_parks: CarParks | None,
        spaces: Spaces,
    ) -> None:
        self._network, self._dispatch, self._legs = network, dispatch, legs
        self._car_parks, self._spaces = car_parks, spaces

    def status(self, journey: Journey, status: Status, reason: Reason | None) -> Route:
        """With a reason the route is a new one; with none, the last one again."""
        outbox, since = self._dispatch.outbox, journey.since
        if reason is not None:
            journey.revision = outbox.revisions[journey.vehicle_id] = journey.revision + 1
            journey.told = Told(status, reason, journey.notices)
        route = Route(
            journey.vehicle_id,
            journey.request_id,
            journey.revision,
            status,
            journey.told.reason,
            self._dispatch.live.seqs,
            legs=[],
            notices=list(journey.notices),
            since=since if reason is not None and since < math.inf else None,
        )
        journey.news, journey.asked_again, journey.since = None, False, math.inf
        outbox.answers.append(route)
        return route

    def route(self, journey: Journey, trip: Trip, times_ms: list[int]) -> None:
        dispatch, paths = self._dispatch, self._legs.paths(journey)
        dispatch.outbox.routes(dispatch.costs, [trip], np.array([trip.slot]), again=True)
        first = dispatch.outbox.answers.pop()
        assert isinstance(first, Route)
        route = self.status(journey, "ok", journey.news)
        told = journey.told = self._figures(journey, trip, times_ms)
        route.travel_time_s, route.epsilon = told.cost_ms / 1000, told.epsilon
        route.order_proven, route.price = told.order_proven, _total(told.prices)
        route.track, route.onward, route.steps = first.track, self.tracks(paths[1:]), first.steps
        route.saved_s, journey.saved_s = journey.saved_s, None
        route.legs = legs = self.legs(journey, paths, times_ms)
        for leg, last_node in zip(legs, self._join(route, paths), strict=True):
            leg.last_node = last_node
        if first.distance_m is not None:
            route.distance_m = round(sum(leg.distance_m or 0 for leg in legs), 1)
        if journey.lots:
            route.walk_m = round(2 * sum(leg.parking.walk_m for leg in legs if leg.parking), 1)

    def legs(self, journey: Journey, paths: list[Path], times_ms: list[int]) -> list[Leg]:
        pricing, has_lengths = self._legs.pricing(journey), self._network.roads.length_m is not None
        arrivals_s, prices = _arrivals_s(journey, times_ms), self._prices(journey)
        return [
            Leg(
                stop=visit.option.call.id,
                travel_time_s=times_ms[i] / 1000,
                distance_m=round(pricing.path_m(paths[i]), 1) if has_lengths else None,
                arrival_s=arrivals_s[i],
                last_node=0,
                point=visit.option.call.point,
                parking=self._parked(visit.option, prices[i]),
            )
            for i, visit in enumerate(journey.plan)
        ]

    def tracks(self, paths: list[Path]) -> list[Track]:
        return [
            Track(self._network, path.arcs, path.start_share, path.end_share)
            for path in paths
            if len(path.arcs)
        ]

    def eta(
        self, journey: Journey, trip: Trip, times_ms: list[int], step: tuple[int, float]
    ) -> None:
        """Send one if the time or ε has moved by its `step`, or anything else at all."""
        before, now = journey.told, self._figures(journey, trip, times_ms)
        epsilon_step = abs(now.epsilon - before.epsilon)
        if (
            abs(now.cost_ms - before.cost_ms) >= step[0]
            or (epsilon_step > 0 and epsilon_step >= step[1])
            or now.prices != before.prices
            or (now.order_proven != before.order_proven and self._is_current(journey))
        ):
            journey.told = now
            self._dispatch.outbox.answers.append(
                Eta(
                    journey.vehicle_id,
                    journey.request_id,
                    journey.revision,
                    now.cost_ms / 1000,
                    now.epsilon,
                    self._dispatch.live.seqs,
                    _arrivals_s(journey, times_ms),
                    now.order_proven,
                    _total(now.prices),
                )
            )

    def _is_current(self, journey: Journey) -> bool:
        return not journey.dirty and journey.checked_version == self._dispatch.live.version

    def _figures(self, journey: Journey, trip: Trip, times_ms: list[int]) -> Told:
        bounds_ms = [int(self._dispatch.table.trips.trip[trip.slot]["bound_ms"])]
        bounds_ms += self._later_bounds_ms(journey)
        cost_ms, bound_ms = sum(times_ms), sum(map(min, times_ms, bounds_ms))
        epsilon = max(-(-cost_ms * _EPSILON_STEPS // max(bound_ms, 1)) / _EPSILON_STEPS, 1.0)
        no_choice = journey.order == "given" and not journey.lots_near
        proven = no_choice or (journey.order_proven and self._is_current(journey))
        return journey.told._replace(
            cost_ms=cost_ms, epsilon=epsilon, prices=self._prices(journey), order_proven=proven
        )

    def _prices(self, journey: Journey) -> tuple[float | None, ...]:
        """A vehicle that stays in its car park for the next stop does not pay again."""
        lots = [None, *(visit.option.lot for visit in journey.plan)]
        prices = [None if lot is None else self._spaces.price(lot) for lot in lots[1:]]
        return tuple(
            price and (0.0 if lot == before else price)
            for price, (before, lot) in zip(prices, pairwise(lots), strict=True)
        )

    def _later_bounds_ms(self, journey: Journey) -> list[int]:
        """A fall voids those of the plan, and the floor's stand in until it is reconsidered."""
        live, plan = self._dispatch.live, journey.plan
        if live.fell_at <= journey.bound_version or len(plan) == 1:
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
        sources, targets = np.array(pairs, np.int32).T.copy()
        bounds_ms = np.minimum.reduceat(live.floor.distances_ms(sources, targets), first)
        return [int(bound_ms) for bound_ms in np.where(one_arc, 0, bounds_ms)]

    def _join(self, route: Route, paths: list[Path]) -> list[int]:
        """Fill in the nodes and edges of all legs. A segment with a stop on it is listed once."""
        roads, segment = self._network.roads, self._network.copies.segment
        parts, last_nodes, last = [], [], (-1, -1)
        for path in paths:
            segments = segment[path.arcs]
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

    def _parked(self, option: Option, price: float | None) -> Parked | None:
        if option.lot is None or self._car_parks is None or option.call.vicinity is None:
            return None
        lot, walk_m = self._spaces.lots[option.lot], _walk_m(option)
        walk = self._car_parks.path(option.call.vicinity, lot.id)
        figures = price, round(walk_m, 1), round(walk_m / WALKING_M_PER_S, 1)
        return Parked(lot.id, lot.name, lot.lat, lot.lon, *figures, walk)


def _walk_m(option: Option) -> float:
    vicinity = option.call.vicinity
    return 0.0 if option.lot is None or vicinity is None else vicinity.walk_m[option.lot]


def _arrivals_s(journey: Journey, times_ms: list[int]) -> list[float]:
    arrivals_s, clock_s = [], 0.0
    for visit, time_ms in zip(journey.plan, times_ms, strict=True):
        walk_s = _walk_m(visit.option) / WALKING_M_PER_S
        clock_s += time_ms / 1000 + walk_s
        arrivals_s.append(round(clock_s, 3))
        clock_s += visit.option.call.dwell_s + walk_s
    return arrivals_s


def _total(prices: tuple[float | None, ...]) -> float | None:
    """Of those that are known."""
    known = [price for price in prices if price is not None]
    return round(sum(known), 4) if known else None
