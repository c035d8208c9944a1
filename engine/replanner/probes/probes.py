"""Joins the parts of this package to the fleet, and decides what is done when."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from replanner.errors import InputError
from replanner.fleet.fleet import Fleet
from replanner.jit import kernel
from replanner.matching.workspace import NONE
from replanner.probes.corridors import find_corridors
from replanner.probes.drives import Drives
from replanner.probes.evidence import Evidence
from replanner.probes.reporter import Reporter
from replanner.roads.network import Network
from replanner.roads.roadmap import VehicleClass
from replanner.traffic.timed.costs import Timeline, typical_at
from replanner.traffic.updates import Batch
from replanner.units import Int64s, Records

SOURCE = "fleet"

_ROUND_S, _VEHICLES_A_SECOND = 5.0, 100
"""Reports are made in rounds. Each has routes reviewed, so a larger fleet waits longer for one."""
_MATCHED_A_SLICE, _LINKS_A_SLICE = 32, 2000
_TYPICAL_S, _FREEING_S, _JUMP_S = 60.0, 120.0, 600.0
_HEAVY = [list(VehicleClass).index(each) for each in (VehicleClass.TRUCK, VehicleClass.BUS)]
_HEAVY_S_PER_M = 3.6 / 80
_ARCS_AHEAD = 6


class Probes:
    """Unless it `reports`, it only times visits for its listeners."""

    def __init__(self, network: Network, fleet: Fleet, most_vehicles: int, reports: bool) -> None:
        self._network, self._fleet, self.reports = network, fleet, reports
        self.drives = Drives(network, self._top_speed_pace, self._planned_turn)
        corridors = find_corridors(network, self.drives.roads)
        self.evidence, self.reporter = Evidence(network, corridors), Reporter(network)
        self._most_vehicles = most_vehicles
        self.listeners: list[Callable[[Records], None]] = []
        self.clock = 0.0
        """The last `now` that was given, or with none ever the time of the latest fix."""
        self._round_at = self._typical_at = self._freed_at = -math.inf
        self._stray = "", math.nan
        self._has_news, self._awaited = False, math.inf
        self._unjudged: Int64s = np.empty(0, np.int64)
        self._batches: list[Batch] = []

    @property
    def settled(self) -> bool:
        is_due = self._has_news and abs(self.clock - self._round_at) >= self._pause_s
        return not (self.drives.due or len(self._unjudged) or is_due)

    @property
    def next_round(self) -> float:
        if self._has_news:
            return self._round_at + self._pause_s
        return self._round_at + _ROUND_S if self.drives or self.evidence.visit_count else math.inf

    @property
    def _pause_s(self) -> float:
        return min(len(self.drives) // _VEHICLES_A_SECOND, _ROUND_S)

    def hear(self, vehicle_id: str, fix: list[float]) -> None:
        """Its lat, lon, heading, speed_kmh, time, accuracy_m and now; NaN for what is not known."""
        lat, lon, heading, speed_kmh, time, accuracy_m, now = fix
        self.clock = now or self._fleet.live.now_ms / 1000 or self._fleet_time(vehicle_id, time)
        time = self.clock if math.isnan(time) else time
        self._read_typical()
        if len(self.drives) >= self._most_vehicles and not self._makes_room(vehicle_id):
            return
        self.drives.hear(vehicle_id, (lat, lon, time, heading, speed_kmh, accuracy_m), self.clock)
        self._has_news |= self.drives.has_visits

    def park(self, vehicle_id: str) -> None:
        self.drives.park(vehicle_id)
        self._has_news |= self.drives.has_visits

    def add_visits(self, visits: Records) -> None:
        if self.reports and len(visits):
            self.evidence.add(visits, self.clock)
            self._has_news = True

    def work(self, now: float) -> None:
        """A slice of matching, and a slice of the round that is due."""
        self.clock = now or self.clock
        drives = self.drives
        drives.notice_silence(self.clock)
        self._read_typical()
        if drives.due:
            drives.match_some(_MATCHED_A_SLICE, self.clock)
            self._has_news |= drives.has_visits
        since_s = abs(self.clock - self._round_at)
        if since_s >= (self._pause_s if self._has_news else _ROUND_S) and not len(self._unjudged):
            # A round waits for the fixes that are there, but not for those that keep coming.
            self._awaited = min(self._awaited - _MATCHED_A_SLICE, len(drives.due))
            if self._awaited <= 0:
                self._begin_round()
        if len(self._unjudged):
            self._judge_some()

    def _fleet_time(self, vehicle_id: str, time: float) -> float:
        """With no `now`, the clock follows the fixes. It jumps only when two vehicles agree."""
        if math.isnan(time):
            return self.clock
        (other, other_time), self._stray = self._stray, ("", math.nan)
        if abs(time - self.clock) <= _JUMP_S:
            return max(self.clock, time)
        if not self.drives or (other != vehicle_id and abs(time - other_time) <= _JUMP_S):
            return time
        self._stray = vehicle_id, time
        return self.clock

    def _makes_room(self, vehicle_id: str) -> bool:
        """Vehicles with a trip have as much room again, and parked ones give theirs up."""
        if vehicle_id in self.drives:
            return True
        if abs(self.clock - self._freed_at) >= _FREEING_S:
            self._freed_at = self.clock
            self.drives.free_parked(self.clock - _FREEING_S)
        return len(self.drives) < self._most_vehicles * (1 + (vehicle_id in self._fleet.trips))

    def _begin_round(self) -> None:
        if self.drives.has_visits:
            self.add_visits(visits := self.drives.take_visits(self.clock))
            for listener in self.listeners:
                listener(visits)
        self._round_at, self._has_news, self._awaited = self.clock, False, math.inf
        self._unjudged = self.evidence.due(self.clock)

    def _judge_some(self) -> None:
        links, self._unjudged = np.split(self._unjudged, [_LINKS_A_SLICE])
        delays, typical_ms = self.evidence.delays(links, self.clock), self.drives.roads.typical_ms
        self._batches.append(self.reporter.batch(links, delays, typical_ms, self.clock))
        if len(self._unjudged):
            return
        places, costs_ms, ttl_s = (np.concatenate([b[i] for b in self._batches]) for i in range(3))
        self._batches = []
        if len(places):
            with suppress(InputError):  # There is no room for a source. Reports are renewed.
                self._fleet.live.put(SOURCE, Batch(places, costs_ms, ttl_s), self.clock)

    def _read_typical(self) -> None:
        if abs(self.clock - self._typical_at) < _TYPICAL_S:
            return
        self._typical_at, live = self.clock, self._fleet.live
        if live.outlook is not None and len(live.outlook.timeline.typical):
            moment = round(self.clock * 1000)
            if not live.outlook.calendar.covers(moment, live.last_departure_ms):
                live.apply(self.clock)
            _typical_times(live.outlook.timeline, moment, self.drives.roads.typical_ms)

    def _top_speed_pace(self, vehicle_id: str) -> float:
        if (trip := self._fleet.trips.get(vehicle_id)) is None:
            return 0.0
        driver = trip.profile.driver[0]
        return float(
            max(driver["pace_ms_per_m"] / 1000, _HEAVY_S_PER_M * (driver["column"] in _HEAVY))
        )

    def _planned_turn(self, vehicle_id: str, segment: int) -> int:
        if (trip := self._fleet.trips.get(vehicle_id)) is None:
            return NONE
        graph, copies = self._network.graph, self._network.copies
        arcs = self._fleet.table.route(trip.slot)[:_ARCS_AHEAD]
        links = copies.link[arcs].tolist()
        own, head = graph.pieces["link"][copies.piece[segment]], self._network.roads.head[segment]
        for arc in arcs[links.index(own) + 1 if own in links else 0 :][:1]:
            onto = int(graph.pieces["segment"][graph.span["first"][arc]])
            return onto if self._network.roads.tail[onto] == head else NONE
        return NONE


@kernel
def _typical_times(timeline: Timeline, moment: int, typical_ms: Int64s) -> None:
    for piece in range(len(typical_ms)):
        typical_ms[piece], _ = typical_at(timeline, piece, timeline.pieces[piece].free_ms, moment)
