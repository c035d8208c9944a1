"""Finds where a node, an edge or a coordinate is in the graph, for a vehicle to start or end at."""

from functools import partial

import numpy as np

from replanner.errors import InputError
from replanner.roads.network import Network
from replanner.roads.places import Edge, Node, Place, Point
from replanner.roads.snapping import Role, Spot
from replanner.search.states import NO_ARC
from replanner.trips.endpoints import End, Origin, Site
from replanner.trips.profiles import Profile, Profiles
from replanner.units import Bools, Int64s


class Locator:
    def __init__(self, network: Network, profiles: Profiles, max_snap_m: float) -> None:
        self._network, self._profiles, self._max_snap_m = network, profiles, max_snap_m

    def origin(self, place: Place, profile: Profile) -> Origin:
        if isinstance(place, Node):
            return self._from_node(self._network.lookup.node(place.id))
        if isinstance(place, Edge):
            return Origin(self._starts(self._edge(place, profile, 0.0), profile), [])
        return self.origin_at(
            self.snap(place, profile, "origin"), place.heading is not None, profile
        )

    def origin_at(self, spot: Spot, directed: bool, profile: Profile) -> Origin:
        node = self._node_at(spot)
        if node is not None and not directed:
            return self._from_node(node)
        starts = self._starts(spot, profile)
        if node is None:
            return Origin(starts, [])
        vertex, arc, share = starts[0]
        if share == 1:
            return Origin([End(vertex)], [])
        return Origin([End(int(self._network.graph.tail[arc]))], [arc])

    def goals(self, place: Place, profile: Profile) -> list[End]:
        if isinstance(place, Node):
            return self._to_node(self._network.lookup.node(place.id))
        spot, node = self._arrival(place, profile)
        return self._to_spot(spot, profile) if node is None else self._to_node(node)

    def site(self, place: Place, profile: Profile) -> Site:
        if isinstance(place, Node):
            return Site(self.origin(place, profile).starts, self.goals(place, profile))
        spot, node = self._arrival(place, profile)
        if node is not None:
            return Site(self._from_node(node).starts, self._to_node(node), spot.misfit_m)
        return Site(self._starts(spot, profile), self._to_spot(spot, profile), spot.misfit_m)

    def snap(self, point: Point, profile: Profile, role: Role) -> Spot:
        usable = partial(self._usable, profile) if profile.restricted else None
        snapper = self._network.snapper
        return snapper.snap(point, self._max_snap_m, role, profile.vehicle_class, usable)

    def coincide(self, starts: list[End], goals: list[End]) -> bool:
        return any(
            start.arc == goal.arc
            and (start.vertex == goal.vertex if start.arc == NO_ARC else start.share == goal.share)
            for start in starts
            for goal in goals
        )

    def _arrival(self, place: Edge | Point, profile: Profile) -> tuple[Spot, int | None]:
        """Where a drive to the place ends, and the node if that is one."""
        if isinstance(place, Edge):
            return self._edge(place, profile, 1.0), None
        spot = self.snap(place, profile, "destination")
        return spot, self._node_at(spot)

    def _to_spot(self, spot: Spot, profile: Profile) -> list[End]:
        tail = self._network.graph.tail
        return [End(int(tail[arc]), arc, share) for arc, share in self._arcs(spot, profile)]

    def _from_node(self, node: int) -> Origin:
        return Origin([End(int(self._network.copies.start_vertex[node]))], [])

    def _to_node(self, node: int) -> list[End]:
        copies = self._network.copies
        vertices = copies.vertex[copies.first_vertex[node] : copies.first_vertex[node + 1]]
        return [End(vertex) for vertex in vertices.tolist()]

    def _node_at(self, spot: Spot) -> int | None:
        roads, segment, share = self._network.roads, spot.segments[0], spot.shares[0]
        return None if 0 < share < 1 else int((roads.head if share else roads.tail)[segment])

    def _edge(self, edge: Edge, profile: Profile, share: float) -> Spot:
        segment = self._network.lookup.edge(edge.id)
        if not self._usable(profile, np.array([segment]))[0]:
            raise InputError("bad_place", f"edge {edge.id!r} is not open to this vehicle")
        return Spot([segment], [share], 0.0)

    def _starts(self, spot: Spot, profile: Profile) -> list[End]:
        graph, copies = self._network.graph, self._network.copies
        return [
            End(int(graph.head[arc]), arc, share)
            for arc, share in self._arcs(spot, profile)
            if copies.start_vertex[copies.node[graph.tail[arc]]] == graph.tail[arc]
        ]

    def _arcs(self, spot: Spot, profile: Profile) -> list[tuple[int, float]]:
        arcs, owner = self._network.arcs_of(np.array(spot.segments))
        allowed = self._profiles.may_drive(profile, arcs)
        return [
            (int(arc), spot.shares[i]) for arc, i in zip(arcs[allowed], owner[allowed], strict=True)
        ]

    def _usable(self, profile: Profile, segments: Int64s) -> Bools:
        arcs, owner = self._network.arcs_of(segments)
        usable = np.zeros(len(segments), np.bool_)
        usable[owner[self._profiles.may_drive(profile, arcs)]] = True
        return usable
