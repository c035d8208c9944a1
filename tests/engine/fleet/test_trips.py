"""The life of a trip, and the traps that incremental searches are known to fall into."""

import pytest

from replanner import Eta, InputError, Node, Planner, Settings, Update
from tests.maps import ask, at, both_ways, grid, planner_for, routes

ARMS = [("s", "a", 50), ("a", "g", 50), ("s", "b", 50), ("b", "g", 51)]
STREET = both_ways(("a", "b", 10), ("b", "c", 10), ("c", "d", 10))
STREET_PLACES = {"a": (0, 0), "b": (100, 0), "c": (200, 0), "d": (300, 0)}

every_heuristic = pytest.mark.parametrize("heuristic", ["hierarchy", "none"])


def after(planner, *updates, source="city"):
    assert planner.traffic(source, updates).refused == 0
    return planner.settle()


@every_heuristic
def test_a_fall_below_free_flow_off_the_route_is_found(heuristic):
    planner = planner_for([("S", "G", 12), ("S", "A", 10), ("A", "G", 10)], heuristic=heuristic)
    assert ask(planner, "S", "G").travel_time_s == 12
    falls = Update(("S", "A"), travel_time_s=1), Update(("A", "G"), travel_time_s=5)
    (route,) = after(planner, *falls)
    assert (route.travel_time_s, route.nodes, route.reason) == (6, ["S", "A", "G"], "traffic")


@every_heuristic
def test_clearing_one_of_two_jams_leaves_the_other(heuristic):
    planner = planner_for(STREET, heuristic=heuristic)
    after(planner, Update(("a", "b"), factor=5), Update(("b", "c"), factor=7))
    assert ask(planner, "a", "d").travel_time_s == 130
    (eta,) = after(planner, Update(("a", "b"), clear=True))
    assert eta == Eta("v", None, 1, 90, 1, {})


@every_heuristic
def test_closing_the_far_end_of_a_road_leaves_the_near_end_usable(heuristic):
    planner = planner_for(STREET, heuristic=heuristic)
    after(planner, Update(("c", "d"), closed=True), Update(("d", "c"), closed=True))
    assert ask(planner, "a", "b").nodes == ["a", "b"]
    assert ask(planner, "a", "d").status == "no_route"


def test_arms_that_swap_by_a_second_cause_no_message():
    planner = planner_for(ARMS, min_gain=0.02, min_gain_s=10)
    assert ask(planner, "s", "g").nodes == ["s", "a", "g"]
    for a, b in [(51, 50), (50, 51)] * 3:
        swap = Update(("a", "g"), travel_time_s=a), Update(("b", "g"), travel_time_s=b)
        assert after(planner, *swap) == []


@pytest.mark.parametrize(
    ("min_gain", "min_gain_s", "moved"),
    [(0.1, 12, True), (0.1, 12.001, False), (0.1001, 12, False)],
)
def test_a_move_needs_both_gains_and_exactly_those_are_enough(min_gain, min_gain_s, moved):
    planner = planner_for([*ARMS[:3], ("b", "g", 58)], min_gain=min_gain, min_gain_s=min_gain_s)
    ask(planner, "s", "g")
    assert bool(routes(after(planner, Update(("a", "g"), travel_time_s=70)))) == moved


def test_equal_routes_are_chosen_the_same_way_every_time():
    first = ask(planner_for(*grid(12)), 0, 143)
    planner = planner_for(*grid(12))
    ask(planner, 17, 80)
    after(planner, Update(tuple(first.nodes[3:5]), closed=True))
    after(planner, Update(tuple(first.nodes[3:5]), clear=True))
    assert ask(planner, 0, 143, "other").nodes == first.nodes


@every_heuristic
def test_a_trip_with_no_route_gets_one_when_the_road_reopens(heuristic):
    planner = planner_for(STREET, heuristic=heuristic)
    ask(planner, "a", "d")
    (none,) = after(planner, Update(("b", "c"), closed=True))
    assert (none.status, none.nodes, none.travel_time_s, none.revision) == ("no_route", [], None, 2)
    assert after(planner, Update(("a", "b"), factor=0.5)) == []
    (route,) = after(planner, Update(("b", "c"), clear=True))
    assert (route.status, route.travel_time_s, route.revision) == ("ok", 25, 3)


def test_a_vehicle_on_a_road_that_closes_may_drive_off_it():
    planner = planner_for(STREET, STREET_PLACES)
    assert ask(planner, at(50, 0, 90), "d").travel_time_s == 25
    ask(planner, "a", "d", "behind")
    (answer,) = after(planner, Update(("a", "b"), closed=True))
    assert (answer.vehicle_id, answer.status) == ("behind", "no_route")
    assert ask(planner, at(50, 0, 90), "d", "new").nodes == ["a", "b", "c", "d"]


def test_closing_the_jammed_road_under_a_vehicle_can_change_its_best_way_out():
    places = {"a": (0, 0), "b": (100, 0), "g": (50, 500)}
    planner = planner_for(both_ways(("a", "b", 10), ("a", "g", 50), ("b", "g", 20)), places)
    after(planner, Update(("a", "b"), travel_time_s=200))
    assert ask(planner, at(50, 0), "g").nodes == ["b", "a", "g"]
    (route,) = after(planner, Update(("a", "b"), closed=True))
    assert (route.nodes, route.travel_time_s) == (["a", "b", "g"], 25)


