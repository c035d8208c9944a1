"""Guidance: costs that allow for where the fleet has been sent."""

from itertools import pairwise

import numpy as np
import pytest

from replanner import Node, Planner, Route, Settings, Update, load_map
from replanner.guidance import load
from replanner.units import INFINITY, MAX_COST_MS
from tests.maps import ask, cheapest_ms, grid, planner_for, routes, shortest_ms

FORK = [
    ("start", "a", 10),
    ("a", "fork", 10),
    ("fork", "side", 10),
    ("side", "end", 20),
    ("fork", "main", 10),
    ("main", "end", 20),
    ("far", "away", 10),
    ("away", "gone", 10),
]
SIDE, MAIN = ("fork", "side"), ("fork", "main")
REPORTS = [Update(SIDE, travel_time_s=30), Update(MAIN, travel_time_s=33)]


def fork(guidance=True):
    """The side street is 3 s faster. One vehicle elsewhere has set the usual load to none."""
    planner = planner_for(FORK, guidance=guidance, min_gain_s=10)
    ask(planner, "far", "gone", "other")
    planner.position("other", Node("away"))
    report(planner, seq=1)
    return planner


def report(planner, updates=REPORTS, seq=None):
    planner.traffic("city", updates, seq=seq)
    return planner.settle()


def send_wave(planner, count, name="v"):
    """Vehicles set out, drive for 10 s, and traffic is reported as it was before."""
    sent = [ask(planner, "start", "end", f"{name}{i}") for i in range(count)]
    for route in sent:
        planner.position(route.vehicle_id, Node("a"))
    report(planner)
    return sent


def one_way():
    """Only the side street is open."""
    planner = fork()
    report(planner, [Update(MAIN, closed=True)])
    return planner


def flow(planner, count, rounds):
    """So many are on their way to the side street all along. Returns its cost every 10 s."""
    costs_s = []
    for _ in range(rounds):
        for i in range(count):
            ask(planner, "start", "end", f"v{i}")
            planner.position(f"v{i}", Node("a"))
        report(planner, [])
        costs_s.append(cost_s(planner, SIDE))
    return costs_s


def cost_s(planner, road):
    network = planner.network
    segments, _ = network.lookup.between(*(network.lookup.nodes([node]) for node in road))
    return planner._fleet.live.segment_ms(segments)[0] / 1000


@pytest.mark.parametrize(("guidance", "streets"), [(False, {"side"}), (True, {"side", "main"})])
def test_waves_of_vehicles_share_two_streets_before_any_report_shows_a_queue(guidance, streets):
    planner = fork(guidance)
    waves = [send_wave(planner, 8, name) for name in "uv"]
    assert {route.nodes[3] for wave in waves for route in wave} == streets


def test_the_forecast_is_no_source():
    planner, batches = fork(), []
    sources = planner._fleet.live.sources
    sources.on_batch = lambda source, batch, *_: batches.append((source, batch.costs_ms.tolist()))
    send_wave(planner, 8)
    assert cost_s(planner, SIDE) > 33
    assert batches == [("city", [30_000, 33_000])]
    assert sorted(sources.reports.live()["cost_ms"]) == [30_000, 33_000]
    assert list(sources.numbers) == ["city"]
    assert ask(planner, "start", "end").traffic == {"city": 1}


def test_however_many_are_sent_a_delay_at_most_triples_and_a_free_road_stays_free():
    planner = one_way()
    assert max(flow(planner, 300, rounds=3)) == 10 + 3 * 20
    assert cost_s(planner, ("side", "end")) == 20


def test_a_steady_load_is_what_the_reports_already_show():
    costs_s = flow(one_way(), 8, rounds=200)
    peak = costs_s.index(max(costs_s))
    assert costs_s[:peak] == sorted(costs_s[:peak])
    assert costs_s[peak:] == sorted(costs_s[peak:], reverse=True)
    assert costs_s[0] > 33
    assert costs_s[-1] == 30


def test_the_same_few_vehicles_count_for_more_on_a_quiet_road():
    extra_s = {}
    for usual in (2, 20):
        planner = one_way()
        before_s = flow(planner, usual, rounds=100)[-1]
        extra_s[usual] = flow(planner, usual + 4, rounds=10)[-1] - before_s
    assert extra_s[2] > 2 * extra_s[20] > 0


def test_a_road_that_the_fleet_leaves_is_cheaper_before_its_report_says_so():
    planner = one_way()
    flow(planner, 8, rounds=100)
    for i in range(1, 8):
        planner.cancel(f"v{i}")
    assert min(flow(planner, 1, rounds=20)) == 10 + 0.2 * 20


