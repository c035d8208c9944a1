"""What a road costs after updates from several sources."""

import math

import numpy as np
import pytest

from replanner import Edge, InputError, Node, Update, UpdateColumns, Way
from tests.maps import ask, at, both_ways, grid, planner_for

ARCS = both_ways((1, 2, 10), (2, 3, 30))
PLACES = {1: (0, 0), 2: (100, 0), 3: (400, 0)}


@pytest.fixture
def planner():
    fields = {"way_ids": np.full(4, 77), "edge_ids": np.array(["12", "23", "21", "32"])}
    return planner_for(ARCS, PLACES, fields, max_sources=2)


def time_s(planner, origin=1, destination=2, now=0.0):
    planner.settle(now)
    return ask(planner, origin, destination).travel_time_s


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ({"travel_time_s": 12.5}, 12.5),
        ({"travel_time_s": 0}, 0.001),
        ({"travel_time_s": 1e300}, 1e9),
        ({"speed_kmh": 72}, 5),
        ({"speed_kmh": 1e-320}, 1e9),
        ({"speed_kmh": 0}, None),
        ({"factor": 0.5}, 5),
        ({"closed": True}, None),
        ({"clear": True}, 10),
    ],
)
def test_values_are_absolute_and_for_one_direction(planner, value, expected):
    planner.traffic("city", [Update((1, 2), factor=7)])
    for updates in ([Update((1, 2), **value)], UpdateColumns([1], ["2"], **value)):
        assert planner.traffic("city", updates).applied == 1
        assert (time_s(planner), time_s(planner, 2, 1)) == (expected, 10)


@pytest.mark.parametrize(
    ("road", "times"),
    [
        (Way(77), [20, 60, 20, 60]),
        (Edge("23"), [10, 80, 10, 30]),
        (at(250, 20), [10, 80, 10, 80]),
        (at(250, 20, heading=270), [10, 30, 10, 80]),
        (Node(1), [80, 30, 80, 30]),
    ],
)
def test_roads_can_be_named_in_other_ways(planner, road, times):
    assert planner.traffic("city", [Update(road, travel_time_s=80)]).applied == 1
    assert [time_s(planner, a, b) for a, b, _ in ARCS] == times


def test_an_update_reaches_every_arc_between_its_nodes():
    planner = planner_for([(1, 2, 10), (1, 2, 20)])
    planner.traffic("city", [Update((1, 2), travel_time_s=50)])
    assert time_s(planner) == 50


def test_the_highest_live_report_counts(planner):
    planner.traffic("police", [Update((1, 2), closed=True, ttl_s=60)], now=100)
    planner.traffic("city", [Update((1, 2), travel_time_s=4, ttl_s=300)], now=110)
    assert planner.next_expiry == 160
    assert [time_s(planner, now=now) for now in (159, 160, 409, 410)] == [None, 4, 4, 10]
    assert planner.next_expiry == math.inf


def test_a_new_report_replaces_the_expiry_too(planner):
    planner.traffic("city", [Update((1, 2), factor=2, ttl_s=5)])
    planner.traffic("city", [Update((1, 2), factor=3)])
    assert time_s(planner, now=1e6) == 30


def test_a_snapshot_replaces_only_its_sources_reports_and_restarts_seq(planner):
    planner.traffic("police", [Update((2, 1), factor=2)])
    planner.traffic("city", [Update((1, 2), factor=3), Update((2, 1), factor=3)], seq=9)
    planner.traffic("city", [Update((2, 3), factor=4)], seq=1, snapshot=True)
    assert [time_s(planner, a, b) for a, b, _ in ARCS] == [10, 120, 20, 30]
    assert ask(planner, 1, 2).traffic == {"city": 1}


def test_an_old_seq_is_dropped_and_a_gap_or_a_restart_asks_for_a_snapshot(planner):
    results = [
        planner.traffic("city", [Update((1, 2), factor=n)], seq=n) for n in (7, 8, 8, 10, 9, 1)
    ]
    assert [result.stale for result in results] == [False, False, True, False, True, True]
    assert [result.needs_snapshot for result in results] == [False, False, False, True, False, True]
    assert time_s(planner) == 100


