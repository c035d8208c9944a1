"""What the page asks to see.

Each answer is made in two steps: a quick copy on the planner's thread, and the rest on a worker.
"""

import asyncio
import heapq
import math
import time
from collections.abc import Callable
from functools import cached_property
from itertools import islice, takewhile
from typing import Any

import numpy as np

from replanner import Planner, hosting
from replanner.hosting import views
from replanner.messages.answers import Track
from replanner_daemon.http.page import stops
from replanner_daemon.http.page.actions import JAM_FACTOR, VEHICLE_PREFIX
from replanner_daemon.http.page.coverage import CoverageView
from replanner_daemon.http.page.latency import Latency
from replanner_daemon.http.page.map_geometry import MapGeometry
from replanner_daemon.http.page.responses import Body, pack
from replanner_daemon.http.page.route_history import Revision, RouteHistory, Tracks
from replanner_daemon.http.page.stretches import Stretch, Stretches
from replanner_daemon.http.page.throttle import Throttle
from replanner_daemon.http.page.traffic import LEVELS, Traffic
from replanner_daemon.monitoring.coverage import AGES_S
from replanner_daemon.monitoring.metrics import Metrics

DRIVING, REROUTED, NO_ROUTE = range(3)
_REROUTED_FOR_S = 5.0
_REROUTES_LISTED = 5
_VEHICLES_LISTED = 50
_NODES_LISTED = 60


