"""On a map with one way only, guidance changes no time that a driver is told."""

import pytest

from replanner import Eta, Node, Planner, Route, Settings, Stop, Update
from replanner.hosting import replace_typical, views
from tests.engine.timed.oracle import typical_of
from tests.maps import planner_for

ROAD = [(a, b, 10) for a, b in zip("abcde", "bcdef", strict=True)]
NOW = 1_700_000_000.0
TRIPS = {
    "plain": {"steps": True},
    "stops": {"steps": True, "stops": [Stop(Node("c"), dwell_s=20), Node("e")]},
    "limits": {"steps": True, "limits": {"travel_time_s": 5000}},
    "later": {"depart_at": NOW + 50},
}
RUSH = Update(("e", "f"), travel_time_s=100, starts_at=NOW + 700, ends_at=NOW + 9000)
"""It begins after the vehicle has passed, but before it would have if tolls took time."""
TRAFFIC = {"lasting": ([], None), "announced": ([RUSH], None), "fading": ([], 3000)}


def told(guidance, trip, more, horizon_s):
    planner = planner_for(ROAD, guidance=guidance, live_horizon_s=horizon_s)
    jams = [Update(road, travel_time_s=260) for road in (("a", "b"), ("d", "e"))]
    planner.traffic("city", jams + more, now=NOW)
    planner.settle(NOW)
    planner.request("v", Node("a"), Node("f"), now=NOW, **trip)
    first = [answer for answer in planner.settle(NOW) if isinstance(answer, Route)][-1]
    cost_ms = planner._fleet.table.trips.trip["cost_ms"][planner._fleet.trips["v"].slot]
    assert (cost_ms > 500_000 + 300_000 * ("stops" not in trip)) == guidance
    planner.position("v", Node("b"), now=NOW + 260)
    planner.traffic("city", [Update(("d", "e"), travel_time_s=330)], now=NOW + 260)
    eta = planner.settle(NOW + 260)[-1]
    assert isinstance(eta, Eta)
    planner.resend("v")
    times = [eta.travel_time_s, eta.arrive_at, eta.arrivals_s]
    for route in (first, planner.settle(NOW + 260)[-1]):
        times += [route.travel_time_s, route.arrive_at, route.steps, route.legs]
    if first.limits:
        assert first.limits["travel_time_s"].used == first.travel_time_s or not guidance
        times += [route.limits]
    return times, views.progress(planner, "v").travel_time_s


@pytest.mark.parametrize("traffic", TRAFFIC)
@pytest.mark.parametrize("trip", TRIPS)
def test_a_toll_is_in_no_time_that_is_told(trip, traffic):
    case = TRIPS[trip], *TRAFFIC[traffic]
    assert told(True, *case) == told(False, *case)


def test_new_typical_times_are_told():
    network = planner_for(ROAD).network
    planner = Planner(network, Settings(guidance=True), typical=typical_of(network, {}, 30))
    planner.settle(NOW)
    replace_typical(planner, typical_of(network, {("b", "c"): [70] * 48}, 30))
    planner.settle(NOW)
    planner.request("v", Node("a"), Node("f"), now=NOW)
    assert planner.settle(NOW)[-1].travel_time_s == 110
