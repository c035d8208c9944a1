"""The small maps of the criteria study, each with its short, middle and long trips."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from replanner.errors import MapError
from replanner.roads.roadmap import RoadMap
from replanner.units import Int64s
from replanner_sim.maps.lattice import structured_lattice
from replanner_sim.studies.instance import MS_PER_M, by_length, main_part

REACHES = ("short", "middle", "long")
_REGIONS_A_SIDE = 3
_DISTRICT_NODES = 256
_DISTRICT_ORIGINS = 8


class District(NamedTuple):
    name: str
    roads: RoadMap
    length: Int64s
    """Of each segment."""
    trips: dict[int, list[tuple[int, str]]]
    """For each node of origin, its destinations with their reach."""


def lattice(blocks: int) -> District:
    """Three by three regions of so many blocks a side, with main roads between and around them.

    Trips lead from inside a corner region to inside the same one, one that touches it, or another.
    """
    side = _REGIONS_A_SIDE * blocks + 1
    roads = structured_lattice(side - 1, 1)
    row, column = np.divmod(np.arange(side * side), side)
    street = np.where(row[roads.tail] == row[roads.head], row[roads.tail], column[roads.tail])
    roads = replace(roads, level=np.where(street % blocks, 2, 1).astype(np.uint8))
    inner = np.flatnonzero((row % blocks > 0) & (column % blocks > 0)).tolist()
    ring = np.maximum(row, column) // blocks
    trips = {
        origin: [(node, REACHES[ring[node]]) for node in inner if node != origin]
        for origin in inner
        if ring[origin] == 0
    }
    return District(f"{side * side} nodes", roads, np.ones(roads.segment_count, np.int64), trips)


def district_of(roads: RoadMap, rng: np.random.Generator) -> District:
    """The nodes nearest to a random one, in whole metres. Trips go by thirds of their length."""
    if roads.level is None or roads.length_m is None:
        raise MapError(
            "the criteria study needs road levels and lengths: give an OpenStreetMap extract, "
            "or no map for the lattices"
        )
    roads = by_length(main_part(roads))
    centre = int(rng.integers(roads.node_count))
    around = dijkstra(_matrix(roads), directed=False, indices=[centre])[0]
    roads = main_part(roads, np.argsort(np.argsort(around, kind="stable")) < _DISTRICT_NODES)
    trips = {}
    for origin in rng.choice(roads.node_count, _DISTRICT_ORIGINS, replace=False).tolist():
        others = np.argsort(dijkstra(_matrix(roads), indices=origin), kind="stable")[1:].tolist()
        trips[origin] = [(node, REACHES[3 * i // len(others)]) for i, node in enumerate(others)]
    return District(f"{roads.node_count} nodes", roads, -(-roads.time_ms // MS_PER_M), trips)


def _matrix(roads: RoadMap) -> "csr_array[np.float64]":
    return csr_array((roads.time_ms.astype(np.float64), (roads.tail, roads.head)))
