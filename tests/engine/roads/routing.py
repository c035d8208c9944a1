"""The one way in which the tests of maps and driving rules find a route."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from replanner import Planner, Settings, Vehicle
from replanner.roads.network import prepare
from replanner.roads.roadmap import VehicleClass
from replanner.roads.rules.expansion import expand
from tests.maps import ask


class Route(NamedTuple):
    cost_ms: int
    nodes: list
    """The map's own ids."""
    segments: list


class Router:
    """The planner, with each cost checked by plain Dijkstra on the expanded map."""

    def __init__(self, roads, vehicle=VehicleClass.CAR):
        self._planner = Planner(prepare(roads), Settings(min_gain=0, min_gain_s=0))
        self._vehicle = Vehicle(vehicle.name.lower())
        self._copies = copies = expand(roads)
        self._index = {node: at for at, node in enumerate(roads.node_ids.tolist())}
        count = len(copies.node)
        arcs = np.flatnonzero(copies.allowed & vehicle)
        arcs = arcs[np.argsort(roads.time_ms[copies.segment[arcs]], kind="stable")]
        # A sparse matrix would add up parallel arcs, so only the quickest of them goes in.
        pairs = copies.tail[arcs].astype(np.int64) * count + copies.head[arcs]
        pairs, quickest = np.unique(pairs, return_index=True)
        costs = roads.time_ms[copies.segment[arcs[quickest]]].astype(float)
        self._graph = csr_array((costs, np.divmod(pairs, count)), shape=(count, count))

    def route(self, origin, destination):
        """The quickest legal route between two of the map's node ids, or None."""
        route = ask(self._planner, origin, destination, vehicle=self._vehicle)
        start = self._copies.start_vertex[self._index[origin]]
        goals = self._copies.node == self._index[destination]
        best_ms = dijkstra(self._graph, indices=start)[goals].min()
        assert route.travel_time_s == (None if np.isinf(best_ms) else best_ms / 1000)
        if route.status == "no_route":
            return None
        return Route(
            int(best_ms), route.nodes, route.track.segments.tolist() if route.track else []
        )


def nodes_of(roads, origin, destination, vehicle=VehicleClass.CAR):
    route = Router(roads, vehicle).route(origin, destination)
    return route and route.nodes
