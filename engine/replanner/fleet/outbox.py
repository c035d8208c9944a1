"""Builds the routes and etas that vehicles are sent, numbers their revisions, and holds them."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from replanner.fleet.bounds import proven_epsilon
from replanner.fleet.interfaces import ConstrainedSearch
from replanner.jit import inline, kernel, unsigned
from replanner.messages.answers import Eta, Reason, Route, Status, Track
from replanner.roads.network import Network
from replanner.roads.places import MapId
from replanner.roads.steps import Directions, Step
from replanner.search.costs import Costs
from replanner.traffic.live import LiveTraffic
from replanner.trips.route_costs import arc_times_ms
from replanner.trips.table import TripTable
from replanner.trips.trip import Trip
from replanner.units import INFINITY, Float32s, Floats, Int32s, Int64s, Records, UInt32s

_FIGURES = ("time_s", "epsilon", "distance_m", "saved_s", "since", "start_share", "end_share")
_DESCRIPTION = np.dtype([("end", np.int64), *((name, np.float64) for name in _FIGURES)])


class Outbox:
    def __init__(
        self, network: Network, table: TripTable, live: LiveTraffic, constrained: ConstrainedSearch
    ) -> None:
        self.answers: list[Route | Eta] = []
        self.revisions: dict[str, int] = {}
        self.revision_floor = 0
        """No vehicle that has been forgotten had a higher revision."""
        self._network, self._table, self._live = network, table, live
        self._constrained = constrained
        ids, nodes = network.roads.node_ids, network.copies.node
        self._names: Int64s = (nodes if ids.dtype.kind == "U" else ids[nodes]).astype(np.int64)
        """Of each vertex: its node's id, or where ids are text, its node's number."""

    def take(self) -> list[Route | Eta]:
        answers, self.answers = self.answers, []
        return answers

    def forget(self, vehicle_id: str) -> None:
        self.revision_floor = max(self.revision_floor, self.revisions.pop(vehicle_id, 0))

    def routes(self, costs: Costs, trips: list[Trip], slots: Int64s, again: bool = False) -> None:
        """Send the routes in the table, under new revisions unless they are sent `again`."""
        network, table = self._network, self._table.trips
        roads, graph = network.roads, network.graph
        lengths = graph.length_m[: 0 if roads.length_m is None else None]
        descriptions = np.empty(len(slots), _DESCRIPTION)
        arcs, nodes = _describe_routes(
            table.trip,
            table.routes,
            slots,
            graph.tail,
            graph.head,
            self._names,
            lengths,
            descriptions,
        )
        ids = roads.node_ids[nodes] if roads.node_ids.dtype.kind == "U" else nodes
        begin = 0
        for i, (trip, figures) in enumerate(zip(trips, descriptions.tolist(), strict=True)):
            end, time_s, epsilon, distance_m, saved_s, since, start_share, end_share = figures
            route = self._begin(trip, "ok", None if again else self._reason(trip), since)
            route.travel_time_s, route.epsilon = time_s, epsilon
            route.nodes = ids[begin + i : end + i + 1].tolist()
            route.track = track = Track(network, arcs[begin:end].copy(), start_share, end_share)
            begin = end
            if roads.length_m is not None:
                route.distance_m = round(distance_m, 1)
            if roads.edge_ids is not None:
                route.edges = roads.edge_ids[track.segments].tolist()
            if trip.wants_steps:
                route.steps = self._steps(track, arc_times_ms(costs, table, trip.slot) / 1000)
            if trip.is_constrained:
                route.limits = self._constrained.limits_used(trip, has_route=True)
            if not again:
                route.saved_s = saved_s if saved_s >= 0 else None
                trip.next_reason, trip.sent_version = "improved", self._live.version

    def no_route(self, trip: Trip, status: Status) -> None:
        """Send this status, unless the vehicle knows it already and has not asked again."""
        limits = (
            self._constrained.limits_used(trip, has_route=False) if trip.is_constrained else None
        )
        faults = [name for name, use in (limits or {}).items() if use.best_possible is not None]
        is_known = (trip.status, trip.sent_faults) == (status, faults)
        if trip.asked_again or not is_known:
            trip.sent_faults = faults
            self._begin(trip, status, None if is_known else self._reason(trip)).limits = limits

    def arrived(self, trip: Trip, reason: Reason, node: MapId | None) -> Route:
        route = self._begin(trip, "arrived", reason)
        route.epsilon, route.travel_time_s, route.distance_m = 1.0, 0.0, 0.0
        route.nodes = [] if node is None else [node]
        return route

    def cancelled(self, trip: Trip) -> Route:
        return self._begin(trip, "cancelled", "cancel")

    def etas(self, trips: list[Trip]) -> None:
        figures = _describe_etas(self._table.trips.trip, np.array([trip.slot for trip in trips]))
        seqs = self._live.seqs
        self.answers += [
            Eta(
                trip.vehicle_id,
                trip.request_id,
                self.revisions[trip.vehicle_id],
                time_s,
                epsilon,
                seqs,
            )
            for trip, (time_s, epsilon) in zip(trips, figures.tolist(), strict=True)
        ]

    def _steps(self, track: Track, times_s: Floats) -> list[Step]:
        shares = np.ones(len(track.arcs))
        shares[-1] = track.end_share
        shares[0] -= track.start_share
        lengths_m = self._network.graph.length_m[track.arcs] * shares
        return self._directions.steps(track.segments, times_s, lengths_m)

    @cached_property
    def _directions(self) -> Directions:
        return Directions(self._network.roads)

    def _reason(self, trip: Trip) -> Reason:
        traffic_changed = trip.next_reason == "improved" and trip.sent_version != self._live.version
        return "traffic" if traffic_changed else trip.next_reason

    def _begin(
        self, trip: Trip, status: Status, reason: Reason | None, since: float | None = None
    ) -> Route:
        """With a reason the route is a new one; with none, the last one again."""
        if since is None:
            record = self._table.trips.trip[trip.slot]
            since, record["since"] = float(record["since"]), math.inf
        revision = self.revisions.get(trip.vehicle_id, self.revision_floor)
        if reason is not None:
            revision = self.revisions[trip.vehicle_id] = revision + 1
            trip.status, trip.reason = status, reason
        trip.asked_again = False
        route = Route(
            trip.vehicle_id, trip.request_id, revision, status, trip.reason, self._live.seqs
        )
        route.since = since if reason is not None and since < math.inf else None
        self.answers.append(route)
        return route


@inline
def _note_sent(trip: Any) -> tuple[float, float]:
    trip.sent_ms, trip.sent_epsilon = trip.cost_ms, proven_epsilon(trip.cost_ms, trip.bound_ms)
    return trip.cost_ms / 1000, trip.sent_epsilon


@kernel
def _describe_etas(trips: Records, slots: Int64s) -> Floats:
    figures = np.empty((len(slots), 2))
    for row, slot in enumerate(slots):
        figures[row, 0], figures[row, 1] = _note_sent(trips[slot])
    return figures


@kernel
def _describe_routes(
    trips: Records,
    routes: Int32s,
    slots: Int64s,
    tail: UInt32s,
    head: UInt32s,
    names: Int64s,
    length_m: Float32s,
    descriptions: Records,
) -> tuple[Int32s, Int64s]:
    """Fill in `descriptions`. Returns the arcs of all the routes in a row, and their nodes."""
    total = 0
    for slot in slots:
        total += trips[slot].end - trips[slot].first
    arcs, nodes = np.empty(total, np.int32), np.empty(total + len(slots), np.int64)
    count = 0
    for row, slot in enumerate(slots):
        trip, own = trips[slot], descriptions[row]
        route = routes[trip.first : trip.end]
        nodes[count + row] = names[tail[route[0]]]
        for arc in route:
            arcs[unsigned(count)] = arc
            count += 1
            nodes[unsigned(count + row)] = names[head[unsigned(arc)]]
        own.distance_m = 0
        if len(length_m):
            unused_m = (
                trip.start_share * length_m[route[0]] + (1 - trip.end_share) * length_m[route[-1]]
            )
            for arc in route:
                own.distance_m += length_m[unsigned(arc)]
            own.distance_m = max(own.distance_m - unused_m, 0.0)
        own.time_s, own.epsilon = _note_sent(trip)
        own.saved_s = trip.saved_ms / 1000 if trip.saved_ms < INFINITY else np.inf
        own.end, own.start_share, own.end_share = count, trip.start_share, trip.end_share
        own.since, trip.since = trip.since, np.inf
    return arcs, nodes
