"""Compiles a map's driving rules into a plain directed graph, which any search then obeys."""

from typing import NamedTuple

import numpy as np

from replanner.roads.roadmap import ALL_CLASSES, RoadMap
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
    """Of each vertex: the copy with the same turn history that may leave a local zone again."""


def expand(roads: RoadMap) -> Expansion:
    nodes = np.arange(roads.node_count, dtype=np.int32)
    segments = np.arange(roads.segment_count, dtype=np.int32)
    allowed = np.full(len(segments), ALL_CLASSES, np.uint8)
    return Expansion(nodes, roads.tail, roads.head, segments, allowed, nodes, nodes)
