"""What a user sees of scheduled events, fading reports, typical times and later departures."""

import math
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from replanner import InputError, Node, Planner, Settings, Stop, Update, UpdateColumns, hosting
from replanner.roads.network import prepare
from replanner.roads.roadmap import Combine, criteria_fields
from tests.engine.timed.oracle import HOUR, MONDAY, typical_of
from tests.maps import at, both_ways, planner_for, road_map, routes

ARMS = [(1, 2, 600), (2, 4, 100), (1, 3, 600), (3, 4, 400)]
"""From 1 to 4 takes 700 s by way of 2, and 1,000 s by way of 3."""
PLACES = {1: (0, 0), 2: (500, 100), 3: (500, -200), 4: (1000, 0)}
T = MONDAY


def go(planner, now=T, origin=1, destination=4, **options):
    planner.request("v", Node(origin), Node(destination), now=now, **options)
    return routes(planner.settle(now))[-1]


def tell(planner, *updates, source="city", now=T):
    result = planner.traffic(source, list(updates), now=now)
    assert not result.refused, result.errors
    return routes(planner.settle(now))


def closure(starts_at, ends_at, road=(2, 4)):
    return Update(road, closed=True, starts_at=starts_at, ends_at=ends_at)


@pytest.mark.parametrize(
    ("starts", "ends", "nodes", "time_s"),
    [
        (0, 600, [1, 2, 4], 700),
        (601, 9000, [1, 2, 4], 700),
        (600, 9000, [1, 3, 4], 1000),
        (0, 800, [1, 2, 4], 900),
    ],
)
def test_a_closure_counts_if_it_holds_when_the_vehicle_gets_there(starts, ends, nodes, time_s):
    planner = planner_for(ARMS)
    tell(planner, closure(T + starts, T + ends))
    route = go(planner, steps=True)
    assert (route.nodes, route.travel_time_s, route.epsilon) == (nodes, time_s, 1)
    assert route.arrive_at == T + time_s
    assert sum(step.travel_time_s for step in route.steps) == pytest.approx(time_s)
    assert [notice.code for notice in route.notices or ()] == ["wait"] * (time_s == 900)


def test_a_route_waits_and_does_not_circle():
    planner = planner_for([*both_ways((1, 2, 10), (2, 3, 10), (3, 1, 10)), (2, 4, 10)])
    tell(planner, closure(None, T + 100))
    route = go(planner)
    assert (route.nodes, route.travel_time_s) == ([1, 2, 4], 110)
    assert (route.notices[0].node, route.notices[0].wait_s) == (2, 90)


def test_a_vehicle_that_falls_behind_is_rerouted_with_no_message():
    planner = planner_for(ARMS, min_gain=0.02, min_gain_s=10)
    tell(planner, closure(T + 700, T + 9000))
    assert go(planner).nodes == [1, 2, 4]
    now, told = T, []
    while not told:
        now = planner.next_expiry
        told = routes(planner.settle(now))
    assert (now, told[0].nodes, told[0].reason) == (T + 100, [1, 3, 4], "traffic")


def test_a_source_has_several_events_for_a_road_and_clears_one_or_all():
    planner = planner_for(ARMS)
    tell(planner, *(closure(T + day * 86400, T + day * 86400 + HOUR) for day in range(3)))
    tell(planner, Update((2, 4), factor=2))

    def times():
        return [go(planner, depart_at=T + day * 86400).travel_time_s for day in range(4)]

    assert times() == [1000, 1000, 1000, 800]
    tell(planner, Update((2, 4), clear=True, starts_at=T + 86400))
    assert times() == [1000, 800, 1000, 800]
    tell(planner, Update((2, 4), factor=3, starts_at=T, ends_at=T + HOUR))
    assert times() == [900, 800, 1000, 800]
    tell(planner, Update((2, 4), clear=True))
    assert times() == [700] * 4


def test_an_event_is_forgotten_when_its_ttl_is_up():
    planner = planner_for(ARMS)
    columns = UpdateColumns([2], [4], closed=True, starts_at=T + 100, ttl_s=50)
    planner.traffic("city", columns, now=T)
    assert go(planner).nodes == [1, 3, 4]
    assert routes(planner.settle(T + 50))[0].nodes == [1, 2, 4]


