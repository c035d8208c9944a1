"""Trips with stops on a planner, judged by Dijkstra and by trying every order."""

import math
import random
from itertools import pairwise, permutations

import numpy as np
import pytest

from replanner import Avoid, Edge, Eta, InputError, Node, Route, Stop, Update, Vehicle
from tests.maps import ask, at, both_ways, cheapest_ms, grid, planner_for, routes, shortest_ms

STREET = both_ways(*((n, n + 1, 100) for n in range(6)))
STREET_PLACES = {n: (1000 * n, 0) for n in range(7)}


def nodes(*ids):
    return [Stop(Node(node), id=node) for node in ids]


def order_of(route):
    return [leg.stop for leg in route.legs]


def length_ms(distances, places):
    return sum(distances[a, b] for a, b in pairwise(places))


def best_ms(distances, origin, stops, end):
    return min(length_ms(distances, [origin, *order, *end]) for order in permutations(stops))


def driven_ms(costs, route_nodes):
    return sum(costs[road] for road in pairwise(route_nodes))


def test_stops_are_served_in_the_given_order_with_their_arrival_times():
    planner = planner_for(STREET, STREET_PLACES)
    route = ask(planner, 0, 3, stops=[Stop(Node(2), id="shop", dwell_s=60), Node(1)])
    assert (route.revision, route.reason, route.nodes) == (1, "request", [0, 1, 2, 1, 2, 3])
    assert (route.travel_time_s, route.epsilon, route.order_proven) == (500, 1, True)
    assert [(leg.stop, leg.travel_time_s, leg.arrival_s, leg.last_node) for leg in route.legs] == [
        ("shop", 200, 200, 2),
        (1, 100, 360, 3),
        (None, 200, 560, 5),
    ]
    assert route.distance_m == pytest.approx(5000, abs=1)
    assert route.coordinates()[:, 1] == pytest.approx([at(1000 * n, 0).lon for n in route.nodes])


@pytest.mark.parametrize("heuristic", ["hierarchy", "none"])
@pytest.mark.parametrize("end", [[35], [0], []], ids=["destination", "round trip", "anywhere"])
def test_the_best_order_agrees_with_brute_force(end, heuristic):
    arcs, places = grid(6, seed=4)
    planner, costs = planner_for(arcs, places, heuristic=heuristic), cheapest_ms(arcs)
    distances = shortest_ms(costs, 36, None)
    for seed in range(5):
        stops = random.Random(seed).sample(range(1, 35), 6)
        route = ask(planner, 0, end[0] if end else None, stops=nodes(*stops), order="best")
        best = best_ms(distances, 0, stops, end)
        assert round(route.travel_time_s * 1000) == driven_ms(costs, route.nodes) == best
        assert [route.nodes[leg.last_node] for leg in route.legs] == order_of(route)[:6] + end
        assert route.order_proven


@pytest.mark.parametrize(("min_gain", "min_gain_s"), [(0, 0), (0.05, 8)])
def test_the_promises_hold_while_traffic_changes_and_vehicles_drive(min_gain, min_gain_s):
    rng, (arcs, places) = random.Random(2), grid(5, seed=2)
    planner = planner_for(arcs, places, min_gain=min_gain, min_gain_s=min_gain_s)
    free = cheapest_ms(arcs)
    history, ahead, left, told = [dict(free)], {}, {}, {}

    def hear(answers):
        for answer in answers:
            name, costs = answer.vehicle_id, history[answer.traffic.get("feed", 0)]
            if isinstance(answer, Route):
                assert answer.revision == (told[name].revision if name in told else 0) + 1
                told[name], ahead[name] = answer, list(answer.nodes)
            if told[name].status == "ok":
                stops = [stop for stop in order_of(told[name]) if stop is not None]
                ends = [ahead[name][0], *stops, ahead[name][-1]]
                cost_ms = driven_ms(costs, ahead[name])
                assert round(answer.travel_time_s * 1000) == cost_ms
                assert (
                    cost_ms <= answer.epsilon * length_ms(shortest_ms(costs, 25, None), ends) + 1e-6
                )

    for step in range(120):
        for name in "abc":
            if name not in told or told[name].status == "arrived":
                origin, *stops, end = rng.sample(range(25), 6)
                planner.request(name, Node(origin), Node(end), stops=nodes(*stops), order="best")
                left[name] = set(stops), end
            elif told[name].status == "ok" and rng.random() < 0.5:
                del ahead[name][0]
                planner.position(name, Node(ahead[name][0]))
                left[name][0].difference_update({ahead[name][0]} & {told[name].legs[0].stop})
        for _ in range(rng.randrange(3)):
            costs = dict(history[-1])
            for road in (changed := rng.sample(sorted(free), 4)):
                costs[road] = free[road] * rng.choice([1, 1, 2, 5, 9]) // rng.choice([1, 2])
            if step % 7 == 0:
                costs[changed[0]] = math.inf
            history.append(costs)
            values = [{"travel_time_s": costs[road] / 1000} for road in changed]
            values[0] = {"closed": True} if step % 7 == 0 else values[0]
            updates = [Update(road, **value) for road, value in zip(changed, values, strict=True)]
            planner.traffic("feed", updates, seq=len(history) - 1)
            hear(planner.work())
        hear(planner.settle())
        distances = shortest_ms(history[-1], 25, None)
        for name, (stops, end) in left.items():
            if told[name].status == "ok" and not told[name].notices:
                stops.discard(ahead[name][0] if ahead[name][0] not in order_of(told[name]) else -1)
                assert set(order_of(told[name])) == {*stops, None}
                cost_ms = driven_ms(history[-1], ahead[name])
                saving_ms = cost_ms - best_ms(distances, ahead[name][0], stops, [end])
                assert saving_ms < max(1, 1000 * min_gain_s, min_gain * cost_ms)
    assert min(route.revision for route in told.values()) > 10


