"""A map as the simulators see it: one road for each ordered pair of neighbouring nodes."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from replanner.errors import MapError
from replanner.roads.roadmap import RoadMap, VehicleClass
from replanner.units import Floats, Int64s

_SURVEY_WORK = 3_000_000
"""The nodes that the survey's searches may visit in all."""
_SURVEY_TARGETS = 100


class Survey(NamedTuple):
    """What a fixed sample of shortest trips at free flow shows."""

    load: Floats
    """The share of the trips that use each road."""
    trip_s: float
    """The median time of a trip."""
    remoteness: Floats
    """For each road, the time from the busiest node, in units of `trip_s`."""


class Streets:
    """Roads are numbered by tail, then head. The fastest of parallel segments stands for all."""

    def __init__(self, roads: RoadMap) -> None:
        self.map = roads
        keys = roads.tail.astype(np.int64) * roads.node_count + roads.head
        order = np.lexsort((roads.time_ms, keys))
        self._keys, first = np.unique(keys[order], return_index=True)
        self.segment = order[first]
        self.tail, self.head = roads.tail[self.segment], roads.head[self.segment]
        self.free_s: Floats = roads.time_ms[self.segment] / 1000
        self._by_id = np.argsort(roads.node_ids)
        self._by_head = np.argsort(self.head, kind="stable")
        self._first_in = np.searchsorted(self.head[self._by_head], np.arange(roads.node_count + 1))

    def __len__(self) -> int:
        return len(self.segment)

    def along(self, node_ids: Sequence[int | str]) -> Int64s | None:
        """The roads of a path, or None if it is no path on this map."""
        ids, wanted = self.map.node_ids, np.asarray(node_ids)
        if wanted.dtype.kind != ids.dtype.kind:
            return None
        nodes = self._by_id[np.searchsorted(ids, wanted, sorter=self._by_id) % len(ids)]
        roads = self._between(nodes[:-1], nodes[1:])
        fits = (self.tail[roads] == nodes[:-1]) & (self.head[roads] == nodes[1:])
        return roads if fits.all() and (ids[nodes] == wanted).all() else None

    def into(self, node: int) -> Int64s:
        return self._by_head[self._first_in[node] : self._first_in[node + 1]]

    def shape(self, road: int) -> tuple[Floats, Floats]:
        """The latitudes and longitudes of its ends and bends."""
        roads, ends = self.map, [self.tail[road], self.head[road]]
        assert roads.lat is not None
        assert roads.lon is not None
        lat, lon = roads.lat[ends], roads.lon[ends]
        if roads.first_bend is None or roads.bend_lat is None or roads.bend_lon is None:
            return lat, lon
        bends = slice(*roads.first_bend[self.segment[road] : self.segment[road] + 2])
        return np.insert(lat, 1, roads.bend_lat[bends]), np.insert(lon, 1, roads.bend_lon[bends])

    @cached_property
    def core(self) -> Int64s:
        """The nodes that trips join: the most that all reach each other on public roads."""
        _, labels = connected_components(self._public, connection="strong")
        core = np.flatnonzero(labels == np.bincount(labels).argmax())
        if len(core) < 2:  # No round trip anywhere, as on a map of one-way roads.
            core = np.unique(np.concatenate(self._public.nonzero())).astype(np.int64)
        if len(core) < 2:
            raise MapError("the map has no public road between two nodes, so nothing can drive")
        return core

    @cached_property
    def survey(self) -> Survey:
        random, count = np.random.default_rng(0), self.map.node_count
        uses, times = np.zeros(len(self)), []
        for source in random.choice(self.core, min(max(_SURVEY_WORK // count, 4), 60)):
            time_s, parent = dijkstra(self._public, indices=source, return_predecessors=True)
            nodes = random.choice(self.core, _SURVEY_TARGETS)
            times += time_s[nodes[parent[nodes] >= 0]].tolist()
            while len(nodes := nodes[parent[nodes] >= 0]):
                np.add.at(uses, self._between(parent[nodes], nodes), 1)
                nodes = parent[nodes]
        if not times:
            uses, times = np.ones(len(self)), self.free_s.tolist()
        trip_s = float(np.median(times))
        from_centre_s = dijkstra(self._public, directed=False, indices=self.tail[uses.argmax()])
        remoteness = np.nan_to_num(from_centre_s[self.tail] / trip_s, posinf=0)
        return Survey(uses / len(times), trip_s, remoteness)

    @cached_property
    def _public(self) -> "csr_array[np.float64]":
        public, car = self.tail != self.head, int(VehicleClass.CAR)
        if self.map.allowed is not None:
            public &= self.map.allowed[self.segment] & car != 0
        if self.map.local is not None:
            public &= self.map.local[self.segment] & car == 0
        ends, count = (self.tail[public], self.head[public]), self.map.node_count
        return csr_array((self.free_s[public], ends), shape=(count, count))

    def _between(self, tails: Int64s, heads: Int64s) -> Int64s:
        keys = tails.astype(np.int64) * self.map.node_count + heads
        return np.searchsorted(self._keys, keys) % len(self)
