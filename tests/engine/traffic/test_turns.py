"""Reported delays of turns, against Dijkstra over single segments."""

import math
import random
from itertools import pairwise, permutations

import numpy as np
import pytest

from replanner import Node, Planner, Point, Route, Settings, Turn, Update, hosting, load_map
from replanner.fleet import searcher
from replanner.formats.maps import read_map
from replanner.roads.adjacency import turns_between
from replanner.roads.network import prepare
from replanner.traffic.turns import NO_TURN, turn_places, turn_segments
from replanner.traffic.updates import Batch
from tests.engine.roads.test_turn_graph import VEHICLES, WAY_TAGS, random_town, with_random_turns
from tests.engine.roads.turn_oracle import TurnOracle
from tests.engine.timed.oracle import MONDAY
from tests.engine.timed.test_on_streets import unchanging
from tests.maps import ask, both_ways, planner_for, routes
from tests.osm_maps import OsmMap, lat_lon

EXACT = {"min_gain": 0, "min_gain_s": 0}


def report(planner, source, places, delays_ms, now=0.0, ttl_s=math.inf, snapshot=False):
    batch = Batch(np.array(places), np.array(delays_ms), np.full(len(places), ttl_s, np.float64))
    planner._fleet.live.sources.put(source, batch, None, snapshot, now)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["plain", "line", "timed", "becomes timed"])
def test_routes_stay_the_best_as_delays_rise_fall_and_expire(kind, seed, tmp_path, monkeypatch):
    monkeypatch.setattr(searcher, "DETOUR_ARCS", 1)
    rng, now = random.Random(f"{kind}{seed}"), MONDAY
    tags = WAY_TAGS + ["access=destination"] * (seed % 2)
    roads = with_random_turns(rng, read_map(random_town(rng, tags).write(tmp_path / "a.osm")))
    network, ids = prepare(roads), roads.node_ids.tolist()
    settings = Settings(
        **EXACT,
        heuristic="line" if kind == "line" else "hierarchy",
        live_horizon_s=1e8 if kind == "timed" else None,
    )
    planner = Planner(network, settings, typical=unchanging(network) if kind == "timed" else None)
    oracles = [TurnOracle(roads, vehicle) for vehicle in VEHICLES]
    before, after = turns_between(roads.tail, roads.head, roads.node_count)
    turns = zip(before.tolist(), after.tolist(), strict=True)
    place_of = dict(zip(turns, turn_places(network, before, after).tolist(), strict=True))
    place_of = {turn: place for turn, place in place_of.items() if place != NO_TURN}
    trips, held, said, delayed = {}, {}, {"a": {}, "b": {}}, 0
    for i in range(16):
        trips[f"v{i}"] = oracle, *ends = oracles[i % 4], *rng.sample(ids, 2)
        options = {"limits": {"distance_m": 1e6}} if i >= 12 else {"steps": True}
        planner.request(f"v{i}", *map(Node, ends), vehicle=oracle.vehicle, now=now, **options)

    for step in range(24):
        now += rng.choice([0, 20])
        driven = [
            turn
            for route in held.values()
            for turn in pairwise(route.track.segments.tolist() if route.track else [])
            if turn in place_of
        ]
        for source in rng.sample(list(said), rng.choice([1, 2])):
            among = rng.choice([driven, list(said[source])]) or list(place_of)
            chosen = rng.choices(among, k=rng.choice([1, 4, 20]))
            delays = [rng.choice([0, rng.randrange(9000), rng.randrange(200_000)]) for _ in chosen]
            ttl_s, snapshot = rng.choice([30, math.inf]), rng.random() < 0.15
            report(planner, source, [place_of[t] for t in chosen], delays, now, ttl_s, snapshot)
            said[source] = {} if snapshot else said[source]
            said[source] |= {t: (ms, now + ttl_s) for t, ms in zip(chosen, delays, strict=True)}
        if rng.random() < 0.5:
            planner._fleet.live.apply(now)  # A fall is now staged, and a rise may overtake it.
        if driven and rng.random() < 0.6:
            segment = rng.choice(driven)[1]
            cost_ms = int(roads.time_ms[segment] * rng.choice([0.5, 1, 3, 3]))
            value = {"closed": True} if rng.random() < 0.2 else {"travel_time_s": cost_ms / 1000}
            if kind == "becomes timed" and step > 8:
                value["ends_at"] = now + 1e5 if "closed" not in value else None
            road = ids[roads.tail[segment]], ids[roads.head[segment]]
            planner.traffic("city", [Update(road, **value)], now=now)
            for oracle in oracles:
                oracle.cost_ms[segment] = math.inf if "closed" in value else cost_ms
        planner.settle(now)
        delay_ms = {}
        for turn, (ms, expires) in [*said["a"].items(), *said["b"].items()]:
            delay_ms[turn] = max(delay_ms.get(turn, 0), ms * (expires > now))
        for name in trips:
            planner.resend(name)
        held = {a.vehicle_id: a for a in planner.settle(now) if isinstance(a, Route)}
        for name, (oracle, origin, destination) in trips.items():
            oracle.delay_ms, route = delay_ms, held[name]
            oracle.check(route, origin, destination)
            if route.steps:
                total_s = sum(own.travel_time_s for own in route.steps)
                assert total_s == pytest.approx(route.travel_time_s, abs=0.1 * len(route.steps))
            if route.track:
                delayed += any(map(delay_ms.get, pairwise(route.track.segments.tolist())))
    assert delayed > 20
    assert (planner._fleet.timekeeper is not None) == ("timed" in kind)


