"""How much work an event causes, and in what order. Counted in expansions, never timed."""

from itertools import pairwise

import numpy as np

from replanner import Avoid, Node, Planner, Route, Settings, Update, UpdateColumns, load_map
from replanner.fleet import floor_refresh, searcher
from tests.maps import ask, at, cheapest_ms, grid, planner_for, routes, shortest_ms


def expansions(planner):
    return planner._fleet.searcher.counts.expansions


def close_around(planner, node, size):
    neighbours = (node - 1, node + 1, node - size, node + size)
    planner.traffic("police", [Update((node, other), closed=True) for other in neighbours])


def test_new_york_costs_are_exact_and_each_search_expands_only_its_route(data):
    planner = Planner(load_map(data / "dimacs" / "USA-road-d.NY.gr.gz"))
    rows = np.loadtxt(data / "dimacs" / "NY-shortest.csv", np.int64, delimiter=",", skiprows=1)
    found = [ask(planner, source, target) for source, target, _ in rows.tolist()]
    assert len(found) == 300
    assert [round(route.travel_time_s * 1000) for route in found] == rows[:, 2].tolist()
    assert {route.epsilon for route in found} == {1}
    assert 1 <= expansions(planner) / sum(len(route.nodes) for route in found) < 1.01


def test_a_repair_near_the_vehicle_expands_fewer_states_than_a_new_search():
    for heuristic in ("hierarchy", "line", "none"):
        planner = planner_for(*grid(40, seed=1), heuristic=heuristic)
        route = ask(planner, 41, 1558)
        planner.position("v", Node(route.nodes[1]))
        planner.traffic("police", [Update(tuple(route.nodes[1:3]), closed=True)])
        before = expansions(planner)
        repaired = routes(planner.settle())[-1]
        repair = expansions(planner) - before
        fresh = ask(planner, route.nodes[1], 1558, "fresh")
        assert repaired.travel_time_s == fresh.travel_time_s
        assert 0 < repair < (expansions(planner) - before - repair) / 2
        counts = planner._fleet.searcher.counts
        assert (counts.repairs, counts.restarts) == (1, 0)


def test_a_change_that_spoils_most_of_a_search_restarts_it():
    planner = planner_for(*grid(40, seed=1))
    route = ask(planner, 41, 1558)
    planner.traffic("police", [Update(tuple(route.nodes[-2:]), closed=True)])
    assert routes(planner.settle())
    counts = planner._fleet.searcher.counts
    assert (counts.repairs, counts.restarts) == (0, 1)


def test_a_loose_heuristic_yields_better_and_better_routes_with_falling_epsilon():
    arcs, places = grid(60, seed=2)
    planner = planner_for(arcs, places, heuristic="line")
    planner.request("v", Node(0), Node(3599))
    found = routes(planner.settle())
    assert len(found) >= 3
    assert [route.reason for route in found[:2]] == ["request", "improved"]
    for earlier, later in pairwise(found):
        assert later.epsilon < earlier.epsilon
        assert later.travel_time_s < earlier.travel_time_s
    assert round(found[-1].travel_time_s * 1000) == shortest_ms(cheapest_ms(arcs), 3600, 0)[3599]


def test_a_rise_off_every_route_costs_no_search_and_one_on_a_route_only_its_own():
    planner = planner_for(*grid(30, seed=3))
    south, _ = ask(planner, 0, 29, "south"), ask(planner, 870, 899, "north")
    before, untouched = expansions(planner), planner._fleet.trips["north"].states
    planner.traffic("city", [Update((450, 451), factor=9)])
    planner._fleet.live.apply(0)
    assert planner._fleet.backlog == 0
    assert planner.settle() == []
    assert expansions(planner) == before
    planner.traffic("city", [Update(tuple(south.nodes[9:11]), closed=True)])
    assert [answer.vehicle_id for answer in planner.settle()] == ["south"]
    assert planner._fleet.trips["north"].states is untouched


