"""Real maps, judged by code and libraries that share nothing with the readers."""

import csv
import gzip
import random
from dataclasses import replace
from itertools import pairwise
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest
import sumolib

from replanner.formats.maps import ReadOptions, read_map
from replanner.roads.roadmap import VehicleClass
from replanner.roads.rules.expansion import expand
from replanner.roads.steps import Directions
from tests.engine.roads.routing import Router

BOLOGNA = "sumo/bologna-joined/joined_buslanes.net.xml"
PIEDMONT = "graphml/piedmont.graphml"
MOSCOW = "osm/moscow.osm.gz"


def random_trips(roads, count, seed=1):
    rng, nodes = random.Random(seed), roads.node_ids.tolist()
    return [tuple(rng.sample(nodes, 2)) for _ in range(count)]


def assert_routes(roads):
    router, directions = Router(roads), Directions(roads)
    routes = list(filter(None, (router.route(*trip) for trip in random_trips(roads, 20))))
    assert len(routes) >= 8
    for route in routes:
        segments = np.array(route.segments)
        assert (roads.head[segments[:-1]] == roads.tail[segments[1:]]).all()
        time_s = roads.time_ms[segments] / 1000
        steps = directions.steps(segments, time_s, time_s)
        assert sum(step.travel_time_s for step in steps) == pytest.approx(time_s.sum())


@pytest.mark.parametrize(
    "name",
    [
        "osm/West-Oakland.osm.bz2",
        "osm/andorra.osm.pbf",
        "osm/baltimore.osm.pbf",
        "osm/liechtenstein-latest.osm.pbf",
        "osm/monaco.osm.pbf",
        MOSCOW,
        BOLOGNA,
        PIEDMONT,
        "dimacs/rome99.gr",
    ],
)
def test_a_real_map_loads_and_routes(data, name):
    roads = read_map(data / name)
    assert_routes(roads)
    links, graph, start_vertex, _ = expand(roads)
    first = graph.tail == start_vertex[graph.node[graph.tail]]
    by_link, startable = np.zeros((2, roads.segment_count), np.uint8)
    np.bitwise_or.at(by_link, graph.link[first], graph.allowed[first])
    startable[links.segment] = np.repeat(by_link[: len(links.first) - 1], np.diff(links.first))
    assert (startable == (15 if roads.allowed is None else roads.allowed)).all()


def test_new_york_has_its_published_costs(data):
    roads = read_map(data / "dimacs/USA-road-d.NY.gr.gz")
    assert (roads.node_count, roads.segment_count) == (264_346, 733_846)
    router = Router(roads, checked=False)
    with (data / "dimacs/NY-shortest.csv").open() as file:
        for source, target, cost in list(csv.reader(file))[1::60]:
            assert router.route(int(source), int(target)).cost_ms == int(cost)


def test_washington_as_dimacs_gets_its_coordinates(data, tmp_path):
    lines = gzip.decompress((data / "dimacs/DC.tmp.gz").read_bytes()).decode().splitlines()
    rows = [line.split() for line in lines]
    count = int(lines[0])
    nodes = [f"v {int(node) + 1} {x} {y}" for node, x, y in rows[1 : count + 1]]
    links = list(zip(rows[count + 2 :: 2], rows[count + 3 :: 2], strict=True))
    arcs = [
        f"a {int(a) + 1} {int(b) + 1} {values[0]}"
        for ends, values in links
        for a, b in (ends, ends[::-1])
    ]
    (tmp_path / "dc.gr").write_text("\n".join([f"p sp {count} {len(arcs)}", *arcs]))
    (tmp_path / "dc.co").write_text("\n".join([f"p aux sp co {count}", *nodes]))
    roads = read_map(tmp_path / "dc.gr")
    assert_routes(roads)
    surveyed_m = sum(float(values[1]) for _, values in links)
    assert roads.length_m.sum() / 2 == pytest.approx(surveyed_m, rel=0.02)