def crossing(folder, bend=False):
    """From the west (1), the east (3) is straight on at 2, and the north (4) is to the left."""
    places = {1: (0, 0), 2: (200, 0), 3: (400, 0), 4: (200, 200), 5: (100, 0), 6: (200, 100)}
    osm = OsmMap(places).way(1, [1, 5, 2, 3] if bend else [1, 2, 3])
    osm.way(2, [2, 6, 4] if bend else [2, 4])
    return load_map(osm.write(folder / f"{bend}.osm"))


def place(network, *nodes):
    numbers = network.lookup.nodes(list(nodes))
    before, after = (network.lookup.between(numbers[[i]], numbers[[i + 1]])[0] for i in (0, 1))
    return turn_places(network, before, after).item()


def test_a_delay_is_for_one_turn_and_one_planner(tmp_path):
    network = crossing(tmp_path)
    told, other = Planner(network), Planner(network)
    told.traffic("a", [Update(Turn((1, 2), (2, 4)), delay_s=60)])
    for origin, destination in permutations([1, 3, 4], 2):
        times = [ask(own, origin, destination).travel_time_s for own in (told, other)]
        assert times[0] - times[1] == pytest.approx(60 * ((origin, destination) == (1, 4)))


def test_it_counts_for_a_destination_just_beyond_the_turn_until_the_turn_is_made(tmp_path):
    network = crossing(tmp_path)
    told, other = Planner(network), Planner(network)
    told.traffic("a", [Update(Turn((1, 2), (2, 4)), delay_s=60)])

    def more_s(method, *arguments):
        times = []
        for planner in told, other:
            getattr(planner, method)("v", *arguments)
            planner.resend("v")
            times.append(routes(planner.settle())[-1].travel_time_s)
        return times[0] - times[1]

    assert more_s("request", Node(1), Point(*lat_lon(200, 150))) > 20
    assert more_s("position", Point(*lat_lon(200, 60), 0)) == 0


def test_the_order_of_stops_goes_by_delays(tmp_path):
    network = crossing(tmp_path)
    planner = Planner(network, Settings(**EXACT))
    planner.request("v", Node(1), Node(1), stops=[Node(3), Node(4)], order="best")
    for slow, first in (3, 4), (4, 3), (3, 4):
        report(planner, "a", [place(network, 1, 2, slow)], [300_000], snapshot=True)
        planner.settle()
        planner.resend("v")
        assert routes(planner.settle())[-1].nodes[:3] == [1, 2, first]


def test_only_a_turn_of_the_graph_has_a_place(tmp_path):
    network = crossing(tmp_path, bend=True)
    assert place(network, 1, 5, 2) == NO_TURN
    every = np.arange(-1, network.roads.segment_count)
    before, after = np.repeat(every, len(every)), np.tile(every, len(every))
    places = turn_places(network, before, after)
    known = places != NO_TURN
    assert known.sum() >= 6
    assert (network.roads.head[before[known]] == network.roads.tail[after[known]]).all()
    assert np.array_equal(turn_segments(network, places[known]), (before[known], after[known]))
    assert place(planner_for(both_ways((1, 2, 10), (2, 3, 10))).network, 1, 2, 3) == NO_TURN


@pytest.mark.parametrize(
    ("update", "code", "words"),
    [
        (Update(Turn((5, 2), (2, 9)), delay_s=1), "unknown_node", "9"),
        (Update(Turn((1, 2), (2, 3)), delay_s=1), "unknown_road", "from node 1 to 2"),
        (Update(Turn((1, 5), (5, 2)), delay_s=1), "unknown_road", "no junction"),
        (Update(Turn((5, 2), (6, 4)), delay_s=1), "unknown_road", "does not begin where"),
        (Update(Turn((5, 2), (2, 3)), delay_s=-1), "bad_value", "0 or more"),
        (Update(Turn((5, 2), (2, 3)), delay_s=math.inf), "bad_value", "finite"),
        (Update(Turn((5, 2), (2, 3)), closed=True), "bad_value", "give a turn"),
        (Update(Turn((5, 2), (2, 3)), delay_s=1, factor=2), "bad_value", "give a turn"),
        (Update(Turn((5, 2), (2, 3))), "bad_value", "give a turn"),
        (Update((5, 2), delay_s=1), "bad_value", "for a turn"),
    ],
)
def test_a_bad_update_is_refused_and_the_others_apply(update, code, words, tmp_path):
    planner = Planner(crossing(tmp_path, bend=True))
    before_s = ask(planner, 1, 4).travel_time_s
    good = [Update((2, 3), factor=2), Update(Turn((5, 2), (2, 6)), delay_s=7.5)]
    ((row, error),) = planner.traffic("a", [good[0], update, good[1]]).errors
    assert (row, error.code, words in str(error)) == (1, code, True)
    assert ask(planner, 1, 4).travel_time_s == pytest.approx(before_s + 7.5)


def test_a_map_without_turns_says_so():
    planner = planner_for(both_ways((1, 2, 10), (2, 3, 10)))
    ((_, error),) = planner.traffic("a", [Update(Turn((1, 2), (2, 3)), delay_s=1)]).errors
    assert (error.code, "no turns" in str(error)) == ("unsupported", True)


@pytest.mark.parametrize("bend", [False, True])
def test_a_delay_goes_to_the_same_turn_of_a_new_map(bend, tmp_path):
    old, new = crossing(tmp_path), crossing(tmp_path, bend)
    planner = Planner(old)
    report(planner, "a", [place(old, 1, 2, 4)], [60_000], ttl_s=90)
    planner.traffic("a", [Update((2, 3), closed=True)])
    batch, lost = hosting.moved_reports(old, new, hosting.live_reports(planner)["a"])
    turn = place(new, 5, 2, 6) if bend else place(new, 1, 2, 4)
    assert (lost, len(batch.segments)) == (0, 2)
    assert (batch.segments[1], batch.costs_ms[1], batch.ttl_s[1]) == (turn, 60_000, 90)
