"""The times that drivers are told under guidance: those of the reports, with none of its charges.

A route is chosen on the costs in use, and then driven through here once more. Should that run into
a closure for good, which the plan just misses, the plan's own time is told.
"""

from typing import Any

import numpy as np

from replanner.fleet.bounds import GainThresholds
from replanner.fleet.timed.timing import TIMING, Scene, drive_path, piece_times
from replanner.pinning import Pinned, pin
from replanner.roads.network import Network
from replanner.search.costs import Costs
from replanner.traffic.arc_costs import ArcCosts
from replanner.traffic.live import LiveTraffic
from replanner.traffic.reported import ReportedCosts
from replanner.traffic.timed.costs import Timeline
from replanner.trips.endpoints import PLACE, End
from replanner.trips.profiles import Profile
from replanner.trips.route_costs import cost_of_path, piece_times_ms
from replanner.trips.table import TripTable
from replanner.trips.trip import Trip
from replanner.units import INFINITY, Int32s, Int64s, Records

_Ends = tuple[bool, float, float, int]
"""The last four arguments of `path_cost`."""


class Promises:
    def __init__(
        self, network: Network, table: TripTable, live: LiveTraffic, reported: ReportedCosts
    ) -> None:
        self._graph, self._table, self._live, self._reported = network.graph, table, live, reported
        self._timings = np.zeros(1, TIMING)
        self._scene: tuple[Timeline, Pinned] | None = None

    def route_ms(self, trip: Trip, planned_ms: int) -> int:
        """Of the rest of the trip's route."""
        time_ms = self._time_ms(*self._route(trip))
        return time_ms if time_ms < INFINITY else planned_ms

    def leg_ms(
        self,
        profile: Profile,
        path: tuple[Int32s, bool, float, float, int],
        places: tuple[list[End], list[End]],
        departure: int,
        planned_ms: int,
    ) -> int:
        """Of a path between these starts and goals that no vehicle has begun."""
        starts, goals = (np.array(side, PLACE) for side in places)
        own = profile.bans, profile.driver, starts, goals
        time_ms = self._time_ms(*own, path[0], path[1:], departure, 0)
        return time_ms if time_ms < INFINITY else planned_ms

    def piece_times_ms(self, trip: Trip) -> Int64s | None:
        """Without any turning round at the start. None where the plan's own times are told."""
        bans, drivers, starts, goals, arcs, ends, *leaving = route = self._route(trip)
        if self._time_ms(*route) >= INFINITY:
            return None
        if (scene := self._timed_scene()) is None:
            costs = self._costs(self._reported.present, bans)
            return piece_times_ms(costs, drivers, arcs, *ends[:3])
        return piece_times(scene, bans, drivers, self._timings, starts, goals, arcs, ends, *leaving)

    def _route(self, trip: Trip) -> tuple[Any, ...]:
        """The arguments of `_time_ms`."""
        table, slot = self._table, trip.slot
        record, drivers = table.trips.trip[slot], table.trips.driver[slot : slot + 1]
        shares = float(record["start_share"]), float(record["end_share"])
        ends = bool(record["on_arc"]), *shares, int(record["escape"])
        places = table.trips.starts[slot, :1], table.trips.goals[slot, : record["goal_count"]]
        turn_ms = int(drivers["u_turn_ms"][0]) if record["turns_round"] else 0
        departure = max(trip.departs_ms, self._live.now_ms)
        return table.bans, drivers, *places, table.route(slot), ends, departure, turn_ms

    def _time_ms(
        self,
        bans: Int32s,
        drivers: Records,
        starts: Records,
        goals: Records,
        arcs: Int32s,
        ends: _Ends,
        departure: int,
        turn_ms: int,
    ) -> int:
        if (scene := self._timed_scene()) is None:
            costs = self._costs(self._reported.present, bans)
            return cost_of_path(costs, drivers, arcs, *ends) + turn_ms
        own = bans, drivers, self._timings, starts, goals
        return drive_path(scene, *own, arcs, ends, departure, turn_ms)

    def _timed_scene(self) -> Pinned | None:
        if (outlook := self._reported.outlook) is None:
            return None
        if self._scene is None or self._scene[0] is not outlook.timeline:
            costs = self._costs(outlook.least, self._table.bans)
            scene = Scene(costs, outlook.timeline, GainThresholds(0.0, 0))
            self._scene = outlook.timeline, pin(scene)
        return self._scene[1]

    def _costs(self, own: ArcCosts, bans: Int32s) -> Costs:
        return Costs(self._graph, own.arc_ms, own.piece_ms, own.delay_ms, self._live.stamp, 0, bans)