def test_the_order_changes_only_for_a_worthwhile_gain():
    ring = [(0, 1, 100), (1, 2, 100), (2, 0, 100), (0, 2, 105), (2, 1, 100), (1, 0, 100)]
    planner = planner_for(ring, min_gain=0.02, min_gain_s=10)
    assert order_of(ask(planner, 0, 0, stops=nodes(1, 2), order="best")) == [1, 2, None]
    planner.traffic("feed", [Update((1, 2), travel_time_s=114)])
    (eta,) = planner.settle()
    assert isinstance(eta, Eta)
    assert (eta.arrivals_s, eta.order_proven) == ([100, 214, 314], False)
    planner.traffic("feed", [Update((1, 2), travel_time_s=115)])
    (route,) = routes(planner.settle())
    assert (order_of(route), route.reason, route.travel_time_s) == ([2, 1, None], "traffic", 305)


def test_later_legs_honour_the_vehicles_own_bans_and_top_speed():
    arcs, places = grid(5)
    planner = planner_for(arcs, places)
    middle = Avoid(polygons=[[at(150, -50), at(250, -50), at(250, 350), at(150, 350)]])
    trip = {"stops": nodes(4, 1, 3), "order": "best"}
    assert ask(planner, 0, 0, **trip).travel_time_s == 80
    kept_out = ask(planner, 0, 0, avoid=middle, **trip)
    assert not {2, 7, 12, 17} & set(kept_out.nodes)
    assert kept_out.travel_time_s == 240
    for kmh in (18, 9, 12, 6, 3, 18):  # More kinds of vehicle than there are metrics.
        slow = ask(planner, 0, 0, vehicle=Vehicle(max_speed_kmh=kmh), **trip)
        assert (slow.travel_time_s, slow.epsilon) == (pytest.approx(2880 / kmh, abs=0.02), 1)


def test_visited_stops_drop_off_and_the_last_ends_the_trip():
    planner = planner_for(STREET)
    ask(planner, 0, None, stops=nodes(3, 1), order="best")
    planner.position("v", Node(1))
    (route,) = planner.settle()
    assert (order_of(route), route.nodes, route.reason) == ([3], [1, 2, 3], "position")
    planner.position("v", Node(3))
    (route,) = planner.settle()
    assert (route.status, route.nodes, route.revision) == ("arrived", [3], 3)


def test_stops_along_one_road_and_one_passed_between_two_fixes():
    planner = planner_for(STREET, STREET_PLACES)
    stops = [Stop(at(x, 5), id=x) for x in (1700, 1200, 2500)]
    route = ask(planner, at(100, 0), at(3500, 0), stops=stops, order="best")
    assert (order_of(route), route.nodes) == ([1200, 1700, 2500, None], [0, 1, 2, 3, 4])
    assert [leg.arrival_s for leg in route.legs] == pytest.approx([110, 160, 240, 340], abs=0.01)
    planner.position("v", at(1100, 0, 90), now=100)
    planner.position("v", at(1400, 0, 90), now=130)
    assert order_of(routes(planner.settle())[-1]) == [1700, 2500, None]
    planner.position("v", at(2300, 0, 90), now=131)  # Too soon to have come by way of the stop.
    assert 1700 in order_of(routes(planner.settle())[-1])


def test_stops_may_repeat_a_place_the_origin_or_the_destination():
    planner = planner_for(STREET)
    route = ask(planner, 0, 2, stops=[Node(0), Node(1), Node(1), Node(2)])
    assert (order_of(route), route.nodes) == ([1, 2, 3, None], [0, 1, 2])
    planner.position("v", Node(1))
    assert order_of(routes(planner.settle())[-1]) == [3, None]
    planner.position("v", Node(2))
    assert [route.status for route in planner.settle()] == ["arrived"]
    assert ask(planner, 4, None, stops=[Node(4)]).status == "arrived"


