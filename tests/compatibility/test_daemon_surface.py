"""What only a running daemon shows of release 3450df1: routes of HTTP, metrics and error codes."""

import ast
import json
from pathlib import Path

import pytest

import replanner_daemon
from tests.compatibility import outputs
from tests.compatibility.comparison import assert_compatible
from tests.compatibility.district import MAP, spot, trip
from tests.compatibility.protocol import describe_metrics
from tests.processes import Client, Daemon

REQUEST, TRAFFIC, SPEEDS = "vehicles/v/request", "traffic/city", "traffic/city/csv"


def row(**fields):
    return {"updates": [fields]}


REFUSALS = {
    "bad_payload": (REQUEST, "neither"),
    "unknown_field": (REQUEST, trip(101, 104, no_such_field=1)),
    "missing_field": (REQUEST, {"destination": {"node": 104}}),
    "bad_value": (REQUEST, trip(101, 104, steps="many")),
    "bad_id": (f"vehicles/{'v' * 129}/request", trip(101, 104)),
    "bad_place": (REQUEST, trip(101, 104) | {"origin": {}}),
    "bad_road": (TRAFFIC, row(closed=True)),
    "bad_columns": (TRAFFIC, {"from": [101, 102], "to": [102], "closed": True}),
    "unknown_node": (REQUEST, trip(101, 99)),
    "unknown_edge": (REQUEST, trip(101, 104) | {"origin": {"edge": "a"}}),
    "unknown_way": (TRAFFIC, row(way=99, closed=True)),
    "unknown_road": (TRAFFIC, row(to=1804, closed=True, **{"from": 101})),
    "off_map": (REQUEST, trip(101, 104) | {"origin": {"lat": 10, "lon": 10}}),
    "bad_text": (SPEEDS, b"101,102,\x00\x00\x005\n"),
    "bad_file": (SPEEDS, b"\x1f\x8b\x08 is not gzip"),
    "bad_table": (SPEEDS, "from,to\n101,102\n"),
    "bad_row": (SPEEDS, "101,102,30\n102,103,fast\n"),
    "no_trip": ("vehicles/v/position", {"node": 101}),
    "unknown_criterion": (REQUEST, trip(101, 104, limits={"no_such_criterion": 1})),
    "too_many_stops": (REQUEST, trip(101, 104, stops=[{"node": 102}] * 201)),
    "unsupported": (REQUEST, trip(101, 104, stops=[{"node": 102}], prefer="main_roads")),
    "unknown_lot": ("parking/n99", {"free": 1}),
    "too_deep": (REQUEST, trip(101, 104, meta=json.loads("[" * 40 + "]" * 40))),
}
TRACKERS = {
    "owntracks": lambda lat, lon: {"_type": "location", "lat": lat, "lon": lon, "cog": 90},
    "traccar": lambda lat, lon: {"position": {"latitude": lat, "longitude": lon, "speed": 3}},
    "geojson": lambda lat, lon: {"type": "Point", "coordinates": [lon, lat]},
    "plain": lambda lat, lon: {"Latitude": str(lat), "lng": lon, "bearing": 90, "battery": 1},
}


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with Daemon(tmp_path_factory.mktemp("daemon"), MAP, "--car-parks=map") as running:
        running.first_scrape = running.get("/metrics")
        yield running


@pytest.fixture
def client(daemon):
    with Client(daemon.port) as connected:
        connected.sync()
        yield connected


def codes(client, topic, body):
    client.send(topic, body)
    return [m.body["code"] for m in client.sync() if m.topic.endswith(("error", "errors"))]


def test_metrics_keep_their_names_types_and_labels(daemon):
    assert_compatible("metrics", describe_metrics(daemon.first_scrape))


def test_http_keeps_its_routes(daemon):
    assert (daemon.get("/healthz"), daemon.get("/readyz")) == ("ok\n", "ready\n")
    assert daemon.get("/").lower().startswith("<!doctype html>")


def test_watch_keeps_its_json_keys(daemon, client):
    client.send("vehicles/watched/request", trip(101, 104, request_id="a"))
    client.sync()
    assert_compatible("json-watch", outputs.watch(daemon, "watched"))


@pytest.mark.parametrize("tracker", TRACKERS)
def test_a_trackers_own_format_is_still_a_position(client, tracker):
    client.send(f"vehicles/{tracker}/request", trip(101, 102))
    client.sync()
    client.send(f"vehicles/{tracker}/position", TRACKERS[tracker](**spot(1, 100)))
    assert [m.body.get("status") for m in client.sync()] == ["arrived"]


@pytest.mark.parametrize("code", REFUSALS)
def test_a_refusal_keeps_its_code(daemon, client, code):
    assert codes(client, *REFUSALS[code]) == [code]
    assert daemon.metric("replanner_refused_messages_total", cause=code) == 1


def test_the_refusals_of_a_bare_daemon_with_low_limits_keep_their_codes(tmp_path):
    (path := tmp_path / "road.csv").write_text("from,to,travel_time_s\n1,2,50\n")
    limits = ["--max-vehicles=1", "--max-sources=1", "--max-message-bytes=30000"]
    limits.append("--silent-ttl-s=1")
    jam = row(to=2, factor=2, **{"from": 1})
    with Daemon(tmp_path, path, *limits) as daemon, Client(daemon.port) as client:
        assert codes(client, REQUEST, trip(1, 2) | {"origin": spot(1, 0)}) == ["no_coordinates"]
        assert codes(client, "parking/n1", {"free": 1}) == ["no_car_parks"]
        assert codes(client, TRAFFIC, jam) == []
        assert codes(client, "traffic/other", jam) == ["too_many_sources"]
        assert codes(client, TRAFFIC, jam | {"meta": "x" * 30000}) == ["too_large"]
        client.send(REQUEST, trip(1, 2), wait=False)
        client.send("vehicles/second/request", trip(1, 2), wait=False)
        assert client.expect("vehicles/second/error").body["code"] == "too_many_vehicles"
        client.expect("vehicles/v/error", lambda body: body["code"] == "expired")


@pytest.mark.parametrize("code", ["overloaded", "stopping", "internal"])
def test_a_code_that_no_message_is_sure_to_provoke_is_still_in_the_daemon(code):
    """They need a race with the planner, a race with a signal, and a defect."""
    files = Path(replanner_daemon.__file__).parent.rglob("*.py")
    nodes = (node for file in files for node in ast.walk(ast.parse(file.read_bytes())))
    calls = (node for node in nodes if isinstance(node, ast.Call) and node.args)
    assert any(
        "Error" in ast.unparse(call.func) and getattr(call.args[0], "value", None) == code
        for call in calls
    )
