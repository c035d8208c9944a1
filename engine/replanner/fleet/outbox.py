"""Builds the routes and etas that vehicles are sent, numbers their revisions, and holds them."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from replanner.fleet.descriptions import Descriptions, Labels, describe_etas, describe_routes
from replanner.fleet.interfaces import ConstrainedSearch
from replanner.fleet.promises import Promises
from replanner.fleet.timed.timed_trips import Wait
from replanner.fleet.timed.timekeeper import Timekeeper
from replanner.messages.answers import Eta, Reason, Route, Status, Track
from replanner.messages.stops import Notice, moved, waits
from replanner.roads.network import Network
from replanner.roads.places import MapId
from replanner.roads.steps import Directions, Step
from replanner.search.costs import Costs
from replanner.traffic.live import LiveTraffic
from replanner.trips.route_costs import piece_times_ms
from replanner.trips.table import TripTable
from replanner.trips.trip import Trip
from replanner.units import INFINITY

_NOTABLE_WAIT_MS = 1000


class Outbox:
    def __init__(
        self,
        network: Network,
        table: TripTable,
        live: LiveTraffic,
        constrained: ConstrainedSearch,
        labels: Labels,
    ) -> None:
        self.answers: list[Route | Eta] = []
        self.revisions: dict[str, int] = {}
        self.revision_floor = 0
        """No vehicle that has been forgotten had a higher revision."""
        self._network, self._table, self._live = network, table, live
        self._constrained = constrained
        self._labels = labels
        self.timekeeper: Timekeeper | None = None
        reported = live.reported
        self.promises = None if reported is None else Promises(network, table, live, reported)
        """With guidance. Otherwise a route's cost is its time."""

    def take(self) -> list[Route | Eta]:
        answers, self.answers = self.answers, []
        return answers

    def forget(self, vehicle_id: str) -> None:
        self.revision_floor = max(self.revision_floor, self.revisions.pop(vehicle_id, 0))

    def route_again(self, costs: Costs, trip: Trip) -> None:
        """Send the route in the table under the revision that it has."""
        arcs, slots = self._table.route(trip.slot), np.array([trip.slot])
        own = self._table.trips.trip, slots, arcs, np.array([len(arcs)])
        self.routes(costs, [trip], describe_routes(self._labels, *own), again=True)

    def routes(
        self, costs: Costs, trips: list[Trip], descriptions: Descriptions, again: bool = False
    ) -> None:
        """Send the routes in the table, under new revisions unless they are sent `again`."""
        network, (all_figures, segments, nodes) = self._network, descriptions
        roads, begin = network.roads, 0
        ids = roads.node_ids[nodes] if roads.node_ids.dtype.kind == "U" else nodes
        for i, (trip, figures) in enumerate(zip(trips, all_figures.tolist(), strict=True)):
            end, time_s, epsilon, distance_m, saved_s, since, start_share, end_share = figures
            if (keeper := self.timekeeper) and trip.is_constrained:
                if not again:
                    keeper.constrained.on_new_route(trip)
                time_s = keeper.constrained.time_to_send_s(trip)
                if time_s is None or not (again or keeper.constrained.is_news(trip)):
                    begin = end
                    continue
            route = self._begin(trip, "ok", None if again else self._reason(trip), since)
            if keeper and (trip.is_constrained or keeper.trips.is_timed[trip.slot]):
                notices = self.wait_notice(keeper.trips.longest_wait(trip.slot))
                route.notices = [*(route.notices or ()), *notices] or None
            time_s = self.promised_s(trip, time_s)
            route.travel_time_s, route.epsilon = time_s, epsilon
            route.arrive_at = self.arrive_at(trip.departs_ms, time_s)
            route.nodes = ids[begin + i : end + i + 1].tolist()
            route.track = track = Track(network, segments[begin:end].copy(), start_share, end_share)
            begin = end
            if roads.length_m is not None:
                route.distance_m = round(distance_m, 1)
            if roads.edge_ids is not None:
                route.edges = roads.edge_ids[track.segments].tolist()
            if trip.wants_steps:
                route.steps = self._steps(costs, trip, track)
            if trip.is_constrained:
                time_ms = round(time_s * 1000) if self.promises else None
                route.limits = self._constrained.limits_used(trip, has_route=True, time_ms=time_ms)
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
        figures = describe_etas(self._table.trips.trip, np.array([trip.slot for trip in trips]))
        seqs = self._live.seqs
        revisions, arrivals = (
            self.revisions,
            np.rint(1000 * figures[:, 0] + self._live.now_ms) / 1000,
        )
        etas = [
            Eta(name, trip.request_id, revisions[name], time_s, epsilon, seqs, None, None, None, at)
            for trip, (time_s, epsilon), at in zip(
                trips, figures.tolist(), arrivals.tolist(), strict=True
            )
            for name in (trip.vehicle_id,)
        ]
        is_plain = self.timekeeper is None and self._live.last_departure_ms <= self._live.now_ms
        self.answers += etas if is_plain and not self.promises else self._on_time(trips, etas)

    def _on_time(self, trips: list[Trip], etas: list[Eta]) -> Iterator[Eta]:
        """With the true times of constrained and guided trips, and the arrivals of later ones."""
        for trip, eta in zip(trips, etas, strict=True):
            if self.timekeeper and trip.is_constrained:
                if (time_s := self.timekeeper.constrained.eta_to_send_s(trip)) is None:
                    continue
                eta.travel_time_s = time_s
            eta.travel_time_s = self.promised_s(trip, eta.travel_time_s)
            eta.arrive_at = self.arrive_at(trip.departs_ms, eta.travel_time_s)
            yield eta

    def promised_s(self, trip: Trip, planned_s: float) -> float:
        if self.promises is None:
            return planned_s
        return self.promises.route_ms(trip, round(planned_s * 1000)) / 1000

    def arrive_at(self, departs_ms: int, time_s: float) -> float:
        return round(max(departs_ms, self._live.now_ms) + 1000 * time_s) / 1000

    def wait_notice(self, wait: Wait | None, stop: MapId | None = None) -> list[Notice]:
        if wait is None or not _NOTABLE_WAIT_MS <= wait.duration_ms < INFINITY // 2:
            return []
        roads, segment = self._network.roads, self._network.graph.pieces["segment"][wait.piece]
        return [waits(roads.node_ids[roads.tail[segment]].item(), wait.duration_ms, stop)]

    def _steps(self, costs: Costs, trip: Trip, track: Track) -> list[Step]:
        slot, keeper = trip.slot, self.timekeeper
        record, drivers = self._table.trips.trip[slot], self._table.trips.driver[slot : slot + 1]
        arcs, shares = self._table.route(slot), (record["start_share"], record["end_share"])
        if self.promises and (promised_ms := self.promises.piece_times_ms(trip)) is not None:
            times_ms = promised_ms
        elif keeper and (trip.is_constrained or keeper.trips.is_timed[slot]):
            times_ms = keeper.trips.piece_times_ms(slot)
        else:
            times_ms = piece_times_ms(costs, drivers, arcs, record["on_arc"], *shares)
        times_ms[0] += record["turns_round"] * drivers["u_turn_ms"][0]
        stretch = self._network.stretch(arcs, *shares)
        lengths_m = self._network.graph.pieces["length_m"][stretch.pieces] * stretch.shares()
        turns_round = bool(record["turns_round"])
        return self._directions.steps(
            track.segments, times_ms / 1000, lengths_m, turns_round=turns_round
        )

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
        if (trip.moved_m or trip.origin_moved_m) and status != "cancelled":
            route.notices = [
                *moved("the origin", trip.origin_moved_m),
                *moved("the destination", trip.moved_m),
            ]
        route.since = since if reason is not None and since < math.inf else None
        self.answers.append(route)
        return route
