"""`replanner-sim` as a user runs it."""

import os
import re
import signal
from contextlib import contextmanager

import msgpack
import numpy as np
import pytest
from rich.console import Console

from replanner.formats.maps import read_map
from replanner_daemon.client import Client as AsyncClient
from replanner_daemon.client import Eta, Route
from replanner_sim.clock import Clock
from replanner_sim.demo.daemon_metrics import DaemonMetrics
from replanner_sim.demo.display import Display
from replanner_sim.demo.reroute_log import RerouteLog
from replanner_sim.demo.true_savings import TrueSavings
from replanner_sim.fleet.simulator import FleetSettings, FleetSimulator
from replanner_sim.maps.streets import Streets
from replanner_sim.traffic.announcer import Announcer
from replanner_sim.traffic.model import TrafficModel
from replanner_sim.traffic.schedule import Schedule
from replanner_sim.traffic.simulator import TrafficSimulator
from tests.maps import both_ways, road_map
from tests.processes import (
    PATIENCE_S,
    START_S,
    Client,
    Daemon,
    Process,
    command,
    is_listening,
    run,
    wait_until,
)


def simulate(*arguments, **options):
    return run(*arguments, name="replanner-sim", **options)


@contextmanager
def running(folder, *arguments, **options):
    process = Process(folder, arguments[0])
    process.launch([command("replanner-sim"), *arguments], **options)
    try:
        yield process
    finally:
        process.kill()


def interrupt(process):
    process.process.send_signal(signal.SIGINT)
    return process.process.wait(PATIENCE_S)


def ports(log):
    return [int(port) for port in re.findall(r"(?m)^(?:Map page|Broker) +\S+:(\d+)", log)]


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    """A map with text ids and no coordinates."""
    pairs = [((x, y), (x + 1, y)) for x in range(7) for y in range(8)]
    pairs += [(a[::-1], b[::-1]) for a, b in pairs]
    lines = [f"n{a}{b},n{c}{d},30\nn{c}{d},n{a}{b},30\n" for (a, b), (c, d) in pairs]
    path = tmp_path_factory.mktemp("grid") / "grid.csv"
    path.write_text("".join(["from,to,travel_time_s\n", *lines]))
    return path


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    path = tmp_path_factory.mktemp("town") / "town.osm"
    assert simulate("demo", "--save-map", path).returncode == 0
    return path


@pytest.mark.parametrize("name", ["grid", "town"])
def test_traffic_reroutes_a_fleet_that_arrives_and_sets_out_again(tmp_path, request, name):
    path = request.getfixturevalue(name)
    with Daemon(tmp_path, path) as daemon, Client(daemon.port) as client:
        common = (path, "--broker", daemon.url, "--pace", 200, "--interval-s", 0.1)
        with (
            running(tmp_path, "traffic", *common) as traffic,
            running(tmp_path, "fleet", *common, "--vehicles", 20) as fleet,
        ):

            def routes(reason):
                return daemon.metric("replanner_routes_total", reason=reason)

            fleet.wait_for(lambda: routes("traffic") and routes("position") > 20, "arrivals", 90)
            assert (interrupt(fleet), interrupt(traffic)) == (0, 0)
        assert re.search(r"\d+ arrived, \d+ reroute", fleet.log())
        assert "updates sent" in traffic.log()
        client.send("vehicles/probe/request", first_trip(client))
        answers = {message.topic: message.body for message in client.sync()}
        assert answers["vehicles/probe/route"]["travel_time_s"] == free_flow_s(path, client)
        assert daemon.metric("replanner_refused_messages_total") == 0


def first_trip(client):
    nodes = next(m.body["nodes"] for m in client.messages if m.topic.endswith("/route"))
    return {"origin": {"node": nodes[0]}, "destination": {"node": nodes[-1]}}


def free_flow_s(path, client):
    """Which is what a trip takes once the simulator has withdrawn its reports."""
    streets = Streets(read_map(path))
    roads = streets.along(client.last("vehicles/probe/route")["nodes"])
    segments, turns = streets.segment[roads], streets.map.turn_times
    turns_ms = 0 if turns is None else turns.of(segments[:-1], segments[1:]).sum()
    return pytest.approx(streets.free_s[roads].sum() + turns_ms / 1000)


def test_the_demo_shows_reroutes_falling_bounds_and_latency_until_ctrl_c(tmp_path):
    (tmp_path / "tmp").mkdir()
    env = os.environ | {"TMPDIR": str(tmp_path / "tmp"), "REPLANNER_PREFIX": "not/for/the/demo"}
    with running(tmp_path, "demo", env=env) as demo:
        news = r"[1-9]\d* reroutes; ε fell [1-9]\d* times; event to route: mean"
        demo.wait_for(lambda: re.search(news, demo.log()), "reroutes", START_S)
        assert [is_listening(port) for port in ports(demo.log())] == [True, True]
        assert interrupt(demo) == 0
    assert re.search(r"as for \S+: \d\.\d\d → .*\n\Z", demo.log())
    assert "Traceback" not in demo.log()
    wait_until(lambda: not any(map(is_listening, ports(demo.log()))), "its servers to stop")
    wait_until(lambda: not list((tmp_path / "tmp").iterdir()), "its files to go")


def test_the_demo_ends_by_itself_with_a_summary(grid):
    result = simulate("demo", grid, "--seconds", 1, "--vehicles", 10)
    assert (result.returncode, result.stderr) == (0, "")
    assert re.search(r"s on grid.csv \(64 nodes\).*\nTraffic .*\nFleet ", result.stdout)
    assert re.search(r"\nRush hour in \d+ min \(07:40 to 08:50\)\nRoadworks \d", result.stdout)


