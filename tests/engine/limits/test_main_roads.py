"""Keeping to main roads."""

import random
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import pytest

from replanner import Planner, Settings, Update, load_map
from replanner.limits import constrained_trips
from replanner.limits.main_roads import level_search
from replanner.roads.network import prepare
from replanner_sim.maps.lattice import structured_lattice
from tests.maps import ask, both_ways, planner_for, routes, shortest_ms

EXACT = Settings(min_gain=0, min_gain_s=0)


def levels_along(roads, route):
    return roads.level[route.track.segments].tolist()


def leveled(*roads):
    arcs = both_ways(*roads)
    return planner_for(
        [arc[:3] for arc in arcs], None, {"level": np.array([arc[3] for arc in arcs], np.uint8)}
    )


@pytest.mark.parametrize(
    ("density", "levels", "nodes", "on_top"), [(3, 2, 100, 64), (2, 3, 81, 45), (4, 2, 289, 145)]
)
def test_the_lattice_has_the_published_numbers_of_nodes(density, levels, nodes, on_top):
    roads = structured_lattice(density, levels)
    assert (roads.node_count, len(set(roads.tail[roads.level == 1]))) == (nodes, on_top)


def test_on_the_lattice_a_route_climbs_once_and_descends_once():
    roads, rng, on_top, once = structured_lattice(3, 3), random.Random(1), 0, 0
    planner = Planner(prepare(roads), EXACT)
    for _ in range(200):
        ends = rng.sample(range(1, roads.node_count + 1), 2)
        route, fastest = ask(planner, *ends, prefer="main_roads"), ask(planner, *ends, "plain")
        levels = levels_along(roads, route)
        top = levels.index(min(levels))
        once += levels == sorted(levels[:top], reverse=True) + sorted(levels[top:])
        assert route.travel_time_s <= route.epsilon * fastest.travel_time_s
        on_top += levels.count(1) - levels_along(roads, fastest).count(1)
    assert on_top > 200 * 4
    assert once > 190  # The others cut through a block, since going round it is too great a detour.


# The nearest main road, at w, lies away from the goal.
BEHIND = [("s", "w", 10, 2), ("s", "e", 14, 2), ("w", "e", 24, 1), ("e", "g", 100, 1)]


def test_the_direction_aware_search_does_not_set_off_away_from_the_goal(monkeypatch):
    assert ask(leveled(*BEHIND), "s", "g", prefer="main_roads").nodes == list("seg")
    monkeypatch.setattr(
        constrained_trips, "level_search", partial(level_search, direction_aware=False)
    )
    assert ask(leveled(*BEHIND), "s", "g", prefer="main_roads").nodes == list("sweg")


ROUND = [
    ("s", "a", 5, 2),
    ("a", "m", 60, 1),
    ("m", "b", 60, 1),
    ("a", "b", 100, 2),
    ("b", "g", 5, 2),
]


def test_the_main_road_is_taken_though_slower_left_while_closed_and_epsilon_says_what_it_costs():
    planner = leveled(*ROUND)
    route = ask(planner, "s", "g", prefer="main_roads")
    assert (route.nodes, route.epsilon) == (list("sambg"), 1.1819)
    planner.traffic("police", [Update(("m", "b"), closed=True)])
    assert [route.nodes for route in routes(planner.settle())] == [list("sabg")]
    planner.traffic("police", [Update(("a", "b"), closed=True)])
    assert [route.status for route in routes(planner.settle())] == ["no_route"]
    planner.traffic("police", [], snapshot=True)
    assert [route.nodes for route in routes(planner.settle())] == [list("sambg")]


def test_a_main_road_that_is_jammed_far_beyond_the_side_streets_is_left():
    planner = leveled(*ROUND)
    ask(planner, "s", "g", prefer="main_roads")
    planner.traffic("city", [Update(("a", "m"), travel_time_s=80)])
    assert routes(planner.settle()) == []
    planner.traffic("city", [Update(("a", "m"), travel_time_s=200)])
    assert routes(planner.settle())[-1].nodes == list("sabg")


@pytest.mark.parametrize("heuristic", ["hierarchy", "none"])
def test_with_one_ways_and_closures_a_route_exists_exactly_when_dijkstra_finds_one(heuristic):
    whole, none = structured_lattice(3, 2), 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        kept = rng.random(whole.segment_count) < 0.75
        columns = {
            name: getattr(whole, name)[kept] for name in ("tail", "head", "length_m", "level")
        }
        roads = replace(whole, time_ms=rng.integers(1, 30_000, kept.sum()), **columns)
        planner = Planner(prepare(roads), replace(EXACT, heuristic=heuristic))
        pairs = list(zip((roads.tail + 1).tolist(), (roads.head + 1).tolist(), strict=True))
        costs = dict(zip(pairs, roads.time_ms.tolist(), strict=True))
        for _ in range(20):
            closed = pairs[rng.integers(len(pairs))]
            costs[closed] = np.inf
            planner.traffic("police", [Update(closed, closed=True)])
            origin, destination = (rng.choice(100, 2, replace=False) + 1).tolist()
            route, best = (
                ask(planner, origin, destination, prefer="main_roads"),
                shortest_ms(costs, 101, origin)[destination],
            )
            none += best == np.inf
            assert route.status == ("ok" if best < np.inf else "no_route")
            if route.status == "ok":
                assert (route.nodes[0], route.nodes[-1], len(set(route.nodes))) == (
                    origin,
                    destination,
                    len(route.nodes),
                )
                assert sum(costs[road] for road in pairwise(route.nodes)) == round(
                    route.travel_time_s * 1000
                )
                assert route.travel_time_s * 1000 <= route.epsilon * best + 1e-6
    assert none > 5


def test_in_baltimore_more_of_the_way_is_on_main_roads(data):
    network = load_map(data / "osm" / "baltimore.osm.pbf")
    roads, planner, rng = network.roads, Planner(network), np.random.default_rng(1)
    metres = {"fastest": np.zeros(4), "main_roads": np.zeros(4)}
    for ends in rng.choice(roads.node_ids, (100, 2)).tolist():
        for prefer, total in metres.items():
            if (track := ask(planner, *ends, prefer=prefer).track) is not None:
                total += np.bincount(roads.level[track.segments], roads.length_m[track.segments], 4)
    fastest, main = (total / total.sum() for total in metres.values())
    assert main[1] > fastest[1]
    assert main[3] < fastest[3]
