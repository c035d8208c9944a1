"""Compiles a map's driving rules into a plain directed graph, which any search then obeys."""

from typing import NamedTuple

import numpy as np

from replanner.roads.roadmap import RoadMap
from replanner.roads.rules.local_zones import split_zones
from replanner.roads.rules.turn_bans import split_turns, without_soft_bans
from replanner.units import Int32s, UInt8s


class Expansion(NamedTuple):
    """Vertices are copies of the map's nodes, and arcs are copies of its segments.

    The paths from `start_vertex[n]` over arcs that allow a class are exactly the legal trips of
    that class from node `n`. A trip may end at any copy of its destination.
    """

    node: Int32s
    """Of each vertex."""
    tail: Int32s
    head: Int32s
    segment: Int32s
    allowed: UInt8s
    """The `VehicleClass` bits that may drive each arc; never 0."""
    start_vertex: Int32s
    """Of each node: the copy that knows nothing of how the vehicle got there."""
    restart_vertex: Int32s
    """Of each vertex: the copy for a vehicle with no other route. It has the same turn history,
    but may leave a local zone again and turn round in mid-road."""


def expand(roads: RoadMap) -> Expansion:
    """Vertex `n` is a copy of node `n`, and a map with no rules gets no other copies."""
    graph = split_turns(roads)
    start = restart = without_soft_bans(roads, graph)
    if roads.local is not None and roads.local.any():
        size = roads.time_ms.astype(np.float64) if roads.length_m is None else roads.length_m
        local = roads.local[graph.segment]
        graph, start, restart = split_zones(graph, restart, local, size[graph.segment])
    return Expansion(*graph, start_vertex=start[: roads.node_count], restart_vertex=restart)
