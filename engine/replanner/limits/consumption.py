"""Charges a vehicle's limits for what it uses up as it drives."""

import numpy as np

from replanner.hierarchy.distances import distances
from replanner.hierarchy.floor import Floor
from replanner.hierarchy.metric import UNREACHABLE
from replanner.limits.limits import Limits, TimedPath
from replanner.limits.problem import present_route
from replanner.limits.resources import TIME, Resources
from replanner.roads.graph import Copies
from replanner.search.costs import Costs
from replanner.search.states import NO_ARC
from replanner.trips.endpoints import End
from replanner.trips.table import Trips
from replanner.units import INFINITY, Floats


class ConsumptionMeter:
    """Make one before tracking a position. Afterwards call `advanced` or `left`, as it moved."""

    def __init__(self, costs: Costs, trips: Trips, slot: int, limits: Limits) -> None:
        self._costs, self._slot, self._limits = costs, slot, limits
        self._pace = float(trips.driver[slot]["pace_ms_per_m"])
        self._start = End(*trips.starts[slot, 0].item())
        self._ahead = self._usage(present_route(trips, slot))

    def advanced(self, trips: Trips) -> None:
        with np.errstate(invalid="ignore"):
            driven = self._ahead - self._usage(present_route(trips, self._slot))
        self._limits.spend(np.nan_to_num(driven))

    def left(self, trips: Trips, copies: Copies, resources: Resources, time_floor: Floor) -> None:
        """Nobody saw which way it went, so it is charged the least that any way there costs."""
        old, new = self._start, End(*trips.starts[self._slot, 0].item())
        old_ways, new_ways = self._ways_off(old, copies), self._ways_off(new, copies)
        if old.arc != NO_ARC and old_ways.keys() == new_ways.keys():  # Still on the same road.
            node = next(iter(old_ways))
            with np.errstate(invalid="ignore"):
                self._limits.spend(np.nan_to_num(np.abs(old_ways[node] - new_ways[node])))
            return
        pairs = [
            (copies.start_vertex[a], target, away + towards)
            for a, away in old_ways.items()
            for b, towards in new_ways.items()
            for target in copies.vertex[copies.first_vertex[b] : copies.first_vertex[b + 1]]
        ]
        sources, targets, parts = (np.array(column) for column in zip(*pairs, strict=True))
        for i, (row, scale) in enumerate(self._limits.records()[["row", "scale"]].tolist()):
            if self._limits.adds[i]:
                metric = time_floor.metric if row == TIME else resources.floor(row)
                found = distances(time_floor.hierarchy, metric, time_floor.height, sources, targets)
                parts[:, i] += np.where(found == UNREACHABLE, np.inf, found / scale)
        self._limits.spend(np.nan_to_num(parts.min(axis=0), posinf=0))

    def _ways_off(self, start: End, copies: Copies) -> dict[int, Floats]:
        """What lies between a start and each node that it is at or between."""
        ahead = int(copies.node[start.vertex])
        if start.arc == NO_ARC:
            return {ahead: np.zeros(len(self._limits.criteria))}
        arcs, behind = (
            np.array([start.arc], np.int32),
            int(copies.node[self._costs.graph.tail[start.arc]]),
        )
        return {
            behind: self._usage(TimedPath(arcs, 0.0, start.share, True, 0)),
            ahead: self._usage(TimedPath(arcs, start.share, 1.0, True, 0)),
        }

    def _usage(self, route: TimedPath) -> Floats:
        """A closed road that was driven all the same counts at free flow."""
        graph, live_ms = self._costs.graph, self._costs.live_ms[route.arcs]
        times_ms = np.where(live_ms < INFINITY, live_ms, graph.free_ms[route.arcs])
        times_ms = np.maximum(times_ms, np.rint(graph.length_m[route.arcs] * self._pace))
        return self._limits.usage(route._replace(time_ms=round(times_ms @ route.shares())))
