"""The closed loop, with the real SUMO on a small generated town."""

import csv
import json
from collections import defaultdict
from subprocess import CompletedProcess

import pytest

from replanner import Planner, Settings, load_map
from replanner_sim.cli import main
from replanner_sim.sumo.bridge import Bridge
from replanner_sim.sumo.links import LocalLink
from replanner_sim.sumo.roads import Roads
from replanner_sim.sumo.runs import run_alone, run_guided
from replanner_sim.sumo.scenario import Closure, Scenario
from replanner_sim.sumo.session import running, steps
from replanner_sim.sumo.timing import Timing
from replanner_sim.sumo.vehicles import SumoVehicle
from tests.processes import Daemon, printed
from tests.sumo_town import BYPASS, MAIN, build_network, flow, write_scenario

BY_MAIN, BY_BYPASS = ["in", *MAIN, "out"], ["in", *BYPASS, "out"]
ALWAYS_GREEN = {"green_s": 9000}


@pytest.fixture(scope="module")
def net(tmp_path_factory):
    return build_network(tmp_path_factory.mktemp("net"))


@pytest.fixture
def town(net, tmp_path):
    return lambda demand, **more: write_scenario(tmp_path / "town", net, demand, **more)


def link_for(network):
    return LocalLink(Planner(network, Settings(guidance=True)))


def guided(config, share=1.0, seed=1):
    scenario = Scenario.read(config)
    network = load_map(scenario.net)
    return run_guided(scenario, network, link_for(network), share, seed)


def driven(config, folder, closure=None):
    """The edges that each vehicle was seen on, and the vehicles that made a stop."""
    scenario, seen, stopped = Scenario.read(config, closure), defaultdict(dict), set()
    network = load_map(scenario.net)
    with running(scenario.options(1, folder), folder) as sumo:
        bridge = Bridge(sumo, network, link_for(network), 1.0, 1)
        for now_s in steps(sumo):
            bridge.step(now_s)
            stopped.update(sumo.simulation.getStopStartingVehiclesIDList())
            for name in sumo.vehicle.getIDList():
                seen[name][sumo.vehicle.getRoadID(name)] = None
    return {name: [e for e in edges if e[0] != ":"] for name, edges in seen.items()}, stopped