def test_on_probes_the_demo_reports_no_traffic_and_its_vehicles_are_heard(tmp_path):
    with running(tmp_path, "demo", "--probes", "--vehicles", 20) as demo:
        demo.wait_for(lambda: "probes: 20 heard" in demo.log(), "the fixes", START_S)
        assert interrupt(demo) == 0
    assert re.search(r"\nTraffic +\d+ jams, 0 closures, .*; none reported\n", demo.log())


def test_a_reroute_is_judged_by_the_true_traffic():
    streets = Streets(
        road_map(both_ways((1, 2, 10), (2, 3, 10), (3, 5, 10), (2, 4, 30), (4, 5, 30)))
    )
    old, new = [1, 2, 3, 5], [2, 4, 5]
    factors = np.ones(len(streets))
    truth = TrueSavings(streets, lambda: factors)
    assert truth.add(old, new) == -40
    factors[streets.along([1, 2, 3])] = 10
    assert truth.add(old, new) == 50
    assert truth.add(old, [4, 5]) is None
    assert (truth.faster, truth.slower, truth.saved_s) == (1, 1, 10)


def test_the_daemon_does_not_outlive_a_killed_demo(tmp_path, grid):
    (tmp_path / "tmp").mkdir()
    with running(
        tmp_path, "demo", grid, env=os.environ | {"TMPDIR": str(tmp_path / "tmp")}
    ) as demo:
        demo.wait_for(lambda: len(ports(demo.log())) == 2, "its addresses", START_S)
    wait_until(lambda: not any(map(is_listening, ports(demo.log()))), "its servers to stop")
    wait_until(lambda: not list((tmp_path / "tmp").iterdir()), "its files to go")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["demo", "absent.osm"], "cannot read absent.osm"),
        (["demo", "--start", "noon"], "--start must be a time"),
        (["demo", "--seconds", "nan"], "above 0"),
        (["demo", "--probes", "--pace", "5"], "leave out --pace with --probes"),
        (["traffic"], "give a MAP"),
        (["traffic", "--schedule", "--replay", "day.csv"], "leave out --replay"),
    ],
)
def test_bad_input_is_one_clear_line(tmp_path, arguments, words):
    result = simulate(*arguments, cwd=tmp_path)
    (line,) = result.stderr.splitlines()
    assert (result.returncode, words in line) == (2, True)


def test_the_live_screen_fits_80_by_24_and_counts_only_real_passes(grid):
    streets, client, clock = Streets(read_map(grid)), AsyncClient(), Clock(27000, 12)
    reroute_log, announcer = RerouteLog(clock), Announcer(Schedule(streets), client, "sim")
    figures = {"travel_time_s": 600.0, "distance_m": 5000.0, "nodes": [], "traffic": {}}
    route = Route(request_id="a", revision=2, status="ok", reason="traffic", epsilon=1.3, **figures)
    reroute_log.hear("truck-4", route)
    reroute_log.hear("truck-4", Eta("a", 2, 600.0, 1.1, {}))
    reroute_log.hear("truck-4", Eta("a", 2, 590.0, 1.05, {}))  # It has driven on.
    reroute_log.hear("truck-4", Eta("a", 2, 590.0, 1.0, {"sim": 2}))  # The traffic has changed.
    metrics = [f'_bucket{{le="{edge}"}} {n}' for edge, n in ((0.001, 6), (0.01, 9), ("+Inf", 10))]
    metrics += ["_count 10", "_sum 0.04"]
    display = Display(
        "a map with a name that is far too long " * 3,
        "http://127.0.0.1:40000/",
        "mqtt://127.0.0.1:40001",
        clock,
        TrafficSimulator(TrafficModel(streets), client.feed("sim"), announcer),
        FleetSimulator(client, streets, FleetSettings()),
        reroute_log,
        DaemonMetrics("".join(f"replanner_event_to_route_seconds{line}\n" for line in metrics)),
    )
    console = Console(width=80, height=24)
    lines = ["".join(part.text for part in line) for line in console.render_lines(display)]
    assert len(lines) < 24
    assert lines[0].endswith("at 12×")
    screen = "\n".join(lines)
    assert "mean 4 ms, 50% ≤ 1 ms, 99% > 10 ms" in screen
    assert "10 min 00 s, 5.0 km to go" in screen
    assert ("ε 1.30 → 1.10  same route" in screen, reroute_log.descent_count) == (True, 1)


@pytest.mark.parametrize(
    ("options", "has_time", "has_accuracy"),
    [([], True, True), (["--pace", 5], False, True), (["--gps-noise-m", 0], False, False)],
)
def test_fixes_have_a_time_only_at_the_pace_of_the_clock(
    tmp_path, town, options, has_time, has_accuracy
):
    with Daemon(tmp_path, town) as daemon, Client(daemon.port) as client:
        heard = []
        client.mqtt.message_callback_add(
            f"{client.prefix}/vehicles/+/position",
            lambda _client, _data, message: heard.append(msgpack.unpackb(message.payload)),
        )
        common = ("--broker", daemon.url, "--vehicles", 4, "--interval-s", 0.1)

        def fixes():
            return [body for body in heard if "lat" in body]

        with running(tmp_path, "fleet", town, *common, *options) as fleet:
            fleet.wait_for(lambda: len(fixes()) > 40, "fixes", 90)
            assert interrupt(fleet) == 0
        assert {"time" in fix for fix in fixes()} == {has_time}
        assert {"accuracy_m" in fix for fix in fixes()} == {False, has_accuracy}
        assert daemon.metric("replanner_refused_messages_total") == 0
