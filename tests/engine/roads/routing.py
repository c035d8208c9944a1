"""The one way in which the tests of maps and driving rules find a route."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from replanner.roads.expansion import expand
from replanner.roads.roadmap import VehicleClass


class Route(NamedTuple):
    cost_ms: int
    nodes: list
    """The map's own ids."""
    segments: list


class Router:
    """Plain Dijkstra on the expanded map."""

    def __init__(self, roads, vehicle=VehicleClass.CAR):
        self._roads = roads
        self._copies = copies = expand(roads)
        self._index = {node: at for at, node in enumerate(roads.node_ids.tolist())}
        count = len(copies.node)
        arcs = np.flatnonzero(copies.allowed & vehicle)
        arcs = arcs[np.argsort(roads.time_ms[copies.segment[arcs]], kind="stable")]
        # A sparse matrix would add up parallel arcs, so only the quickest of them goes in.
        pairs = copies.tail[arcs].astype(np.int64) * count + copies.head[arcs]
        self._pairs, quickest = np.unique(pairs, return_index=True)
        self._segment = copies.segment[arcs[quickest]]
        costs = roads.time_ms[self._segment].astype(float)
        self._graph = csr_array((costs, np.divmod(self._pairs, count)), shape=(count, count))

    def route(self, origin, destination):
        """The quickest legal route between two of the map's node ids, or None."""
        start = self._copies.start_vertex[self._index[origin]]
        costs, parents = dijkstra(self._graph, indices=start, return_predecessors=True)
        goals = np.flatnonzero(self._copies.node == self._index[destination])
        path = [int(goals[costs[goals].argmin()])]
        if np.isinf(costs[path[0]]):
            return None
        while path[-1] != start:
            path.append(int(parents[path[-1]]))
        path.reverse()
        pairs = [tail * len(costs) + head for tail, head in pairwise(path)]
        segments = self._segment[np.searchsorted(self._pairs, pairs)].tolist()
        nodes = self._roads.node_ids[self._copies.node[path]].tolist()
        return Route(int(costs[path[-1]]), nodes, segments)


def nodes_of(roads, origin, destination, vehicle=VehicleClass.CAR):
    route = Router(roads, vehicle).route(origin, destination)
    return route and route.nodes