@pytest.fixture
def sumo_command(monkeypatch, capfd):
    """In this process, which has the kernels loaded."""

    def call(*arguments):
        monkeypatch.setattr("sys.argv", ["replanner-sim", "sumo", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return CompletedProcess(arguments, ended.value.code or 0, *printed(capfd))

    return call


def test_guided_vehicles_get_round_an_overloaded_signal(town):
    config = town(flow())
    alone, ours = run_alone(Scenario.read(config), 0, 0, 1), guided(config)
    assert ours.vehicles == ours.guided == alone.vehicles == 75
    assert ours.mean_trip_s < 0.7 * alone.mean_trip_s
    assert ours.teleports == ours.unfinished == alone.reroutes_per_vehicle == 0
    assert 0 < ours.mean_eta_error_s < 0.4 * ours.mean_trip_s


def test_the_seed_decides_the_result_and_who_is_guided(town):
    config = town(flow())
    first, again, other = (guided(config, 0.4, seed) for seed in (1, 1, 2))
    assert first == again != other
    assert 15 < first.guided < 45


def test_with_nobody_guided_sumo_runs_as_it_does_alone(town):
    config = town(flow())
    assert guided(config, share=0) == run_alone(Scenario.read(config), 0, 0, 1)


def test_vehicles_that_do_not_finish_count_too(town):
    outcome = guided(town(flow(period_s=0.5, end_s=50), more='<end value="60"/>'))
    assert outcome.vehicles == outcome.unfinished == 100
    assert outcome.guided < 100
    assert outcome.mean_trip_s == pytest.approx(60 - 24.75, abs=1)


def test_classes_stops_and_lines_are_respected(town, tmp_path):
    demand = f"""
        <vehicle id="car" depart="0" route="bypass"/>
        <vehicle id="taxi" depart="10" route="bypass" type="taxi"/>
        <vehicle id="police" depart="20" route="bypass" type="police"/>
        <vehicle id="empty-bus" depart="30" route="bypass" type="bus"/>
        <vehicle id="line" depart="40" route="bypass" type="bus" line="7"/>
        <vehicle id="halting" depart="50" route="bypass" type="bus">
            <stop lane="out_0" endPos="200" duration="5"/></vehicle>
        <vehicle id="errand" depart="60" route="bypass">
            <stop busStop="halt" duration="5"/></vehicle>
        <vehicle id="two-legs" depart="70" route="bypass">
            <stop lane="in_0" endPos="100" duration="5"/>
            <stop lane="out_0" endPos="200" duration="5"/></vehicle>
        <trip id="via" depart="120" from="in" to="out" via="{BYPASS[0]}"/>
        <vehicle id="bicycle" depart="130" route="bypass" type="bicycle"/>"""
    edges, stopped = driven(town(demand, **ALWAYS_GREEN), tmp_path)
    assert edges == {
        **dict.fromkeys(["car", "taxi", "two-legs"], BY_MAIN),
        **dict.fromkeys(["police", "empty-bus"], ["in", "busway", "out"]),  # noqa: RUF024
        **dict.fromkeys(["line", "halting", "errand", "via", "bicycle"], BY_BYPASS),
    }
    assert stopped == {"halting", "errand", "two-legs"}


def test_a_closure_is_driven_round_until_it_ends(town, tmp_path):
    config = town(flow(period_s=50), **ALWAYS_GREEN)
    edges, _ = driven(config, tmp_path, Closure(MAIN[1], 55, 180))
    by_departure = [edges[f"car.{i}"] for i in range(6)]
    assert by_departure == [BY_MAIN, BY_BYPASS, BY_BYPASS, BY_BYPASS, BY_MAIN, BY_MAIN]


def test_typical_times_follow_the_simulated_clock(town, tmp_path, sumo_command):
    """The main road is typically slow on Mondays from 08:00, which the second car runs into."""
    cars = (f'<vehicle id="v{s}" depart="{s}" route="main"/>' for s in (0, 110))
    config, typical = town("".join(cars), **ALWAYS_GREEN), tmp_path / "typical.csv"
    typical.write_text(f"edge,day,time,factor\n{MAIN[1]},Mon,08:00,20\n{MAIN[1]},Mon,09:00,1\n")

    def reroutes(start):
        options = ("--typical", typical, "--live-horizon-s", 10, "--no-guidance", "--json")
        done = sumo_command(config, "--start", start, "--timezone", "Asia/Tokyo", *options)
        return 2 * json.loads(done.stdout)["reroutes_per_vehicle"]

    assert [reroutes(start) for start in ("07:58", "2026-03-03T07:58")] == [1, 0]


def test_a_measured_time_that_still_holds_does_not_fade(town, tmp_path):
    scenario = Scenario.read(town('<vehicle id="v" depart="200" route="main"/>', **ALWAYS_GREEN))
    network, typical = load_map(scenario.net), tmp_path / "typical.csv"
    typical.write_text("edge,time,factor\nin,00:00,20\n")
    link = Timing.read(network, None, None, typical, 120).link(network, guidance=False)
    assert run_guided(scenario, network, link, 1, 1).mean_eta_error_s < 20


def test_a_vehicle_that_a_closure_lets_through_keeps_its_route(town, tmp_path):
    demand = """<vehicle id="car" depart="10" route="main"/>
        <vehicle id="police" depart="20" route="main" type="police"/>"""
    edges, _ = driven(town(demand, **ALWAYS_GREEN), tmp_path, Closure(MAIN[1], 0, 900))
    assert edges == {"car": BY_BYPASS, "police": BY_MAIN}


@pytest.mark.parametrize(("road", "taken"), [("in", True), (":fork", False), (MAIN[0], False)])
def test_a_route_is_taken_only_before_its_turn(town, tmp_path, road, taken):
    demand = '<vehicle id="v" depart="0" route="main"/>'
    scenario = Scenario.read(town(demand, more='<step-length value="0.2"/>'))
    with running(scenario.options(1, tmp_path), tmp_path) as sumo:
        roads, times = Roads(sumo, load_map(scenario.net)), steps(sumo)
        next(_ for _ in times if sumo.vehicle.getRoadID("v").startswith(road))
        vehicle = SumoVehicle(sumo, roads, "v", "car")
        vehicle.look_ahead(set())
        assert vehicle.take(BY_BYPASS) == taken
        assert list(sumo.vehicle.getRoute("v")) == (BY_BYPASS if taken else BY_MAIN)


def test_a_route_that_the_lanes_do_not_allow_is_not_taken(town, tmp_path):
    demand = '<vehicle id="v" depart="0" route="main"/>'
    scenario = Scenario.read(town(demand, more='<ignore-route-errors value="true"/>'))
    with running(scenario.options(1, tmp_path), tmp_path) as sumo:
        sumo.simulationStep()
        vehicle = SumoVehicle(sumo, Roads(sumo, load_map(scenario.net)), "v", "car")
        assert not vehicle.take(["in", "busway", "out"])
        assert not vehicle.take(["in", MAIN[0], BYPASS[1], "out"])
        assert list(sumo.vehicle.getRoute("v")) == BY_MAIN


def test_a_real_daemon_gives_the_result_of_this_process(town, net, tmp_path, sumo_command):
    config = town(flow("a/b+#é", end_s=150, period_s=6) + flow("x" * 300, end_s=150, period_s=9))
    files = {path: path.read_bytes() for path in config.parent.iterdir()}
    options = (config, "--seed", 3, "--close", f"{BYPASS[1]},90,120", "--json")
    with Daemon(tmp_path, net, "--guidance") as daemon:
        remote = sumo_command(*options, "--broker", daemon.url)
        assert daemon.metric("replanner_vehicles", status="ok") == 0
    assert (remote.returncode, remote.stderr) == (0, "")
    outcome = json.loads(remote.stdout)
    assert outcome == json.loads(sumo_command(*options).stdout)
    assert outcome["guided"] == outcome["vehicles"] == 42
    assert outcome["reroutes_per_vehicle"] > 0
    assert {path: path.read_bytes() for path in config.parent.iterdir()} == files


def test_a_comparison_writes_every_run_its_summary_and_a_plot(town, tmp_path, sumo_command):
    out = tmp_path / "results"
    seeds = ("--seed", 1, "--seed", 2)
    done = sumo_command(town(flow(end_s=200)), "--compare", "--share", 1, *seeds, "--out", out)
    assert done.returncode == 0, done.stderr
    runs, summary = (
        list(csv.DictReader((out / name).read_text().splitlines()))
        for name in ("runs.csv", "summary.csv")
    )
    means = {row["method"]: float(row["mean_trip_s"]) for row in summary}
    assert list(means) == ["none", "device-60s", "device-10s", "replanner", "replanner-guidance"]
    for method, mean in means.items():
        first, second = (float(row["mean_trip_s"]) for row in runs if row["method"] == method)
        assert mean == pytest.approx((first + second) / 2)
        assert method in (out / "comparison.svg").read_text()
    assert max(means["device-10s"], means["replanner-guidance"]) < means["none"]


def test_two_jobs_give_the_runs_of_one(town, tmp_path, sumo_command):
    options = (town(flow(end_s=40)), "--compare", "--share", 1, "--seed", 1, "--seed", 2)
    options += ("--method", "none", "--method", "replanner")
    for jobs in ("1", "2"):
        assert sumo_command(*options, "--jobs", jobs, "--out", tmp_path / jobs).returncode == 0
    assert (tmp_path / "1/runs.csv").read_text() == (tmp_path / "2/runs.csv").read_text()


def test_a_resumed_comparison_makes_only_the_missing_runs(town, tmp_path, sumo_command):
    options = (town(flow(end_s=20)), "--compare", "--share", 1, "--seed", 1, "--out", tmp_path)
    both, table = ("--method", "none", "--method", "replanner"), tmp_path / "runs.csv"
    sumo_command(*options, *both[:2], "--resume")
    first = table.read_text()
    done = sumo_command(*options, *both, "--resume", "--json")
    assert [line.partition(",")[0] for line in done.stderr.splitlines()] == ["replanner"]
    assert [row["method"] for row in json.loads(done.stdout)["summary"]] == ["none", "replanner"]
    assert table.read_text().startswith(first)

    table.write_text(first + "none,0.0,2,many\n")
    refused = sumo_command(*options, "--resume")
    assert refused.returncode == 2
    assert "runs.csv line 3" in refused.stderr
    assert table.read_text().endswith("many\n")


@pytest.mark.parametrize("crash", ["kill -KILL $$", "echo Error: std::bad_alloc >&2; exit 1"])
def test_a_run_in_which_sumo_crashes_is_left_out(town, tmp_path, sumo_command, monkeypatch, crash):
    program = tmp_path / "bin" / "sumo"
    program.parent.mkdir()
    program.write_text(f"#!/bin/sh\n{crash}\n")
    program.chmod(0o700)
    monkeypatch.setattr("sys.executable", str(program))
    options = ("--compare", "--share", 1, "--seed", 1, "--out", tmp_path, "--json")
    done = sumo_command(town(flow(end_s=20)), *options)
    assert done.stderr.count("left out, because SUMO crashed") == 3
    rows = json.loads(done.stdout)["summary"]
    assert [(r["method"], r["seeds"]) for r in rows] == [
        ("replanner", 1),
        ("replanner-guidance", 1),
    ]


@pytest.mark.parametrize(
    ("demand", "options", "words"),
    [
        ('<vehicle id="v" depart="0" route="lost"/>', [], "'lost'"),
        ("", [], "no vehicles"),
        (flow(), ["--close", "nowhere,0,10"], "no road 'nowhere'"),
        (flow(), ["--close", "in,10"], "A1,900,1800"),
        (flow(), ["--seed", 1, "--seed", 2], "--compare"),
        (flow(), ["--compare", "--method", "magic"], "device-60s"),
        (flow(), ["--start", "noon"], "--start"),
        (flow(), ["--start", "07:30", "--broker", "mqtt://127.0.0.1:1"], "wall clock"),
    ],
    ids=["route", "empty", "edge", "closure", "seeds", "method", "start", "broker"],
)
def test_bad_input_gets_one_line(town, sumo_command, demand, options, words):
    done = sumo_command(town(demand), *options)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert words in done.stderr


def test_probes_alone_find_the_queue_at_a_signal_that_the_map_does_not_know(town, sumo_command):
    """The town has no projection, and its signal has a worse program than the network says."""
    config = town(flow(end_s=600), green_s=10, red_s=77)
    alone = run_alone(Scenario.read(config), 0.0, 0.0, 1)
    done = sumo_command(config, "--traffic", "probes", "--json")
    outcome = json.loads(done.stdout)
    assert outcome["guided"] == 150
    assert outcome["mean_trip_s"] < 0.5 * alone.mean_trip_s
    refused = sumo_command(config, "--traffic", "probes", "--broker", "mqtt://127.0.0.1:1")
    assert "without --broker" in refused.stderr
