"""A map prepared for planning. It never changes, so planners can share one."""

from functools import cached_property

import numpy as np

from replanner.hierarchy.contraction import Hierarchy, Triangles, contract
from replanner.hierarchy.order import contraction_ranks
from replanner.roads.graph import Copies, Graph, Reach, build_graph, find_reach, without_repeats
from replanner.roads.lookup import Lookup
from replanner.roads.roadmap import RoadMap
from replanner.roads.rules.expansion import expand
from replanner.roads.shapes import Shapes, build_shapes
from replanner.roads.snapping import Snapper
from replanner.units import Int64s, Progress, spread


class Network:
    """Get one from `load_map`. Its attributes are not public."""

    def __init__(
        self,
        roads: RoadMap,
        graph: Graph,
        copies: Copies,
        reach: Reach,
        hierarchy: Hierarchy,
        triangles: Triangles,
    ) -> None:
        self.roads = roads
        self.graph = graph
        self.copies = copies
        self.reach = reach
        self.hierarchy = hierarchy
        self.triangles = triangles
        self.lookup = Lookup(roads)
        self.map_digest = ""
        """Of the files that it was read from. Saved state relies on this staying as it is."""

    @property
    def vertex_count(self) -> int:
        return len(self.copies.node)

    @cached_property
    def shapes(self) -> Shapes:
        return build_shapes(self.roads)

    @cached_property
    def snapper(self) -> Snapper:
        return Snapper(self.roads, self.shapes, self.reach)

    def arcs_of(self, segments: Int64s) -> tuple[Int64s, Int64s]:
        """Every copy of the segments, and for each the index of its segment in the argument."""
        first = self.copies.first_arc
        places, owner = spread(first[segments], first[segments + 1])
        return self.copies.arc[places].astype(np.int64), owner


def prepare(roads: RoadMap, progress: Progress = lambda step: None) -> Network:
    progress("compiling the driving rules")
    expansion = without_repeats(roads, expand(roads))
    progress("ordering the nodes")
    rank = contraction_ranks(len(expansion.node), expansion.tail, expansion.head)
    graph, copies = build_graph(roads, expansion, rank)
    progress("building the hierarchy")
    tail, head = graph.tail.astype(np.int32), graph.head.astype(np.int32)
    hierarchy, triangles = contract(len(rank), tail, head)
    return Network(roads, graph, copies, find_reach(roads, graph, copies), hierarchy, triangles)
