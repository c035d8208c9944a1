"""Turns nodes, and spots on segments, into the starts and goals of a search, and back."""

import numpy as np

from replanner.roads.network import Network
from replanner.roads.pieces import place_on_link
from replanner.roads.places import MapId
from replanner.roads.reach import Tie
from replanner.roads.rules.turn_bans import ANY_LINK, NO_VERTEX
from replanner.roads.shapes import line
from replanner.roads.snapping import Spot
from replanner.search.states import NO_ARC
from replanner.trips.endpoints import End, Origin
from replanner.trips.profiles import Profile
from replanner.units import Bools


class Ends:
    def __init__(self, network: Network) -> None:
        self._network = network

    def from_node(self, node: int, profile: Profile) -> list[End]:
        """In any direction."""
        vertex = self._network.copies.start_vertex.item(node)
        if vertex != NO_VERTEX:
            return [End(vertex)]
        return self.from_spot(self._spot_of(node), profile, or_any=True)

    def to_node(self, node: int, profile: Profile) -> list[End]:
        copies = self._network.copies
        vertices = copies.vertex[copies.first_vertex[node] : copies.first_vertex[node + 1]].tolist()
        if vertices:
            return [End(vertex) for vertex in vertices]
        return self.to_spot(self._spot_of(node), profile, or_any=True)

    def from_spot(self, spot: Spot, profile: Profile, or_any: bool = False) -> list[End]:
        """With `or_any`, a vehicle that may not drive there gets an end all the same."""
        graph, copies = self._network.graph, self._network.copies
        return [
            End(graph.head.item(arc), arc, share)
            for arc, share in self._arcs(spot, profile, or_any)
            if copies.start_vertex.item(copies.node.item(tail := graph.tail.item(arc))) == tail
        ]

    def to_spot(self, spot: Spot, profile: Profile, or_any: bool = False) -> list[End]:
        tail = self._network.graph.tail
        return [End(tail.item(arc), arc, share) for arc, share in self._arcs(spot, profile, or_any)]

    def origin_at(self, spot: Spot, directed: bool, profile: Profile) -> Origin:
        node = self.node_at(spot)
        if node is not None and not directed:
            return Origin(self.from_node(node, profile), [])
        starts = self.from_spot(spot, profile, or_any=True)
        vertex, arc, share, _ = starts[0]
        if share == 1:
            return Origin([End(vertex)], [])
        if share == 0 and not self._network.has_turns:
            return Origin([End(int(self._network.graph.tail[arc]))], [arc])
        return Origin(starts, [])

    def is_open(self, segments: np.ndarray, profile: Profile) -> Bools:
        """Of each segment: the vehicle may drive it, but for closures."""
        pieces, ties = (
            self._network.copies.piece[segments],
            self._network.reach(profile.suited_kinds).ties,
        )
        is_open: Bools = (ties[segments] & int(Tie.OPEN) != 0) & ~profile.avoids(pieces, pieces + 1)
        return is_open

    def restarted(self, starts: list[End]) -> list[End]:
        """The starts of a vehicle that has no route: it may leave a local zone again.

        One that is at a junction, and only faces one of its roads, may take any.
        """
        freer, tail = self._network.copies.restart_vertex, self._network.graph.tail
        return [
            End(int(tail[start.arc]))
            if start.arc != NO_ARC and start.share == 0
            else start._replace(vertex=int(freer[start.vertex]))
            for start in starts
        ]

    def turned_round(self, starts: list[End], profile: Profile) -> list[End]:
        """The start that a vehicle gains by turning round where it is, if it gains one.

        In SUMO a vehicle can turn round only by a connection.
        """
        network, (start, *others) = self._network, starts
        if others or not network.has_turns or network.roads.format == "sumo":
            return []
        if start.arc != NO_ARC:
            segment, share = self.segment_at(start)
        elif (link := int(network.copies.came_by[start.vertex])) != ANY_LINK:
            segment, share = self.segment_at(End(start.vertex, network.arcs_of(link)[0], 1.0))
        else:
            return []
        ends = (
            np.array([own[segment]], np.int64) for own in (network.roads.head, network.roads.tail)
        )
        back = network.lookup.between(*ends)[0][:1].tolist()
        if profile.plain_kinds is None and network.roads.allowed is not None:
            back = [own for own in back if network.roads.allowed[own]]  # Not a part-time road.
        turned = self.from_spot(Spot(back, [1 - share] * len(back)), profile, or_any=0 < share < 1)
        return [end._replace(turns_round=True) for end in turned]

    def coincide(self, starts: list[End], goals: list[End]) -> bool:
        for vertex, arc, share, _ in starts:
            for goal_vertex, goal_arc, goal_share, _ in goals:
                if goal_arc != NO_ARC:
                    if arc == goal_arc and share == goal_share:
                        return True
                elif arc == NO_ARC:
                    if vertex == goal_vertex:
                        return True
                elif share == 0 and self._network.graph.tail[arc] == goal_vertex:
                    return True
        return False

    def segment_at(self, end: End) -> tuple[int, float]:
        """Of an end on an arc: the segment that it is on or at the tail of, and how far along."""
        arcs = np.array([end.arc], np.int32)
        pieces, share, _ = self._network.stretch(arcs, end.share, end.share)
        return int(self._network.graph.pieces["segment"][pieces[0]]), share

    def coordinates(self, end: End) -> tuple[float, float]:
        shapes = self._network.shapes
        if end.arc == NO_ARC:
            node = self._network.copies.node[end.vertex]
            return shapes.lat[node], shapes.lon[node]
        segment, share = self.segment_at(end)
        lat, lon = line(shapes, np.array([segment], np.int32), share, share)[0]
        return lat, lon

    def node_id(self, goal: End) -> MapId | None:
        """Of the node that a goal is at, if it is at one."""
        network, node = self._network, self._network.copies.node[goal.vertex]
        if goal.arc != NO_ARC:
            segment, share = self.segment_at(goal)
            if share > 0:
                return None
            node = network.roads.tail[segment]
        node_id: MapId = network.roads.node_ids[node].item()
        return node_id

    def node_at(self, spot: Spot) -> int | None:
        roads, segment, share = self._network.roads, spot.segments[0], spot.shares[0]
        return None if 0 < share < 1 else int((roads.head if share else roads.tail)[segment])

    def _spot_of(self, node: int) -> Spot:
        lookup = self._network.lookup
        segments = lookup.out_segment[lookup.first_out[node] : lookup.first_out[node + 1]].tolist()
        return Spot(segments, [0.0] * len(segments))

    def _arcs(self, spot: Spot, profile: Profile, or_any: bool) -> list[tuple[int, float]]:
        network, graph = self._network, self._network.graph
        arcs = []
        for segment, own in zip(spot.segments, spot.shares, strict=True):
            link, share = place_on_link(graph.pieces, network.copies.piece.item(segment), own)
            arcs += [(arc, share) for arc in network.arcs_of(link)]
        if not profile.restricted:
            return arcs
        suited = [place for place in arcs if profile.suited_kinds.item(graph.kind.item(place[0]))]
        return arcs if or_any and not suited else suited
