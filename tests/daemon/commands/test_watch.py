import json
import signal

import pytest

from tests.processes import PATIENCE_S, Client, Daemon, Process, command, run

TRIP = {"request_id": "a1", "origin": {"node": 1}, "destination": {"node": 4}}


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    folder = tmp_path_factory.mktemp("watch")
    (folder / "arms.csv").write_text("from,to,travel_time_s\n1,2,50\n2,4,50\n1,3,50\n3,4,70\n")
    with Daemon(folder, folder / "arms.csv") as daemon, Client(daemon.port) as client:
        client.send("vehicles/van/request", TRIP, "msgpack")
        client.send("vehicles/bus/request", TRIP | {"destination": {"node": 3}})
        client.sync()
        yield daemon


def test_it_follows_one_vehicle_until_ctrl_c(tmp_path, daemon):
    watch = Process(tmp_path, "watch")
    watch.launch([command(), "watch", "van", "--etas", "--broker", daemon.url])
    try:
        watch.wait_for(lambda: "request" in watch.log(), "the present route")
        with Client(daemon.port) as client:
            for topic, body in [
                ("vehicles/van/request", TRIP),
                ("traffic/city", {"from": [1], "to": [2], "travel_time_s": [65]}),
                ("traffic/city", {"from": [2], "to": [4], "closed": [True]}),
                ("vehicles/van/position", {"node": 9}),
                ("vehicles/van/position", {"node": 4}),
            ]:
                client.send(topic, body)
                client.sync()
        watch.wait_for(lambda: "arrived" in watch.log(), "the arrival")
        watch.process.send_signal(signal.SIGINT)
        assert watch.process.wait(PATIENCE_S) == 0
    finally:
        watch.kill()
    assert [" ".join(line.split()[1:]) for line in watch.log().splitlines()] == [
        "daemon online, serving arms.csv",
        "van #1 request 1:40 ε 1.000 1 → 2 → 4",
        "van #1 eta 1:55 ε 1.000",
        "van #2 traffic 2:00 ε 1.000 1 → 3 → 4",
        "van error unknown_node: node 9 is not on a drivable road of this map",
        "van #3 arrived",
    ]


def test_json_gives_the_present_route_of_every_vehicle(daemon):
    result = run("watch", "--json", "--count", 2, "--broker", daemon.url)
    lines = map(json.loads, result.stdout.splitlines())
    routes = {line["vehicle"]: line["nodes"] for line in lines if line["type"] == "route"}
    assert (result.returncode, set(routes), routes["bus"]) == (0, {"van", "bus"}, [1, 3])


def test_a_bad_id_is_one_clear_line(daemon):
    result = run("watch", "a/#", "--broker", daemon.url)
    (line,) = result.stderr.splitlines()
    assert (result.returncode, "vehicle id 'a/#'" in line) == (2, True)