def test_points_along_roads_pay_only_for_the_part_they_use():
    planner = planner_for(STREET, STREET_PLACES)
    route = ask(planner, at(75, 4), at(220, -3))
    assert (route.nodes, route.travel_time_s, route.distance_m) == (list("abcd"), 14.5, 145)
    line = route.coordinates()
    assert line[:, 1] == pytest.approx([at(x, 0).lon for x in (75, 100, 200, 220)], abs=1e-8)
    route = ask(planner, at(180, 0), at(120, 0))
    assert (route.nodes, route.travel_time_s, route.distance_m) == (["c", "b"], 6, 60)


def test_a_destination_behind_on_a_one_way_road_is_reached_round_the_block():
    places = {1: (0, 0), 2: (100, 0), 3: (50, 300)}
    planner = planner_for([(1, 2, 10), (2, 3, 30), (3, 1, 30)], places)
    route = ask(planner, at(80, 0), at(20, 0))
    assert (route.nodes, route.travel_time_s) == ([1, 2, 3, 1, 2], 64)
    planner.position("v", at(90, 0))
    assert [type(answer) for answer in planner.settle()] == [Eta]


@pytest.mark.parametrize("place", ["b", at(100, 0), at(130, 2)])
def test_a_trip_to_where_the_vehicle_is_has_arrived(place):
    route = ask(planner_for(STREET, STREET_PLACES), place, place)
    assert (route.status, route.travel_time_s, route.epsilon) == ("arrived", 0, 1)


def test_driving_along_gives_etas_and_then_the_arrival():
    planner = planner_for(STREET)
    ask(planner, "a", "d")
    planner.position("v", Node("c"))
    assert planner.settle() == [Eta("v", None, 1, 10, 1, {})]
    planner.position("v", Node("d"))
    (route,) = planner.settle()
    assert (route.status, route.nodes, route.revision) == ("arrived", ["d"], 2)
    planner.position("v", Node("a"))
    assert after(planner, Update(("c", "d"), factor=3)) == []


def test_leaving_the_route_gives_a_new_one_from_there():
    planner = planner_for(ARMS)
    ask(planner, "s", "g")
    planner.position("v", Node("b"))
    (route,) = planner.settle()
    assert (route.nodes, route.reason) == (["b", "g"], "off_route")


def test_a_cancelled_trip_hears_no_more_even_if_it_was_never_answered():
    planner = planner_for(ARMS)
    planner.request("v", Node("s"), Node("g"))
    planner.cancel("v")
    planner.cancel("v")
    assert [(route.status, route.revision) for route in planner.settle()] == [("cancelled", 1)]
    assert after(planner, Update(("s", "a"), closed=True)) == []


def test_a_repeated_request_changes_nothing_and_gets_the_present_route():
    planner = planner_for(STREET)
    ask(planner, "a", "d", request_id="r")
    planner.position("v", Node("b"))
    again = ask(planner, "d", "a", request_id="r")
    assert (again.nodes, again.revision) == (["b", "c", "d"], 1)
    planner.cancel("v")
    assert ask(planner, "a", "d", request_id="r").status == "cancelled"
    assert ask(planner, "a", "d", request_id="s").revision == 3


def test_revisions_rise_even_after_a_vehicle_is_forgotten():
    planner = planner_for(STREET)
    last = [ask(planner, "a", "d").revision for _ in range(3)][-1]
    planner.forget("v")
    assert ask(planner, "a", "d").revision > last


def test_a_bad_event_changes_nothing():
    planner = planner_for(STREET, max_vehicles=1)
    ask(planner, "a", "d", request_id="good")
    for event, code, words in [
        (
            lambda: planner.request("v", Node("a"), Node("x")),
            "unknown_node",
            "destination: node 'x'",
        ),
        (lambda: planner.request("v", at(0, 0), Node("a")), "no_coordinates", "origin: this map"),
        (lambda: planner.request("w", Node("a"), Node("b")), "too_many_vehicles", "max_vehicles"),
        (lambda: planner.position("v", Node("x")), "unknown_node", "node 'x'"),
        (lambda: planner.position("w", Node("a")), "no_trip", "send a request"),
        (lambda: planner.cancel("w"), "no_trip", "send a request"),
        (lambda: Settings(min_gain=2), "bad_setting", "min_gain must"),
        (
            lambda: Planner(planner.network, Settings(heuristic="line")),
            "bad_setting",
            "coordinates",
        ),
    ]:
        with pytest.raises(InputError, match=words) as raised:
            event()
        assert raised.value.code == code
    assert after(planner, Update(("a", "b"), factor=2)) == [Eta("v", "good", 1, 40, 1, {})]


def test_routes_survive_the_table_growing_and_being_packed():
    planner = planner_for(*grid(20, seed=1))
    kept = ask(planner, 0, 399, request_id="kept")
    for i in range(1500):
        planner.request(f"v{i % 300}", Node(i % 400), Node(i * 7 % 400))
        if i % 100 == 0:
            planner.settle()
    assert ask(planner, 0, 399, request_id="kept").nodes == kept.nodes
    assert routes(after(planner, Update(tuple(kept.nodes[5:7]), closed=True)))
