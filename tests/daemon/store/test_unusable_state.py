"""A real daemon that cannot use its state says so in one line, and destroys nothing."""

import resource
import sys

import pytest

from replanner_daemon.store.sqlite import FILE_NAME
from tests.daemon.harness import ARMS, Desk, arms, last_words, trip
from tests.processes import Client, Daemon, Mosquitto, wait_until


def test_a_second_daemon_another_map_and_a_damaged_file(tmp_path):
    path, other = arms(tmp_path), tmp_path / "other"
    other.mkdir()
    with Daemon(tmp_path, path) as first, Client(first.port) as client:
        client.send("vehicles/v/request", trip())
        second = Daemon(other, path, "--state-dir", first.state_dir)
        second.start(wait=False)
        assert "another daemon is using" in last_words(second)
        assert [message.body["travel_time_s"] for message in client.sync()] == [100]

    path.write_text(ARMS.replace("70", "10"))
    first.start(wait=False)
    assert "--new-map" in last_words(first)
    with Daemon(tmp_path, path, "--new-map") as daemon, Client(daemon.port) as client:
        route = client.expect("vehicles/v/route").body
        assert (route["travel_time_s"], route["revision"]) == (60, 2)

    state = first.state_dir / FILE_NAME
    state.write_bytes(damaged := state.read_bytes().replace(b"destination", b"destinatioN"))
    first.start(wait=False)
    assert "is damaged" in last_words(first)
    assert state.read_bytes() == damaged


@pytest.mark.skipif(sys.platform != "linux", reason="prlimit is Linux's")
def test_a_full_disk_stops_the_daemon_with_every_answered_trip_saved(tmp_path):
    path = arms(tmp_path)
    with (
        Mosquitto(tmp_path) as broker,
        Daemon(tmp_path, path, broker=broker) as daemon,
        Client(broker.port) as client,
    ):
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (200_000, 200_000))
        for n in range(200):
            client.send(f"vehicles/v{n}/request", trip(request_id=n))
            answer = wait_until(
                lambda n=n: [m for m in client.messages if f"/v{n}/" in m.topic], "an answer"
            )[0]
            if answer.topic.endswith("error"):
                break
        assert (answer.body["code"], answer.body["request_id"]) == ("stopping", n)
        assert "cannot write" in last_words(daemon)
        assert "disk has room" in last_words(daemon)
        client.expect("status", lambda body: body["state"] == "offline")
    with Desk(tmp_path, path) as desk:
        assert n > 3
        assert desk.routes().keys() == {f"v{i}" for i in range(n)}
