"""Limits and criteria from end to end: over MQTT, through a restart, and on the command line."""

import json

import pytest

from replanner_daemon.client import Client as AsyncClient
from replanner_daemon.client import Place, TrafficUpdate
from tests.processes import Client, Daemon, Mosquitto, run

# From 2 to 5 there are three ways: quick and long, slow and short, and in between but risky.
MAP = """from,to,travel_time_s,distance_m,risk,safety:product
1,2,20,1000,1,0.9
2,5,100,3000,1,1
2,3,100,1000,1,1
3,5,100,1000,1,1
2,4,60,1000,9,1
4,5,60,1000,9,1
"""
TRIP = {"request_id": "a", "origin": {"node": 1}, "destination": {"node": 5}}


@pytest.fixture
def ways(tmp_path):
    (tmp_path / "ways.csv").write_text(MAP)
    return tmp_path / "ways.csv"


def test_a_jam_breaks_a_limit_and_a_feasible_route_arrives_even_after_a_kill(tmp_path, ways):
    with (
        Mosquitto(tmp_path) as broker,
        Daemon(tmp_path, ways, "--min-gain", "0.5", broker=broker) as daemon,
        Client(broker.port) as client,
    ):

        def route_after(topic, body):
            client.send(topic, body)
            return [m.body for m in client.sync() if m.topic == "vehicles/v/route"][-1]

        limits = {"travel_time_s": 230, "distance_m": 3500, "risk": 20, "safety": 0.8}
        route = route_after("vehicles/v/request", TRIP | {"limits": limits})
        assert (route["nodes"], route["limits"]["risk"]) == (
            [1, 2, 4, 5],
            {"limit": 20, "used": 19},
        )
        client.send("vehicles/v/position", {"node": 2})

        # Far less than the gain that moves a vehicle, and over the limit only with what was driven.
        route = route_after("traffic/city", {"from": [4], "to": [5], "travel_time_s": [155]})
        assert (route["nodes"], route["limits"]["travel_time_s"]["used"]) == ([2, 3, 5], 220)
        ice = {"updates": [{"from": 3, "to": 5, "criteria": {"safety": 0.85}, "ttl_s": 600}]}
        assert route_after("traffic/weather", ice)["status"] == "no_route"

        daemon.kill()
        daemon.start()
        assert route_after("vehicles/v/request", TRIP)["status"] == "no_route"
        route = route_after("traffic/weather", {"snapshot": True})
        assert {name: use["used"] for name, use in route["limits"].items()} == {
            "travel_time_s": 220,
            "distance_m": 3000,
            "risk": 3,
            "safety": 0.9,
        }


async def test_the_client_asks_with_limits_and_reports_criteria_again_after_a_resync(
    tmp_path, ways
):
    with Daemon(tmp_path, ways) as daemon, Client(daemon.port) as other:
        async with AsyncClient(daemon.url) as client:
            trip = await client.start("v", Place(node=1), Place(node=5), limits={"risk": 5})
            await client.feed("city").publish([TrafficUpdate(from_=2, to=5, criteria={"risk": 7})])
            await client.sync()
            assert (trip.route.nodes, trip.route.limits["risk"].used) == ([1, 2, 3, 5], 3)
            other.send("resync/city", {"source": "city", "seq": 1})
            other.expect("resync/city")
            await client.sync()
            again = await client.start("w", Place(node=1), Place(node=5), limits={"risk": 5})
            assert (again.route.nodes, again.route.traffic) == ([1, 2, 3, 5], {"city": 2})


def test_route_takes_limits_and_names_the_one_at_fault(tmp_path, ways):
    trip = ("route", ways, "--from", 1, "--to", 5)
    result = run(*trip, "--limit", "distance_m=3000", "--limit", "risk=5", "--json")
    assert (result.returncode, json.loads(result.stdout)["nodes"]) == (0, [1, 2, 3, 5])
    result = run(*trip, "--limit", "distance_m=2500")
    assert (result.returncode, result.stdout) == (
        1,
        "no route: distance_m is at best 3000, and the limit is 2500\n",
    )
    result = run(*trip, "--limit", "risk<5")
    assert (result.returncode, "NAME=VALUE" in result.stderr) == (2, True)


def test_a_written_lattice_is_a_map_with_main_roads(tmp_path):
    assert "100 nodes" in run("lattice", tmp_path / "l.csv", name="replanner-sim").stdout
    result = run(
        "route", tmp_path / "l.csv", "--from", 12, "--to", 89, "--prefer", "main_roads", "--json"
    )
    rows_and_columns = [divmod(node - 1, 10) for node in json.loads(result.stdout)["nodes"]]
    on_main_roads = [row % 3 == 0 or column % 3 == 0 for row, column in rows_and_columns]
    assert on_main_roads == [False] * 2 + [True] * 11 + [False] * 2