def test_once_the_last_event_is_over_trips_are_searched_as_before():
    planner = planner_for(ARMS)
    tell(planner, closure(T, T + 2000))
    go(planner)
    assert routes(planner.settle(T + 2000))[0].nodes == [1, 2, 4]
    tell(planner, Update((2, 4), factor=9), now=T + 2000)
    assert hosting.search_counts(planner).state_bytes
    assert planner.next_expiry == math.inf


@pytest.mark.parametrize(
    ("horizon_s", "value", "time_s"),
    [
        (None, {"travel_time_s": 340}, 940),
        (600, {"travel_time_s": 340}, 700),
        (1200, {"travel_time_s": 340}, 820),
        (600, {"travel_time_s": 340, "ends_at": T + HOUR}, 940),
        (600, {"closed": True}, 1000),
    ],
)
def test_only_a_slowdown_with_no_end_fades(horizon_s, value, time_s):
    planner = planner_for(ARMS, live_horizon_s=horizon_s)
    tell(planner, Update((2, 4), **value))
    assert go(planner).travel_time_s == time_s


def test_a_later_trip_is_kept_good_until_it_leaves():
    planner = planner_for(ARMS)
    route = go(planner, depart_at=T + 10 * HOUR)
    assert route.arrive_at == T + 10 * HOUR + 700
    assert tell(planner, closure(T, T + HOUR)) == []
    assert tell(planner, closure(T + 9 * HOUR, T + 12 * HOUR))[0].nodes == [1, 3, 4]
    assert planner.settle(T + 10 * HOUR) == []
    assert routes(planner.settle(T + 12 * HOUR))[0].arrive_at == T + 12 * HOUR + 700


@pytest.mark.parametrize(
    ("local", "fold", "time_s"),
    [
        ("2026-03-29 00:55", 0, 600 + 102),  # The clocks go from 01:00 to 02:00.
        ("2026-03-29 08:00", 0, 600 + 108),
        ("2026-10-25 01:55", 0, 600 + 101),  # They go from 02:00 back to 01:00.
        ("2026-10-25 01:55", 1, 600 + 102),
        ("2027-02-01 23:55", 0, 600 + 100),
    ],
)
def test_typical_times_follow_the_wall_clock(local, fold, time_s):
    network = prepare(road_map(ARMS))
    typical = typical_of(network, {(2, 4): [100 + hour for hour in range(24)]}, 60)
    planner = Planner(network, Settings(timezone="Europe/Lisbon"), typical=typical)
    moment = datetime.fromisoformat(local).replace(tzinfo=ZoneInfo("Europe/Lisbon"), fold=fold)
    assert go(planner, depart_at=moment.timestamp()).travel_time_s == time_s
    assert go(planner, now=moment.timestamp()).travel_time_s == time_s


def test_a_vehicle_within_a_road_pays_its_share_and_drives_off_one_that_closes():
    planner = planner_for(ARMS, PLACES)
    tell(planner, Update((2, 4), factor=3, starts_at=T + 200, ends_at=T + HOUR))
    planner.request("v", at(250, 50), at(750, 50), now=T)
    assert routes(planner.settle(T))[0].travel_time_s == pytest.approx(300 + 150, abs=0.1)
    assert tell(planner, closure(T, T + HOUR, (1, 2))) == []


def test_each_leg_is_planned_for_when_it_is_driven():
    planner = planner_for([(0, 1, 100), *ARMS])
    tell(planner, closure(T + 1000, T + 9000))

    def plan(dwell_s):
        route = go(planner, origin=0, stops=[Stop(Node(1), id="a", dwell_s=dwell_s)])
        assert route.arrive_at == T + route.legs[-1].arrival_s
        return route.nodes, [leg.arrival_s for leg in route.legs], route.epsilon

    assert plan(300) == ([0, 1, 3, 4], [100, 1400], 1)
    assert plan(8300) == ([0, 1, 2, 4], [100, 9100], 1)
    assert plan(200) == ([0, 1, 2, 4], [100, 1000], 1)
    assert planner.next_expiry == T + 100
    assert routes(planner.settle(T + 100))[0].nodes == [0, 1, 3, 4]


