"""Turning the state of a trip into the answers that its vehicle gets."""

import math
from functools import cached_property

import numpy as np

from replanner.fleet.answers import Eta, Reason, Route, Status, Track
from replanner.fleet.costing import arc_times_ms
from replanner.fleet.table import Table
from replanner.fleet.trip import Trip
from replanner.fleet.verdicts import proven_epsilon
from replanner.jit import kernel
from replanner.roads.network import Network
from replanner.roads.places import MapId
from replanner.roads.steps import Directions
from replanner.search.costs import Costs
from replanner.traffic.live import LiveTraffic
from replanner.units import INFINITY, Float32s, Int32s, Records


class Outbox:
    def __init__(self, network: Network, table: Table, live: LiveTraffic) -> None:
        self.answers: list[Route | Eta] = []
        self.revisions: dict[str, int] = {}
        self.revision_floor = 0
        """No vehicle that has been forgotten had a higher revision."""
        self._network, self._table, self._live = network, table, live

    def take(self) -> list[Route | Eta]:
        answers, self.answers = self.answers, []
        return answers

    def forget(self, vehicle_id: str) -> None:
        self.revision_floor = max(self.revision_floor, self.revisions.pop(vehicle_id, 0))

    def route(self, costs: Costs, trip: Trip, again: bool = False) -> None:
        """Send the route in the table, under a new revision unless it is sent `again`."""
        network, trips = self._network, self._table.trips
        route = self._begin(trip, "ok", None if again else self._reason(trip))
        route.travel_time_s, route.epsilon = self._told(trip)
        segments, nodes, start_share, end_share, distance_m = _on_the_map(
            trips.trip,
            trips.routes,
            trip.slot,
            network.copies.segment,
            network.roads.tail,
            network.roads.head,
            network.graph.length_m,
        )
        route.track = Track(network, segments, start_share, end_share)
        route.nodes = network.roads.node_ids[nodes].tolist()
        if network.roads.length_m is not None:
            route.distance_m = round(distance_m, 1)
        if network.roads.edge_ids is not None:
            route.edges = network.roads.edge_ids[segments].tolist()
        if trip.wants_steps:
            shares = np.ones(len(segments))
            shares[-1] = end_share
            shares[0] -= start_share
            lengths_m = network.graph.length_m[self._table.route(trip.slot)] * shares
            times_s = arc_times_ms(costs, trips, trip.slot) / 1000
            route.steps = self._directions.steps(segments, times_s, lengths_m)
        if not again:
            saved_ms = int(trips.trip[trip.slot]["saved_ms"])
            if saved_ms >= 0:
                route.saved_s = saved_ms / 1000 if saved_ms < INFINITY else math.inf
            trip.cause, trip.told_version = "improved", self._live.version

    def no_route(self, trip: Trip, again: bool = False) -> None:
        self._begin(trip, "no_route", None if again else self._reason(trip))

    def arrived(self, trip: Trip, reason: Reason, node: MapId | None) -> Route:
        route = self._begin(trip, "arrived", reason)
        route.epsilon, route.travel_time_s, route.distance_m = 1.0, 0.0, 0.0
        route.nodes = [] if node is None else [node]
        return route

    def cancelled(self, trip: Trip) -> Route:
        return self._begin(trip, "cancelled", "cancel")

    def eta(self, trip: Trip) -> None:
        revision = self.revisions[trip.vehicle_id]
        eta = Eta(trip.vehicle_id, trip.request_id, revision, *self._told(trip), self._live.seqs)
        self.answers.append(eta)

    @cached_property
    def _directions(self) -> Directions:
        return Directions(self._network.roads)

    def _reason(self, trip: Trip) -> Reason:
        overtaken = trip.cause == "improved" and trip.told_version != self._live.version
        return "traffic" if overtaken else trip.cause

    def _begin(self, trip: Trip, status: Status, reason: Reason | None) -> Route:
        """With a reason the route is a new one; with none, the last one again."""
        revision = self.revisions.get(trip.vehicle_id, self.revision_floor)
        since = math.inf
        if reason is not None:
            revision = self.revisions[trip.vehicle_id] = revision + 1
            trip.status, trip.reason = status, reason
            record = self._table.trips.trip[trip.slot]
            since, record["since"] = float(record["since"]), math.inf
        trip.asked_again = False
        route = Route(
            trip.vehicle_id, trip.request_id, revision, status, trip.reason, self._live.seqs
        )
        route.since = since if since < math.inf else None
        self.answers.append(route)
        return route

    def _told(self, trip: Trip) -> tuple[float, float]:
        record = self._table.trips.trip[trip.slot]
        cost_ms = record["told_ms"] = int(record["cost_ms"])
        epsilon = record["told_epsilon"] = proven_epsilon(cost_ms, int(record["bound_ms"]))
        return cost_ms / 1000, epsilon


@kernel
def _on_the_map(
    trips: Records,
    routes: Int32s,
    slot: int,
    segment: Int32s,
    tail: Int32s,
    head: Int32s,
    length_m: Float32s,
) -> tuple[Int32s, Int32s, float, float, float]:
    """A route's segments and nodes, the shares where it begins and ends, and its length."""
    trip = trips[slot]
    arcs = routes[trip.first : trip.end]
    segments, nodes = np.empty(len(arcs), np.int32), np.empty(len(arcs) + 1, np.int32)
    distance_m = -trip.start_share * length_m[arcs[0]] - (1 - trip.end_share) * length_m[arcs[-1]]
    for i, arc in enumerate(arcs):
        segments[i] = segment[arc]
        nodes[i + 1] = head[segments[i]]
        distance_m += length_m[arc]
    nodes[0] = tail[segments[0]]
    return segments, nodes, trip.start_share, trip.end_share, max(distance_m, 0.0)