@pytest.mark.parametrize(
    ("reported_s", "expected_s"),
    [(170, 170), (180, 210), (260, 530), (3000, 3300), (MAX_COST_MS / 1000, MAX_COST_MS / 1000)],
)
def test_a_standing_queue_is_charged_up_to_five_minutes(reported_s, expected_s):
    """On a road of 10 s, a queue stands from a delay of 160 s."""
    planner = planner_for(FORK, guidance=True)
    report(planner, [Update(SIDE, travel_time_s=reported_s)])
    assert cost_s(planner, SIDE) == expected_s


def test_a_short_road_that_stands_is_avoided_even_if_it_is_the_faster():
    arcs = [("a", "b", 3), ("a", "c", 100), ("c", "b", 100)]
    for guidance, nodes in ((False, ["a", "b"]), (True, ["a", "c", "b"])):
        planner = planner_for(arcs, guidance=guidance)
        report(planner, [Update(("a", "b"), travel_time_s=150)])
        assert ask(planner, "a", "b").nodes == nodes


def test_the_forecast_goes_with_the_fleet():
    planner = fork()
    send_wave(planner, 8)
    for vehicle_id in list(planner._fleet.trips):
        planner.cancel(vehicle_id)
    report(planner, [])
    assert cost_s(planner, SIDE) == 30


def test_a_closed_road_stays_closed_and_a_cleared_one_is_free():
    planner = fork()
    send_wave(planner, 8)
    moved = report(planner, [Update(SIDE, closed=True)])
    assert cost_s(planner, SIDE) == INFINITY / 1000
    assert routes(moved, "v0")[-1].nodes == ["a", "fork", "main", "end"]
    report(planner, [Update(SIDE, clear=True)])
    assert cost_s(planner, SIDE) == 10


def test_reports_of_other_criteria_pass_it_by(tmp_path):
    (tmp_path / "roads.csv").write_text("from,to,travel_time_s,risk\na,b,10,1\nb,c,10,1\n")
    planner = Planner(load_map(tmp_path / "roads.csv"), Settings(guidance=True))
    report(planner, [Update(("b", "c"), travel_time_s=20, criteria={"risk": 9})])
    assert ask(planner, "a", "c").travel_time_s == 30
    assert ask(planner, "a", "c", limits={"risk": 5}).status == "no_route"


def drive_a_city(order):
    """Yields the planner and its vehicles' routes after each round of driving and reporting."""
    arcs, places = grid(6, seed=1)
    planner, rng = planner_for(arcs, places, guidance=True), np.random.default_rng(2)
    ahead = {}
    for turn in range(12):
        trips = [(f"{turn}-{i}", int(rng.integers(6)), int(rng.integers(30, 36))) for i in range(9)]
        for name, origin, destination in order(trips):
            planner.request(name, Node(origin), Node(destination))
        for name, nodes in order(sorted(ahead.items())):
            ahead[name] = nodes[1:]
            planner.position(name, Node(nodes[1]))
        answers = planner.settle()
        jams = [Update((a, b), travel_time_s=s * rng.uniform(1, 3)) for a, b, s in arcs]
        answers += report(planner, jams)
        ahead |= {a.vehicle_id: a.nodes for a in answers if isinstance(a, Route)}
        ahead = {name: nodes for name, nodes in ahead.items() if len(nodes) > 1}
        yield planner, ahead, {jam.road: jam.travel_time_s for jam in jams}


def test_routes_are_the_best_under_the_forecast_and_take_the_reported_times():
    free_ms, differing = cheapest_ms(grid(6, seed=1)[0]), 0
    for planner, ahead, reported_s in drive_a_city(list):
        costs = {road: round(cost_s(planner, road) * 1000) for road in free_ms}
        for road, cost_ms in costs.items():
            delay_ms = reported_s[road] * 1000 - free_ms[road]
            assert delay_ms / 5 - 1 <= cost_ms - free_ms[road] <= delay_ms * 3 + 3
            differing += abs(cost_ms - reported_s[road] * 1000) > 1
        for name, nodes in ahead.items():
            planner.resend(name)
            (route,) = routes(planner.settle(), name)
            best_ms = shortest_ms(costs, 36, nodes[0])[nodes[-1]]
            roads = list(pairwise(route.nodes))
            assert (sum(map(costs.get, roads)), route.epsilon) == (best_ms, 1)
            assert route.travel_time_s == pytest.approx(sum(map(reported_s.get, roads)), abs=0.01)
    assert differing > 100


def test_the_order_of_the_vehicles_messages_does_not_matter():
    for (one, *_), (other, *_) in zip(drive_a_city(list), drive_a_city(reversed), strict=True):
        assert (one._fleet.live.cost_ms == other._fleet.live.cost_ms).all()


def test_nothing_is_compiled_once_the_planner_is_made():
    planner_for(FORK, guidance=True)
    kernels = (load.add_loads, load.newly_driven_ms)
    ready = [list(kernel.signatures) for kernel in kernels]
    assert [len(signatures) for signatures in ready] == [1, 1]
    send_wave(fork(), 300)
    assert [kernel.signatures for kernel in kernels] == ready
