"""A map as a plain graph with costs that a study can change, and SciPy's answers on it."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from replanner.errors import MapError
from replanner.hierarchy.distances import END
from replanner.hierarchy.floor import Floor
from replanner.hierarchy.paths import blank_unpacking
from replanner.hierarchy.potentials import blank_potentials
from replanner.pinning import Pinned, pin
from replanner.roads.geometry import in_space
from replanner.roads.network import prepare
from replanner.roads.roadmap import RoadMap
from replanner.search.costs import DRIVER, Costs
from replanner.search.heuristics import STRAIGHT_LINE, Heuristic
from replanner.units import Bools, Floats, Int32s, Int64s, Records, whole_ms
from replanner_sim.studies.trial import require

MS_PER_M = 100
"""Where lengths are the costs."""
_FEWEST_NODES = 20


class Trip(NamedTuple):
    origin: int
    destination: int


class Query(NamedTuple):
    """All that a search reads, and room for its path."""

    costs: Costs
    drivers: Records
    heuristic: Heuristic
    starts: Records
    goals: Records
    path: Int32s


class Answer(NamedTuple):
    arcs: Int32s
    expansions: int
    bound_ms: int = 0
    """What the search has proved that no path beats."""


def main_part(roads: RoadMap, among: Bools | None = None) -> RoadMap:
    """The largest set of nodes that can all reach each other, with no driving rules.

    Of several segments from one node to another, the fastest stays.
    """
    count, usable = roads.node_count, roads.tail != roads.head
    if among is not None:
        usable &= among[roads.tail] & among[roads.head]
    order = np.flatnonzero(usable)[np.argsort(roads.time_ms[usable], kind="stable")]
    pairs = roads.tail[order].astype(np.int64) * count + roads.head[order]
    kept = order[np.unique(pairs, return_index=True)[1]]
    links = csr_array((np.ones(len(kept)), (roads.tail[kept], roads.head[kept])), (count, count))
    _, component = connected_components(links, connection="strong")
    inside = component == np.bincount(component).argmax()
    if inside.sum() < _FEWEST_NODES:
        raise MapError(f"a study needs {_FEWEST_NODES} nodes that can reach each other")
    kept = kept[inside[roads.tail[kept]] & inside[roads.head[kept]]]
    number = (np.cumsum(inside) - 1).astype(np.int32)
    return RoadMap(
        format=roads.format,
        node_ids=np.arange(inside.sum()),
        lat=None if roads.lat is None else roads.lat[inside],
        lon=None if roads.lon is None else roads.lon[inside],
        tail=number[roads.tail[kept]],
        head=number[roads.head[kept]],
        time_ms=roads.time_ms[kept],
        length_m=None if roads.length_m is None else roads.length_m[kept],
        level=None if roads.level is None else roads.level[kept],
    )


def by_length(roads: RoadMap) -> RoadMap:
    """The published experiments ran on lengths. A map that has none keeps its own weights."""
    if roads.length_m is None:
        return roads
    return replace(roads, time_ms=whole_ms(np.ceil(roads.length_m * MS_PER_M)))


class Instance:
    """For a map as `main_part` gives it."""

    def __init__(self, roads: RoadMap) -> None:
        self.network = prepare(roads)
        self.graph = self.network.graph
        self.size = self.network.vertex_count
        self.has_coordinates = roads.lat is not None
        self.cost_ms = self.graph.free_ms.copy()
        self.version = 0
        self.drivers = np.zeros(1, DRIVER)
        self._stamp = np.zeros(self.size, np.int64)
        self._no_delays = np.zeros(len(self.graph.tail), np.int64)

    def describe(self) -> str:
        costs = "the map's weights" if self.network.roads.length_m is None else "lengths"
        return f"{self.size:,} nodes and {len(self.cost_ms):,} arcs, with {costs} as costs."

    def trips(self, rng: np.random.Generator, count: int) -> list[Trip]:
        return [Trip(*rng.choice(self.size, 2, replace=False).tolist()) for _ in range(count)]

    def set_costs(self, cost_ms: Int64s) -> Int64s:
        """Returns the arcs that changed."""
        arcs = np.flatnonzero(cost_ms != self.cost_ms)
        self.version += 1
        self.cost_ms[:], self._stamp[self.graph.tail[arcs]] = cost_ms, self.version
        return arcs

    def costs(self) -> Costs:
        """Each arc is one piece, of the same number."""
        own = self.cost_ms, self.cost_ms, self._no_delays
        return Costs(self.graph, *own, self._stamp, self.version, np.empty(0, np.int32))

    def new_floor(self) -> Floor:
        network, lower_end = self.network, np.minimum(self.graph.tail, self.graph.head)
        return Floor(network.hierarchy, network.triangles, lower_end.astype(np.int32), self.cost_ms)

    def query(self, trip: Trip, kind: int, floor: Floor) -> Pinned:
        """A `Query`. Its costs follow `set_costs`, but for their `version`."""
        xyz, pace = self._flight if kind == STRAIGHT_LINE else (np.empty((0, 3)), 0.0)
        heuristic = Heuristic(
            kind,
            self.network.hierarchy,
            self.network.triangles,
            floor.metric,
            floor.version,
            blank_potentials(self.size, floor.height),
            blank_potentials(0, 0),
            blank_unpacking(0, 0),
            xyz,
            pace,
        )
        path = np.zeros(self.size, np.int32)
        return pin(Query(self.costs(), self.drivers, heuristic, *ends(trip), path))

    def matrix(self) -> "csr_array[np.float64]":
        entries = (self.cost_ms.astype(np.float64), (self.graph.tail, self.graph.head))
        return csr_array(entries, shape=(self.size, self.size))

    def best_ms(self, trip: Trip) -> int:
        return int(dijkstra(self.matrix(), indices=[trip.origin])[0, trip.destination])

    def check_path(self, who: str, trip: Trip, arcs: Int32s) -> None:
        reached = np.append(trip.origin, self.graph.head[arcs])
        left = np.append(self.graph.tail[arcs], trip.destination)
        require(np.array_equal(reached, left), who, "its path does not join the trip's ends")

    def check(self, who: str, trip: Trip, answer: Answer, best_ms: int, epsilon: float) -> float:
        """Returns how much more than the best the answer costs, in percent."""
        self.check_path(who, trip, answer.arcs)
        cost_ms = int(self.cost_ms[answer.arcs].sum())
        fault = f"its path costs {cost_ms} at ε = {epsilon:.3g}, and the best one {best_ms}"
        require(best_ms <= cost_ms <= epsilon * best_ms, who, fault)
        require(answer.bound_ms <= best_ms, who, "its lower bound is above the best cost")
        return 100 * (cost_ms / best_ms - 1)

    @cached_property
    def _flight(self) -> tuple[Floats, float]:
        """Metres east, north and up of each vertex, and the least free-flow cost of a metre."""
        roads = self.network.roads
        assert roads.lat is not None
        assert roads.lon is not None
        xyz = in_space(roads.lat, roads.lon)[self.network.copies.node]
        up = xyz.mean(axis=0) / np.linalg.norm(xyz.mean(axis=0))
        longitude = np.arctan2(up[1], up[0])
        east = np.array([-np.sin(longitude), np.cos(longitude), 0])
        xyz = xyz @ np.column_stack([east, np.cross(up, east), up])
        span_m = np.linalg.norm(xyz[self.graph.tail] - xyz[self.graph.head], axis=1)
        return xyz, float((self.graph.free_ms / np.maximum(span_m, 1e-3)).min()) * (1 - 1e-6)


def ends(trip: Trip) -> tuple[Records, Records]:
    return np.array([(trip.origin, 0)], END), np.array([(trip.destination, 0)], END)
