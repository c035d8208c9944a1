"""The segments of an OpenStreetMap extract by node and way, and the bans gathered on them."""

import numpy as np

from replanner.formats.maps.arrays import Bans
from replanner.roads.adjacency import SegmentsByNode
from replanner.roads.geometry import bearing_deg
from replanner.roads.roadmap import RoadMap, VehicleClass


class Junctions:
    def __init__(self, roads: RoadMap) -> None:
        assert roads.way_ids is not None
        assert roads.allowed is not None
        assert roads.local is not None
        self.roads = roads
        self.way_ids, self.allowed, self.local = roads.way_ids, roads.allowed, roads.local
        self.out = SegmentsByNode(roads.tail, roads.node_count)
        self.into = SegmentsByNode(roads.head, roads.node_count)
        self.bans: Bans = {}
        self.soft: set[tuple[int, ...]] = set()

    def node(self, osm_id: int) -> int | None:
        """None for a node that is on no drivable road."""
        at = int(np.searchsorted(self.roads.node_ids, osm_id))
        return at if at < self.roads.node_count and self.roads.node_ids[at] == osm_id else None

    def on_way(self, segments: list[int], way: int) -> list[int]:
        return [segment for segment in segments if self.way_ids[segment] == way]

    def turns_round(self, before: int, after: int) -> bool:
        return bool(self.roads.head[after] == self.roads.tail[before])

    def angle(self, before: int, after: int) -> float:
        """Degrees of turn, positive to the right."""
        lat, lon = self.roads.lat, self.roads.lon
        assert lat is not None
        assert lon is not None
        tail, head = self.roads.tail[[before, after]], self.roads.head[[before, after]]
        arriving, leaving = bearing_deg(lat[tail], lon[tail], lat[head], lon[head])
        return float((leaving - arriving + 180) % 360 - 180)

    def ban(self, run: tuple[int, ...], classes: int) -> None:
        for segment in run:
            classes &= int(self.allowed[segment])
        if classes:
            self.bans[run] = self.bans.get(run, 0) | classes

    def ban_turning_round(self, junctions: dict[int, int]) -> None:
        """Keep these classes from dodging a restriction at these nodes by a U-turn just after it.

        Each road out is followed to its next junction or dead end, where they may turn.
        """
        signed = set(self.bans)
        followed: dict[int, int] = {}
        todo = [(out, classes) for node, classes in junctions.items() for out in self.out[node]]
        while todo:
            segment, classes = todo.pop()
            classes &= int(self.allowed[segment]) & ~followed.get(segment, 0)
            if not classes:
                continue
            followed[segment] = followed.get(segment, 0) | classes
            node = int(self.roads.head[segment])
            classes &= self._sees_no_junction(node)
            back = [out for out in self.out[node] if self.turns_round(segment, out)]
            for onward in set(self.out[node]).difference(back):
                going_on = classes & self._may_go_on(segment, onward)
                for reverse in back:
                    self.ban((segment, reverse), going_on)
                todo.append((onward, going_on))
        self.soft = self.bans.keys() - signed

    def _sees_no_junction(self, node: int) -> int:
        """The classes whose roads lead from the node to just two others."""
        neighbours: dict[int, int] = {}
        for segments, ends in (self.out[node], self.roads.head), (self.into[node], self.roads.tail):
            for segment in segments:
                end = int(ends[segment])
                neighbours[end] = neighbours.get(end, 0) | int(self.allowed[segment])
        return sum(
            bit
            for bit in map(int, VehicleClass)
            if sum(bool(classes & bit) for classes in neighbours.values()) == 2
        )

    def _may_go_on(self, before: int, after: int) -> int:
        """The classes for which neither a barrier nor the start of a private road lies between."""
        turns_local = int(self.local[after]) & ~int(self.local[before])
        return int(self.allowed[after]) & ~turns_local & ~self.bans.get((before, after), 0)