def test_a_stop_behind_a_closure_is_waited_for():
    planner = planner_for([(1, 2, 100), (2, 3, 100), (3, 4, 100)])
    tell(planner, closure(None, T + 500, (2, 3)))
    route = go(planner, stops=[Stop(Node(2), id="a"), Stop(Node(3), id="b")], order="best")
    assert [leg.arrival_s for leg in route.legs] == [100, 600, 700]
    assert [(notice.stop, notice.code) for notice in route.notices] == [("b", "wait")]


@pytest.mark.parametrize(
    ("most_m", "nodes", "time_s"), [(2000, [1, 3, 4], 1000), (1050, [1, 2, 4], 5100)]
)
def test_a_trip_with_limits_waits_only_if_it_has_to(most_m, nodes, time_s):
    planner = planner_for(ARMS, PLACES)
    tell(planner, closure(T + 500, T + 5000))
    route = go(planner, limits={"distance_m": most_m})
    assert (route.nodes, route.travel_time_s) == (nodes, time_s)
    planner.settle(T + 5000)
    planner.resend("v")
    (route,) = planner.settle(T + 5000)
    assert (route.nodes, route.travel_time_s) == ([1, 2, 4], 700)


def test_a_criterion_changes_when_its_event_starts_and_ends():
    planner = planner_for(ARMS, fields=criteria_fields({"risk": (Combine.SUM, [1.0] * 4)}))
    tell(planner, Update((2, 4), criteria={"risk": 9}, starts_at=T + 60, ends_at=T + 90))
    assert go(planner, limits={"risk": 5}).nodes == [1, 2, 4]
    assert routes(planner.settle(T + 60))[0].nodes == [1, 3, 4]
    assert routes(planner.settle(T + 90))[0].nodes == [1, 2, 4]


def test_bad_moments_are_refused():
    planner = planner_for(ARMS)
    bad = [closure(T, T), closure(T * 1000, None), closure(None, math.inf)]
    assert [str(error)[:22] for _, error in planner.traffic("city", bad, now=T).errors] == [
        "ends_at must be after ",
        "starts_at must be a mo",
        "ends_at must be a mome",
    ]
    for depart_at in (math.nan, T * 1000):
        with pytest.raises(InputError, match="depart_at"):
            go(planner, depart_at=depart_at)
    for setting in ({"timezone": "Mars/Olympus"}, {"live_horizon_s": 0}):
        with pytest.raises(InputError, match=next(iter(setting))):
            Settings(**setting)


def test_guidance_sees_a_report_that_fades():
    """The standing queue is quicker than the other way, until it is tolled."""
    found = []
    for settings in ({}, {"guidance": True}, {"guidance": True, "live_horizon_s": 1e6}):
        planner = planner_for([(1, 2, 10), (2, 4, 10), (1, 3, 200), (3, 4, 200)], **settings)
        tell(planner, Update((2, 4), travel_time_s=300))
        found.append(go(planner).nodes)
    assert found == [[1, 2, 4], [1, 3, 4], [1, 3, 4]]


def test_a_trip_with_limits_is_never_sent_into_a_road_that_closes_for_good():
    planner = planner_for(ARMS, PLACES)
    tell(planner, closure(T + 500, None))
    for most_m, sent in (2000, [[1, 3, 4]]), (1050, [[]]):
        planner.request("v", Node(1), Node(4), limits={"distance_m": most_m}, now=T)
        assert [answer.nodes for answer in planner.settle(T)] == sent
    assert tell(planner, Update((2, 4), clear=True))[0].nodes == [1, 2, 4]


def test_only_the_stop_that_closes_for_good_is_left_out():
    planner = planner_for([(1, 2, 100), *both_ways((2, 3, 100)), (2, 4, 100)])
    tell(planner, closure(T + 50, None, (2, 3)))
    route = go(planner, stops=[Stop(Node(2), id="a"), Stop(Node(3), id="b")])
    assert (route.nodes, [notice.stop for notice in route.notices]) == ([1, 2, 4], ["b"])
    assert planner.settle(T + 40) == tell(planner, closure(T + 60, None, (3, 2)), now=T + 40) == []


