"""What the SUMO bridge does that needs no SUMO."""

import numpy as np
import pytest

from replanner import InputError, Update
from replanner_daemon.client.errors import check_topic_level
from replanner_sim.sumo.edge_times import EdgeTimes
from replanner_sim.sumo.links import topic_id
from replanner_sim.sumo.scenario import Scenario
from replanner_sim.sumo.vehicles import splice
from tests.maps import ask, planner_for, routes

SIGNAL_BESIDE_BYPASS = [("a", "b", 10), ("a", "c", 25), ("c", "b", 25)]


def one_edge():
    return EdgeTimes(np.array([10.0]), np.array([10.0]), {(0, "on"): 0.0})


def measured(time_of, end_s):
    """A vehicle enters every 5 s. Yields the estimated time and the last vehicle's own."""
    edge_times, leaving = one_edge(), []
    for now_s in range(0, end_s, 5):
        leaving.append(now_s + time_of(now_s))
        left, leaving = leaving.count(now_s), [time_s for time_s in leaving if time_s > now_s]
        edge_times.add(5, [(0, "on")] * len(leaving), [(0, "on")] * left)
        yield float(edge_times.measured().edge_s[0]), time_of(now_s)


def detours(times_s, **settings):
    """Of vehicles that stand at the fork: one all along, and a new one after each report."""
    planner = planner_for(SIGNAL_BESIDE_BYPASS, **settings)
    sent = [ask(planner, "a", "b")]
    for time_s in times_s:
        planner.traffic("sumo", [Update(("a", "b"), travel_time_s=time_s)])
        sent += [*routes(planner.settle()), ask(planner, "a", "b", "new")]
    return sum("c" in route.nodes for route in sent)


@pytest.mark.parametrize("guidance", [False, True])
@pytest.mark.parametrize("cycle_s", [60, 90, 120])
def test_a_signal_of_10_then_70_s_sends_nobody_onto_a_bypass_of_50_s(cycle_s, guidance):
    def time_of(now_s):
        return 10 if now_s % cycle_s < cycle_s / 2 else 70

    smooth, raw = zip(*measured(time_of, 1800), strict=True)
    assert detours(raw, guidance=guidance) > 100
    assert detours(smooth, guidance=guidance) == 0
    assert np.mean(smooth[-72:]) == pytest.approx(40, rel=0.05)


def test_a_lasting_delay_does_send_them_there():
    smooth, _ = zip(*measured(lambda now_s: 10 if now_s < 600 else 70, 900), strict=True)
    assert detours(smooth[:120]) == 0 < detours(smooth)


def test_a_jam_that_everyone_is_sent_round_is_forgotten():
    edge_times, turn = one_edge(), (0, "on")
    for _ in range(200):
        edge_times.add(5, [turn] * 60, [turn])
    assert edge_times.measured().edge_s[0] > 200
    for _ in range(120):
        edge_times.add(5, [], [])
    assert edge_times.measured().edge_s[0] < 45


def test_a_queue_shows_before_anyone_is_through_it():
    smooth, _ = zip(*measured(lambda now_s: 10 if now_s < 600 else 9000, 720), strict=True)
    assert smooth[-1] > 50


def beside_a_slow_left_turn(onward, period_s, turn_s=0.0):
    """Beside a left turn of 100 s every 5 s, other vehicles take 20 s."""
    slow, fast, free_s = (0, "left"), (0, onward), np.array([10.0, 7.0])
    edge_times = EdgeTimes(free_s, free_s, {slow: turn_s, (0, "on"): turn_s})
    for now_s in range(0, 3600, 5):
        passing = sum((now_s - ago_s) % period_s == 0 for ago_s in range(0, 20, 5))
        edge_times.add(5, [slow] * 20 + [fast] * passing, [slow] + [fast] * (now_s % period_s == 0))
    return edge_times


@pytest.mark.parametrize("turn_s", [0.0, 8.0])
def test_an_edge_reads_as_its_fastest_turn_and_a_slower_one_has_a_delay(turn_s):
    edge_times = beside_a_slow_left_turn("on", 5, turn_s)
    (edge_s, unused_s), delays_s = edge_times.measured()
    assert edge_s + delays_s + turn_s == pytest.approx([100, 20], abs=6)
    assert (delays_s[1], unused_s) == (0, 7)
    assert edge_times.measured(closed={"on"}).edge_s[0] > 45


@pytest.mark.parametrize(("onward", "period_s"), [("on", 100), (None, 5)])
def test_neither_a_turn_that_few_take_nor_arriving_stands_for_an_edge(onward, period_s):
    assert beside_a_slow_left_turn(onward, period_s).measured().edge_s[0] > 55


@pytest.mark.parametrize(
    ("fixed", "edges", "expected"),
    [
        (0, "axd", "axdef"),
        (1, "abxd", "abxdef"),  # It has driven on, but not past the turn.
        (1, "axd", None),
        (0, "axf", None),  # The stop on d would be lost.
    ],
)
def test_a_route_replaces_what_is_left_of_the_leg(fixed, edges, expected):
    assert splice("abcdef", fixed, 3, edges) == (expected and tuple(expected))


def test_any_id_fits_a_topic_and_stays_distinct():
    names = ["a/b", "a%2Fb", "a+b", "#", "$SYS", "é\x00", "x" * 500, "x" * 501, "flow.1"]
    for name in names:
        check_topic_level(topic_id(name), "vehicle id")
        assert len(topic_id(name)) <= 64
    assert len(set(map(topic_id, names))) == len(names)
    assert topic_id("flow.1") == "flow.1"


@pytest.mark.parametrize(
    ("text", "words"), [("<configuration>", "is not XML"), ("<net/>", "must name one net-file")]
)
def test_a_file_that_is_no_configuration_is_refused(tmp_path, text, words):
    (tmp_path / "a.sumocfg").write_text(text)
    with pytest.raises(InputError, match=words):
        Scenario.read(tmp_path / "a.sumocfg")