class Frames:
    def __init__(
        self,
        planner: Planner,
        map_name: str,
        history: RouteHistory,
        metrics: Metrics,
        throttle: Throttle,
    ) -> None:
        self._planner, self._network, self._map_name = planner, planner.network, map_name
        self._history, self._metrics, self._throttle = history, metrics, throttle
        self._latency = Latency(metrics.event_to_route)
        self.traffic = Traffic(planner, throttle)
        self.coverage = CoverageView(planner, throttle)
        self.has_coordinates = self._network.roads.lat is not None

    @cached_property
    def _geometry(self) -> MapGeometry:
        return MapGeometry(self._network)

    @cached_property
    def _stretches(self) -> Stretches:
        return Stretches(self._network)

    def about(self) -> Body:
        """Ways with ids below zero have never been in OpenStreetMap, and owe it no credit."""
        roads = self._network.roads
        return pack(
            {
                "name": self._map_name,
                "digest": self._network.map_digest,
                "nodes": roads.node_count,
                "segments": roads.segment_count,
                "hasCoordinates": self.has_coordinates,
                "fromOsm": roads.way_ids is not None and bool(roads.way_ids.max() > 0),
                "hasCarParks": hosting.has_car_parks(self._planner),
                "probeAges": AGES_S if self._planner.settings.probes else None,
                "levels": LEVELS[:-1],
                "jamFactor": JAM_FACTOR,
                "timezone": self._planner.settings.timezone or "UTC",
            }
        )

    async def roads(self) -> Body:
        return await asyncio.to_thread(lambda: self._geometry.drawing())

    async def car_parks(self) -> Body:
        full = await self._throttle.call(lambda: views.full_lots(self._planner))
        return await asyncio.to_thread(lambda: stops.car_parks(self._planner, full, self._geometry))

    async def fleet(self) -> Body:
        """The figures, and where every vehicle is."""
        planner, history = self._planner, self._history

        def copy() -> tuple[dict[str, Any], views.Positions | None, list[int]]:
            now = time.time()
            fresh = takewhile(lambda r: r.time > now - _REROUTED_FOR_S, reversed(history.reroutes))
            head = {
                "time": now,
                "digest": self._network.map_digest,
                "traffic": self.traffic.version,
                "varies": views.varies_with_time(planner),
                "vehicles": hosting.driving_count(planner),
                "backlog": hosting.backlog(planner),
                "reroutes": history.reroute_count,
                "saved": history.saved_s,
                "latest": [
                    {"time": r.time, "id": r.vehicle_id, **_saving(r.saved_s)}
                    for r in islice(reversed(history.reroutes), _REROUTES_LISTED)
                ],
            }
            if not self.has_coordinates:
                return head, None, []
            rerouted = views.slots_of(planner, [reroute.vehicle_id for reroute in fresh])
            return head, views.positions(planner), rerouted

        head, fleet, rerouted = await self._throttle.call(copy)

        def encode() -> Body:
            head["latency"] = self._latency.read(time.monotonic())
            head["inbox"] = _gauge(self._metrics.inbox.collect)
            head["online"] = _gauge(self._metrics.connected.collect) > 0
            if fleet is None:
                return pack(head)
            xy, angle = self._geometry.vehicles(fleet)
            state = np.where(np.isin(fleet.slot, rerouted), REROUTED, DRIVING).astype(np.uint8)
            state[~fleet.has_route] = NO_ROUTE
            slot = fleet.slot.astype(np.int32)
            return pack(head, slot=slot, goal=fleet.goal, xy=xy, angle=angle, state=state)

        return await asyncio.to_thread(encode)

    async def vehicles(self, text: str) -> Body:
        """The first few whose id holds the text: an exact match, then those on a trip."""
        planner = self._planner
        groups = await self._throttle.call(
            lambda: [views.under_way(planner), views.finished(planner)]
        )

        def match() -> tuple[list[str], int]:
            wanted, first, total = text.casefold(), [text], 0
            for ids in groups:
                found = [each for each in ids if wanted in each.casefold()] if text else ids
                first += heapq.nsmallest(_VEHICLES_LISTED, found)
                total += len(found)
            return list(dict.fromkeys(first)), total

        first, total = await asyncio.to_thread(match)
        listed = await self._throttle.call(
            lambda: [(each, views.progress(planner, each)) for each in first]
        )
        rows = [_summary(each, progress) for each, progress in listed if progress is not None]
        return pack({"total": total, "rows": rows[:_VEHICLES_LISTED]})

    async def vehicle_in(self, slot: int) -> Body:
        return pack(
            {"id": await self._throttle.call(lambda: views.vehicle_in(self._planner, slot))}
        )

    async def vehicle(self, vehicle_id: str, with_states: bool) -> Body:
        planner, history = self._planner, self._history

        def copy() -> tuple[views.Progress, list[Revision], Tracks, views.SearchStates] | None:
            progress = views.progress(planner, vehicle_id)
            if progress is None:
                return None
            states = views.search_states(planner, vehicle_id)
            tracks = history.tracks(vehicle_id, progress.ahead)
            return progress, history.revisions(vehicle_id), tracks, states

        copied, trip, timing, notices, fixes = await self._throttle.call(
            lambda: (
                copy(),
                views.itinerary(planner, vehicle_id),
                views.timing(planner, vehicle_id),
                history.notices(vehicle_id),
                views.recent_fixes(planner, vehicle_id),
            )
        )
        if copied is None:
            return pack({"id": vehicle_id, "status": "unknown", "slot": None, "revisions": []})
        progress, revisions, tracks, states = copied

        def encode() -> Body:
            head = _summary(vehicle_id, progress) | {
                "time": time.time(),
                "slot": progress.slot,
                "startedHere": vehicle_id.startswith(VEHICLE_PREFIX),
                "revisions": [_revision(revision) for revision in revisions],
                "notices": [notice.message for notice in notices if notice.code != "wait"],
                "lists": [
                    {"name": name, "code": code, "count": int((states.member_of == code).sum())}
                    for name, code in views.LISTS.items()
                ],
            }
            if timing is not None and progress.travel_time_s is not None:
                left_s = trip.legs[-1].arrival_s if trip and trip.legs else progress.travel_time_s
                head |= self._times(timing, left_s)
            if trip is not None:
                head |= stops.describe(trip, self._geometry if self.has_coordinates else None)
            if not self.has_coordinates:
                return pack(head | self._nodes(progress.ahead))
            geometry, shown = self._geometry, slice(None if with_states else 0)
            rows = np.empty((0, 3)) if fixes is None else fixes.rows
            return pack(
                head | {"noise": None if fixes is None else fixes.noise_m},
                fixes=geometry.places(rows[:, :2]),
                isUsed=rows[:, 2].astype(np.uint8),
                ahead=geometry.line(progress.ahead),
                whole=geometry.line(tracks.present),
                before=geometry.line(_given_up(tracks)),
                states=geometry.nodes(states.node[shown]),
                memberOf=states.member_of[shown],
            )

        return await asyncio.to_thread(encode)

    async def stretch(self, segment: int) -> Stretch:
        return await asyncio.to_thread(lambda: self._stretches.around(segment))

    async def road(self, segment: int, moment: float | None) -> Body:
        roads, stretch = self._network.roads, await self.stretch(segment)
        sides = [side for side in stretch if len(side)]
        directions = await self.traffic.directions(sides, moment)
        for side, direction in zip(sides, directions, strict=True):
            direction["evidence"] = await self.coverage.evidence(side)
        length = None if roads.length_m is None else float(roads.length_m[stretch.along].sum())
        return pack({"segment": segment, "length": length, "directions": directions})

    def _times(self, timing: views.Timing, left_s: float) -> dict[str, Any]:
        roads, segment, now = self._network.roads, timing.wait_segment, time.time()
        times: dict[str, Any] = {"arrivesAt": max(timing.departs_at, now) + left_s}
        if timing.departs_at > now:
            times["departsAt"] = timing.departs_at
        if segment is not None and timing.wait_s >= 1:
            street = "" if roads.street is None else roads.street_names[roads.street[segment]]
            place = street or f"node {roads.node_ids[roads.tail[segment]]}"
            times["wait"] = {"place": place, "seconds": timing.wait_s, "until": timing.wait_until}
        return times

    def _nodes(self, track: Track | None) -> dict[str, Any]:
        """As text, since a browser's numbers cannot hold every id."""
        if track is None:
            return {}
        roads, segments = self._network.roads, track.segments
        nodes = np.append(roads.tail[segments[0]], roads.head[segments])
        first = roads.node_ids[nodes[:_NODES_LISTED]].tolist()
        return {"nodes": list(map(str, first)), "moreNodes": len(nodes) - len(first)}