@pytest.mark.parametrize(
    ("update", "words"),
    [
        (Update((1, 9), factor=2), "node 9 is not on"),
        (Update((1, 10**30), factor=2), "is not on"),
        (Update((1, 3), factor=2), "nodes 1 and 3 are not neighbours"),
        (Update(Way(5), factor=2), "way 5 is not"),
        (Update(Edge("x"), factor=2), "edge 'x' is not"),
        (Update(at(0, 900), factor=2), "from the nearest road"),
        (Update((1, 2)), "exactly one"),
        (Update((1, 2), factor=2, closed=True), "exactly one"),
        (Update((1, 2), travel_time_s=math.nan), "exactly one"),
        (Update((1, 2), travel_time_s=-1), "travel_time_s must be .* not -1"),
        (Update((1, 2), speed_kmh=math.inf), "speed_kmh must be"),
        (Update((1, 2), factor=0), "factor must be"),
        (Update((1, 2), factor=2, ttl_s=0), "ttl_s must be"),
    ],
)
def test_a_bad_update_is_reported_and_its_neighbours_apply(planner, update, words):
    result = planner.traffic("city", [Update((2, 3), factor=2), update, Update((3, 2), factor=2)])
    ((index, error),) = result.errors
    assert (result.applied, result.refused, index) == (2, 1, 1)
    with pytest.raises(InputError, match=words):
        raise error
    assert [time_s(planner, a, b) for a, b, _ in ARCS] == [10, 60, 10, 60]


def test_all_bad_rows_are_counted_and_only_ten_put_into_words(planner):
    result = planner.traffic("city", UpdateColumns([1] * 50, [3] * 50, factor=2))
    assert (result.refused, len(result.errors)) == (50, 10)


def test_columns_of_different_lengths_change_nothing_not_even_as_a_snapshot(planner):
    planner.traffic("city", [Update((1, 2), factor=2)], seq=1)
    with pytest.raises(InputError, match="from has 2 entries but factor has 1"):
        planner.traffic("city", UpdateColumns([1, 2], [2, 3], factor=[5]), seq=2, snapshot=True)
    assert time_s(planner) == 20
    assert not planner.traffic("city", [], seq=2).stale


def test_a_speed_needs_lengths_unless_it_closes_the_road():
    planner = planner_for(ARCS)
    result = planner.traffic("city", UpdateColumns([1, 2], [2, 3], speed_kmh=[30, 0]))
    assert "needs road lengths" in str(result.errors[0][1])
    assert (time_s(planner), time_s(planner, 2, 3)) == (10, None)


def test_at_the_limit_a_new_source_needs_an_idle_one_to_make_way(planner):
    for source in ("a", "b"):
        planner.traffic(source, [Update((1, 2), factor=2)])
    with pytest.raises(InputError, match="max_sources"):
        planner.traffic("c", [Update((1, 2), factor=5)])
    planner.traffic("a", [], snapshot=True)
    planner.traffic("c", [Update((1, 2), factor=5)])
    assert time_s(planner) == 50


def test_sources_that_come_and_go_leave_no_reports_behind():
    arcs, _ = grid(20)
    planner, (tails, heads, _) = planner_for(arcs), zip(*arcs, strict=True)
    planner.traffic("police", [Update((0, 1), factor=1.5), Update((1, 0), closed=True)])
    for now in range(60):
        planner.traffic(f"probe {now}", UpdateColumns(tails, heads, factor=2, ttl_s=1), now=now)
        planner.settle(now)
    assert len(planner._fleet.live.sources.reports._pool) < 5 * len(arcs)
    assert [time_s(planner, 0, 1, now) for now in (59, 60)] == [20, 15]
    assert time_s(planner, 1, 0, 60) == 30
