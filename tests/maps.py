"""Small maps built in memory, and SciPy's Dijkstra as the oracle."""

import math

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from replanner import Node, Planner, Point, Route, Settings
from replanner.roads.geometry import distance_m
from replanner.roads.network import prepare
from replanner.roads.roadmap import RoadMap
from replanner.units import whole_ms

METRES_A_DEGREE = 111_194.93
LAT, LON = 0.0, 10.0


def at(east_m, north_m, heading=None):
    return Point(LAT + north_m / METRES_A_DEGREE, LON + east_m / METRES_A_DEGREE, heading)


def both_ways(*roads):
    return [*roads, *((b, a, *rest) for a, b, *rest in roads)]


def road_map(arcs, places=None, **fields):
    """Arcs are (from, to, seconds); places are metres east and north, by node."""
    ids = list(places or dict.fromkeys(node for a, b, _ in arcs for node in (a, b)))
    number = {node: i for i, node in enumerate(ids)}
    tail, head = (np.array([number[arc[end]] for arc in arcs], np.int32) for end in (0, 1))
    if places:
        lat = fields["lat"] = np.array([at(*xy).lat for xy in places.values()])
        lon = fields["lon"] = np.array([at(*xy).lon for xy in places.values()])
        fields["length_m"] = distance_m(lat[tail], lon[tail], lat[head], lon[head])
    time_ms = whole_ms([1000 * seconds for _, _, seconds in arcs])
    return RoadMap(
        format="test", node_ids=np.array(ids), tail=tail, head=head, time_ms=time_ms, **fields
    )


def planner_for(arcs, places=None, fields=None, **settings):
    """Both gain thresholds are 0 unless they are given."""
    network = prepare(road_map(arcs, places, **(fields or {})))
    return Planner(network, Settings(**{"min_gain": 0, "min_gain_s": 0, **settings}))


def grid(size, seed=None, block_m=100):
    """A square of two-way streets at 10 s a block, or with a seed at 10 to 30 s."""
    rng = np.random.default_rng(seed)
    places = {y * size + x: (block_m * x, block_m * y) for y in range(size) for x in range(size)}
    pairs = [(n, n + 1) for n in places if n % size < size - 1]
    pairs += [(n, n + size) for n in places if n + size in places]
    arcs = [
        (a, b, 10 if seed is None else int(rng.integers(10_000, 30_000)) / 1000)
        for a, b in both_ways(*pairs)
    ]
    return arcs, places


def ask(planner, origin, destination, vehicle_id="v", **options):
    """The settled route of a new trip. A place that is no `Point` or `Edge` is a node id."""
    origin, destination = (
        Node(p) if isinstance(p, int | str) else p for p in (origin, destination)
    )
    planner.request(vehicle_id, origin, destination, **options)
    return routes(planner.settle(), vehicle_id)[-1]


def routes(answers, vehicle_id="v"):
    return [a for a in answers if isinstance(a, Route) and a.vehicle_id == vehicle_id]


def shortest_ms(costs, node_count, source):
    """Distances from a node, where `costs` maps pairs of node numbers to milliseconds."""
    arcs = {pair: cost for pair, cost in costs.items() if cost < math.inf}
    ends = np.array(list(arcs), np.int32).reshape(-1, 2).T
    matrix = csr_array((np.array(list(arcs.values()), float), tuple(ends)), shape=(node_count,) * 2)
    return dijkstra(matrix, indices=source)


def cheapest_ms(arcs):
    costs = {}
    for a, b, seconds in arcs:
        costs[a, b] = min(costs.get((a, b), math.inf), max(1, round(seconds * 1000)))
    return costs