def _summary(vehicle_id: str, progress: views.Progress) -> dict[str, Any]:
    return {
        "id": vehicle_id,
        "status": progress.status or "planning",
        "travelTime": progress.travel_time_s,
        "distance": progress.distance_m,
        "epsilon": progress.epsilon,
    }


def _revision(revision: Revision) -> dict[str, Any]:
    return {
        "revision": revision.revision,
        "time": revision.time,
        "status": revision.status,
        "reason": revision.reason,
        "epsilon": revision.epsilon,
        "travelTime": revision.travel_time_s,
        **_saving(revision.saved_s),
    }


def _saving(saved_s: float | None) -> dict[str, Any]:
    """JSON has no infinity."""
    was_closed = saved_s == math.inf
    return {"saved": None if was_closed else saved_s, "wasClosed": was_closed}


def _given_up(tracks: Tracks) -> Track | None:
    """The path before the present one, from where the vehicle was when it got the new one."""
    present, before = tracks
    if present is None or before is None:
        return before
    tail, segments, first = before.network.roads.tail, before.segments, present.segments[0]
    meets = np.flatnonzero(tail[segments] == tail[first])
    if not len(meets):
        return before
    share = present.start_share if segments[meets[0]] == first else 0.0
    return before._replace(segments=segments[meets[0] :], start_share=share)


def _gauge(collect: Callable[[], Any]) -> float:
    return float(sum(sample.value for family in collect() for sample in family.samples))