def test_later_trips_need_no_clock():
    network = prepare(road_map(ARMS))
    planner = Planner(network, typical=typical_of(network, {(2, 4): range(100, 124)}, 60))
    times_s = [go(planner, 0, depart_at=T + hour * HOUR).travel_time_s for hour in (9, -100, 500)]
    assert times_s == [709, 720, 720]


def test_a_timed_trip_that_can_reach_nothing_has_no_route():
    planner = planner_for([(1, 2, 100), (2, 4, 100)])
    tell(planner, Update((1, 2), closed=True), closure(T, T + HOUR))
    assert go(planner, stops=[Node(2)]).status == "no_route"


def test_a_stop_that_could_not_be_left_again_is_left_out():
    planner = planner_for([(1, 2, 100), *both_ways((2, 3, 100)), (2, 4, 100)])
    tell(planner, closure(T + 150, None, (3, 2)))
    route = go(planner, stops=[Stop(Node(3), id="trap")])
    assert (route.nodes, [notice.stop for notice in route.notices]) == ([1, 2, 4], ["trap"])


def test_a_stop_that_would_be_waited_for_is_put_last():
    planner = planner_for(
        both_ways((1, 2, 100), (2, 3, 100), (2, 4, 300), (1, 5, 300), (2, 5, 300))
    )
    tell(planner, closure(T + 50, T + 600, (2, 3)))
    route = go(planner, stops=[Stop(Node(n), id=n) for n in (3, 5)], order="best")
    assert ([leg.stop for leg in route.legs], route.travel_time_s) == ([5, 3, None], 1100)


@pytest.mark.parametrize(
    ("ends_at", "round_s", "time_s"), [(T + 900, 4000, 1000), (None, 4000, 4600)]
)
def test_main_roads_that_do_not_get_there_are_given_up(ends_at, round_s, time_s):
    levels = {"level": np.array([1, 1, 2, 2], np.uint8)}
    planner = planner_for([*ARMS[:3], (3, 4, round_s)], fields=levels)
    tell(planner, closure(T + 500, ends_at))
    assert go(planner, prefer="main_roads").travel_time_s == time_s


def test_a_trip_with_limits_prefers_a_short_wait_and_is_not_told_it_twice():
    planner = planner_for(ARMS, PLACES)
    tell(planner, closure(T + 500, T + 700))
    route = go(planner, limits={"distance_m": 2000})
    assert (route.revision, route.reason, route.travel_time_s) == (1, "request", 800)
    assert tell(planner, Update((3, 4), factor=1.1)) == []
    assert tell(planner, closure(T + 700, T + 9000))[0].nodes == [1, 3, 4]


def test_a_stop_that_closes_soon_is_put_first():
    planner = planner_for(both_ways((1, 2, 100), (2, 3, 100), (3, 4, 100), (1, 3, 200)))
    tell(planner, *(closure(T + 250, None, (node, 3)) for node in (1, 2, 4)))
    stops = [Stop(Node(2), id=2, dwell_s=500), Stop(Node(3), id=3)]
    route = go(planner, destination=1, stops=stops, order="best")
    assert [leg.stop for leg in route.legs] == [3, 2, None]


def test_a_vehicle_at_a_stop_is_planned_for_when_it_will_leave():
    planner = planner_for([(0, 1, 100), *ARMS])
    tell(planner, closure(T + 1000, T + 9000))
    go(planner, origin=0, stops=[Stop(Node(1), dwell_s=600)])
    planner.position("v", Node(1), now=T + 100)
    (route,) = routes(planner.settle(T + 100))
    assert (route.nodes, route.arrive_at) == ([1, 3, 4], T + 1700)
    planner.position("v", Node(3), now=T + 400)
    assert planner.settle(T + 400)[-1].arrive_at == T + 800


def test_a_far_departure_leaves_the_bounds_of_others_alone():
    network = prepare(road_map(ARMS, level=np.ones(4, np.uint8)))
    planner = Planner(network, typical=typical_of(network, {(3, 4): [400] * 24}, 60))
    go(planner, prefer="main_roads")
    planner.request("later", Node(1), Node(4), now=T, depart_at=T + 30 * 86400)
    assert [answer.vehicle_id for answer in planner.settle(T)] == ["later"]
