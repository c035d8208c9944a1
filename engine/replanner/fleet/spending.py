"""What a vehicle with limits uses up as it drives."""

import numpy as np

from replanner.criteria.burdens import TIME, Burdens
from replanner.criteria.limits import Limits, Stretch
from replanner.fleet.offers import present_route
from replanner.fleet.table import Trips
from replanner.hierarchy.distances import distances
from replanner.hierarchy.floor import Floor
from replanner.hierarchy.metric import UNREACHABLE
from replanner.search.costs import Costs
from replanner.search.states import NO_ARC
from replanner.units import INFINITY, Floats, Int32s


class Meter:
    """Made before a position is followed, and read after it."""

    def __init__(self, costs: Costs, trips: Trips, slot: int, limits: Limits) -> None:
        self._costs, self._slot, self._limits = costs, slot, limits
        self._pace = float(trips.driver[slot]["pace_ms_per_m"])
        self._start = trips.starts[slot, 0].item()
        self._ahead = self._borne(present_route(trips, slot))

    def advanced(self, trips: Trips) -> None:
        with np.errstate(invalid="ignore"):
            driven = self._ahead - self._borne(present_route(trips, self._slot))
        self._limits.spend(np.nan_to_num(driven))

    def left(self, trips: Trips, burdens: Burdens, time_floor: Floor) -> None:
        """Nobody saw which way it went, so it is charged the least that any way there costs."""
        graph = self._costs.graph
        (source, arc, share), (target, new_arc, new_share) = (
            self._start,
            trips.starts[self._slot, 0].item(),
        )
        parts = np.zeros(len(self._limits.criteria))
        if arc != NO_ARC:
            if new_arc != NO_ARC and {source, graph.tail[arc]} == {target, graph.tail[new_arc]}:
                return
            parts += self._borne(Stretch(np.array([arc], np.int32), share, 1.0, True, 0))
        if new_arc != NO_ARC:
            target = graph.tail[new_arc]
            parts += self._borne(Stretch(np.array([new_arc], np.int32), 0.0, new_share, True, 0))
        ends: list[Int32s] = [np.array([vertex], np.int32) for vertex in (source, target)]
        for i, (row, scale) in enumerate(self._limits.records()[["row", "scale"]].tolist()):
            if self._limits.adds[i]:
                metric = time_floor.metric if row == TIME else burdens.floor(row)
                (weight,) = distances(time_floor.hierarchy, metric, time_floor.height, *ends)
                parts[i] += 0 if weight == UNREACHABLE else weight / scale
        self._limits.spend(parts)

    def _borne(self, route: Stretch) -> Floats:
        """A closed road that was driven all the same counts at free flow."""
        graph, live_ms = self._costs.graph, self._costs.live_ms[route.arcs]
        times_ms = np.where(live_ms < INFINITY, live_ms, graph.free_ms[route.arcs])
        times_ms = np.maximum(times_ms, np.rint(graph.length_m[route.arcs] * self._pace))
        return self._limits.borne(route._replace(time_ms=round(times_ms @ route.shares())))