def test_a_stop_on_an_edge_is_at_its_end():
    arcs = [("a", "b", 10), ("b", "c", 20), ("c", "a", 30)]
    planner = planner_for(arcs, fields={"edge_ids": np.array(["ab", "bc", "ca"])})
    route = ask(planner, Edge("ab"), Edge("bc"), stops=[Edge("ca")])
    assert (route.edges, route.travel_time_s) == (["ab", "bc", "ca", "ab", "bc"], 90)
    planner.position("v", Edge("ca"))
    (route,) = planner.settle()
    assert (order_of(route), route.edges) == ([None], ["ca", "ab", "bc"])


def test_stops_can_be_added_and_removed_under_way():
    planner = planner_for(STREET)
    ask(planner, 1, 4, request_id="r")
    planner.position("v", Node(2))
    planner.change_stops("v", add=nodes(5, 0), order="best")
    (route,) = planner.settle()
    assert (order_of(route), route.reason, route.revision) == ([0, 5, None], "stops", 2)
    assert (route.request_id, route.nodes) == ("r", [2, 1, 0, 1, 2, 3, 4, 5, 4])
    planner.change_stops("v", remove=[0])
    assert routes(planner.settle())[-1].nodes == [2, 3, 4, 5, 4]
    planner.change_stops("v", remove=[0])
    assert planner.settle() == []
    assert ask(planner, 1, 4, request_id="r").revision == 3
    planner.cancel("v")
    assert [(r.status, r.revision) for r in planner.settle()] == [("cancelled", 4)]


def test_an_unreachable_stop_is_named_and_served_once_its_road_opens():
    planner = planner_for(STREET)
    planner.traffic("police", [Update((4, 5), closed=True)])
    planner.settle()
    route = ask(planner, 0, None, stops=nodes(6, 2))
    assert order_of(route) == [2]
    assert [(notice.stop, notice.code) for notice in route.notices] == [(6, "unreachable")]
    planner.position("v", Node(2))
    (route,) = planner.settle()
    assert (route.status, route.notices[0].stop) == ("no_route", 6)
    planner.traffic("police", [], snapshot=True)
    (route,) = planner.settle()
    assert (route.status, order_of(route), route.notices) == ("ok", [6], [])


@pytest.mark.parametrize("order", ["given", "best"])
def test_of_two_dead_ends_the_one_with_more_stops_is_served(order):
    planner = planner_for([(0, 1, 10), (0, 2, 50), (2, 3, 50)])
    route = ask(planner, 0, None, stops=nodes(1, 2, 3), order=order)
    assert (order_of(route), [notice.stop for notice in route.notices]) == ([2, 3], [1])


def test_a_round_trip_whose_stops_are_all_cut_off_waits():
    planner = planner_for([(0, 1, 10), (1, 0, 10)])
    planner.traffic("police", [Update((1, 0), closed=True, ttl_s=60)])
    assert ask(planner, 0, 0, stops=nodes(1)).status == "no_route"
    assert routes(planner.settle(now=60))[-1].nodes == [0, 1, 0]


def test_many_stops_get_a_route_at_once_and_better_ones_later():
    arcs, places = grid(30, seed=1)
    planner, costs = planner_for(arcs, places, order_search_s=0.1), cheapest_ms(arcs)
    stops = random.Random(1).sample(range(1, 900), 150)
    planner.request("v", Node(0), Node(0), stops=nodes(*stops), order="best")
    told = routes(planner.settle())
    times = [route.travel_time_s for route in told]
    assert len(times) > 1
    assert (np.diff(times) < 0).all()
    assert {route.reason for route in told[1:]} == {"improved"}
    assert (sorted(order_of(told[-1])[:-1]), told[-1].order_proven) == (sorted(stops), False)
    assert driven_ms(costs, told[-1].nodes) == round(times[-1] * 1000)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"stops": [Node(1), Node(99)]}, r"stops\[1\]: node 99 is not"),
        ({"stops": nodes(1, 1)}, r"stops\[1\]: another stop has the id 1"),
        ({"stops": [Node(1)] * 201}, "may have 200 stops"),
        ({"stops": [Stop(Node(1), park_within_m=100)]}, "needs car parks"),
        ({"order": "random"}, "order must be given or best"),
    ],
)
def test_a_refused_request_leaves_the_trip_as_it_was(options, words):
    planner = planner_for(STREET)
    before = ask(planner, 0, 3, stops=nodes(5))
    with pytest.raises(InputError, match=words):
        planner.request("v", Node(0), Node(2), **options)
    planner.resend("v")
    assert planner.settle() == [before]


def test_a_trip_that_is_not_planned_yet_counts_against_the_limit():
    planner = planner_for(STREET, max_vehicles=1)
    planner.request("v", Node(0), None, stops=nodes(2))
    with pytest.raises(InputError, match="max_vehicles"):
        planner.request("w", Node(0), Node(1))
    planner.forget("v")
    assert ask(planner, 0, 1, "w").status == "ok"