def test_a_closed_route_is_served_before_jammed_ones_and_the_worst_jam_next(monkeypatch):
    monkeypatch.setattr(searcher, "_EXPANSIONS_A_SLICE", 1)
    planner = planner_for(*grid(30, seed=3))
    harms = {"slow": {"factor": 8}, "worse": {"factor": 30}, "closed": {"closed": True}}
    found = {name: ask(planner, 300 * i, 300 * i + 29, name) for i, name in enumerate(harms)}
    planner.traffic("city", [Update(tuple(found[n].nodes[9:11]), **h) for n, h in harms.items()])
    assert [answer.vehicle_id for answer in planner.settle()] == ["closed", "worse", "slow"]


def test_one_hard_search_holds_up_nobody():
    planner = planner_for(*grid(150, seed=4), heuristic="none", max_states=2000)
    planner.request("far", Node(0), Node(22499))
    assert planner.work() == []
    planner.request("near", Node(0), Node(2))
    assert [answer.vehicle_id for answer in planner.work()] == ["near"]
    assert routes(planner.settle(), "far")[-1].epsilon == 1
    assert len(planner._fleet.trips["far"].states) == 0


def test_a_vehicle_that_is_shut_in_does_not_flood_the_map():
    ring = [at(x, y) for x, y in [(9950, 9950), (10050, 9950), (10050, 10050), (9950, 10050)]]
    network = planner_for(*grid(150, seed=4)).network
    for heuristic in ("hierarchy", "none"):
        planner = Planner(network, Settings(heuristic=heuristic))
        assert ask(planner, 15100, 0, avoid=Avoid(polygons=[ring])).status == "no_route"
        close_around(planner, 11325, 150)
        assert ask(planner, 11325, 0).status == "no_route"
        assert expansions(planner) < 22_500 / 2


def test_bad_news_is_answered_while_a_long_customization_runs(monkeypatch):
    monkeypatch.setattr(floor_refresh, "_SLICE_WORK", 2000)
    monkeypatch.setattr(floor_refresh, "_WORTH_WAITING", 0)
    arcs, places = grid(30, seed=5)
    planner = planner_for(arcs, places)
    route = ask(planner, 0, 899)
    tails, heads, _ = zip(*arcs, strict=True)
    planner.traffic("city", UpdateColumns(tails, heads, factor=0.5), seq=1)
    assert planner.work() == []
    road = tuple(route.nodes[20:22])
    planner.traffic("police", [Update(road, closed=True)], seq=1)
    answers = planner.work() + planner.work()
    assert planner._fleet.live.floor.refreshing
    assert isinstance(answers[0], Route)
    assert answers[0].traffic == {"police": 1}
    assert road not in pairwise(answers[0].nodes)
    last = planner.settle()[-1]
    assert last.traffic == {"city": 1, "police": 1}
    costs = {pair: round(ms / 2) for pair, ms in cheapest_ms(arcs).items() if pair != road}
    assert round(last.travel_time_s * 1000) == shortest_ms(costs, 900, 0)[899]


def test_a_feed_that_never_pauses_does_not_starve_the_fleet():
    arcs, places = grid(30, seed=6)
    planner = planner_for(arcs, places)
    tails, heads, _ = zip(*arcs, strict=True)
    rng = np.random.default_rng(0)
    for i in range(200):
        planner.request(str(i), Node(i), Node(899 - i))
    answers = []
    for seq in range(40):
        planner.traffic(
            "city", UpdateColumns(tails, heads, factor=rng.uniform(1, 2, len(arcs))), seq=seq
        )
        answers += planner.work()
    assert len({answer.vehicle_id for answer in answers}) == 200
    assert answers[-1].traffic["city"] >= 35


def test_under_pressure_every_vehicle_gets_a_loose_route_before_any_is_refined():
    planner, count = planner_for(*grid(60, seed=2), heuristic="line"), 10 * searcher.TRIPS_A_THREAD
    for number in range(count):
        planner.request(str(number), Node(number), Node(3599 - number))
    found = [answer for answer in planner.settle() if isinstance(answer, Route)]
    reasons = [route.reason for route in found]
    assert reasons[:count] == ["request"] * count
    assert "improved" in reasons[count:]
    last = {route.vehicle_id: route for route in found}
    assert np.median([route.epsilon for route in found[:count]]) > 1.05
    assert sum(r.travel_time_s for r in last.values()) < sum(r.travel_time_s for r in found[:count])