def test_manhattan_as_an_edge_list_routes(data, tmp_path):
    edges, week = (
        (data / f"manhattan/{name}.csv").read_text().split() for name in ("edges", "week")
    )
    rows = [f"{edge},{hours.split(',')[9]}" for edge, hours in zip(edges, week, strict=True)]
    (tmp_path / "edges.csv").write_text("\n".join(["id,from,to,travel_time_s", *rows]))
    roads = read_map(tmp_path / "edges.csv", ReadOptions(nodes=data / "manhattan/points.csv"))
    assert roads.segment_count == len(edges)
    assert 40.6 < roads.lat.min() < roads.lat.max() < 40.9
    assert_routes(roads)


class Judge:
    """Finds the restrictions that a list of node ids breaks, from the raw XML alone."""

    def __init__(self, path):
        root = ElementTree.fromstring(gzip.decompress(path.read_bytes()))
        ways = {
            way.get("id"): [int(nd.get("ref")) for nd in way.iter("nd")] for way in root.iter("way")
        }
        self.signs = []
        for relation in root.iter("relation"):
            tags = {tag.get("k"): tag.get("v") for tag in relation.iter("tag")}
            if tags.get("type") == "restriction":
                refs = {member.get("role"): member.get("ref") for member in relation.iter("member")}
                via = int(refs["via"])
                sides = (self._beside(ways.get(refs[role], []), via) for role in ("from", "to"))
                self.signs.append((relation.get("id"), tags["restriction"], via, *sides))

    @staticmethod
    def _beside(nodes, via):
        return {a if b == via else b for a, b in pairwise(nodes) if via in (a, b)}

    def broken(self, nodes):
        turns = {}
        for before, via, after in zip(nodes, nodes[1:], nodes[2:], strict=False):
            turns.setdefault(via, []).append((before, after))
        return {
            relation
            for relation, kind, via, sources, targets in self.signs
            for before, after in turns.get(via, ())
            if before in sources and (after in targets) == kind.startswith("no_")
        }


def test_a_thousand_routes_in_moscow_break_no_restriction(data):
    judge, roads = Judge(data / MOSCOW), read_map(data / MOSCOW)
    assert len(judge.signs) == 106

    def broken(router):
        routes = filter(None, (router.route(*trip) for trip in random_trips(roads, 2000)))
        return [judge.broken(next(routes).nodes) for _ in range(1000)]

    assert not any(broken(Router(roads, checked=False)))
    lawless = broken(Router(replace(roads, first_banned=None, banned_segments=None), checked=False))
    assert sum(map(bool, lawless)) > 100
    assert len(set().union(*lawless)) > 10


@pytest.mark.parametrize(
    ("vehicle", "sumo_class"), [(VehicleClass.CAR, "passenger"), (VehicleClass.BUS, "bus")]
)
def test_bologna_costs_what_sumolib_says(data, vehicle, sumo_class):
    roads = read_map(data / BOLOGNA, ReadOptions(driving="limits"))
    net = sumolib.net.readNet(str(data / BOLOGNA), maxcache=0)
    router, found = Router(roads, vehicle), 0
    for origin, destination in random_trips(roads, 200):
        answers = [
            net.getFastestPath(first, last, vClass=sumo_class)
            for first in net.getNode(origin).getOutgoing()
            for last in net.getNode(destination).getIncoming()
            if first.allows(sumo_class)
        ]
        costs = [seconds for path, seconds in answers if path]
        route = router.route(origin, destination)
        assert bool(route) == bool(costs)
        if route:
            found += 1
            assert route.cost_ms == pytest.approx(min(costs) * 1000, abs=len(route.segments))
    assert found > 80


def test_piedmont_costs_what_networkx_says(data):
    graph = nx.read_graphml(data / PIEDMONT, node_type=int, force_multigraph=True)
    for *_, edge in graph.edges(data=True):
        edge["metres"] = float(edge["length"])
    roads = read_map(data / PIEDMONT)
    assert roads.segment_count == graph.number_of_edges()
    router = Router(replace(roads, time_ms=np.rint(roads.length_m * 1000).astype(np.int64)))
    for origin, destination in random_trips(roads, 200):
        route = router.route(origin, destination)
        assert bool(route) == nx.has_path(graph, origin, destination)
        if route:
            metres = nx.shortest_path_length(graph, origin, destination, weight="metres")
            assert route.cost_ms == pytest.approx(metres * 1000, abs=len(route.segments))
