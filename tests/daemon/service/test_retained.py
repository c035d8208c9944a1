"""What a broker replays at every connection must not undo what came after it."""

import pytest

from tests.daemon.harness import Desk, arms, trip, update
from tests.processes import Client, Daemon, Mosquitto

FIRST, LATER = trip(request_id="first"), trip(2, 4, request_id="later")
REQUEST = "vehicles/v/request"


@pytest.fixture
def desk(tmp_path):
    with Desk(tmp_path, arms(tmp_path)) as desk:
        yield desk


@pytest.mark.parametrize("request_body", [FIRST, trip()], ids=["with an id", "with none"])
@pytest.mark.parametrize(
    ("topic", "body"), [("cancel", {}), ("position", {"node": 4}), ("request", LATER)]
)
def test_a_replayed_request_changes_nothing(desk, request_body, topic, body):
    desk.send(REQUEST, request_body)
    last = desk.answer(f"vehicles/v/{topic}", body)
    assert desk.send(REQUEST, request_body, retained=True) == []
    desk.stop(clean=False)
    (again,) = desk.start()
    assert desk.send(REQUEST, request_body, retained=True) == []
    for name in ("request_id", "status", "nodes"):
        assert again.body[name] == last[name]


def test_a_retained_request_that_was_never_seen_starts_its_trip_at_the_retained_position(desk):
    assert desk.answer(REQUEST, FIRST, retained=True)["status"] == "ok"
    desk.send("vehicles/v/position", {"node": 2}, retained=True)
    assert desk.routes()["v"]["nodes"] == [2, 4]


def test_a_refused_request_does_not_come_back_once_it_would_pass(tmp_path):
    with Desk(tmp_path, arms(tmp_path), max_vehicles=1) as desk:
        for name in "vw":
            desk.send("vehicles/v/cancel", {})
            desk.send(f"vehicles/{name}/request", trip())
        assert desk.answer(REQUEST, FIRST)["code"] == "too_many_vehicles"
        desk.send("vehicles/w/cancel", {})
        desk.send(REQUEST, LATER)
        assert desk.send(REQUEST, FIRST, retained=True) == []


@pytest.mark.parametrize("retained_at", [0, 1, 30, 31, 32, 50])
def test_a_request_is_remembered_for_as_long_as_the_broker_retains_it(desk, retained_at):
    kept = None
    for n in range(100):
        kept = trip(request_id=n) if n == retained_at else kept
        if REQUEST in [message.topic for message in desk.send(REQUEST, trip(request_id=n))]:
            kept = None
            desk.send(REQUEST, b"")
        assert kept is None or desk.send(REQUEST, kept, retained=True) == []
    assert len(desk.service.vehicles.records["v"].seen) < 32


def test_a_kill_before_the_topics_of_an_expired_trip_are_cleared_does_not_revive_it(desk):
    desk.send(REQUEST, FIRST)
    cancelled = desk.answer("vehicles/v/cancel", {})
    clearings = desk.wait(3601)
    assert [(m.topic, m.body, m.retained) for m in clearings] == [
        ("vehicles/v/route", None, True),
        (REQUEST, None, True),
    ]
    desk.stop(clean=False)
    assert desk.start() == clearings
    assert desk.send(REQUEST, FIRST, retained=True) == []
    desk.send(REQUEST, b"")
    desk.stop()
    assert desk.start() == []
    assert desk.answer(REQUEST, FIRST)["revision"] > cancelled["revision"]


def test_replayed_positions_cancels_traffic_and_syncs_are_ignored(desk):
    desk.send(REQUEST, FIRST)
    desk.send("traffic/city", update(1, 2, factor=1))
    for topic, body in [
        ("vehicles/v/position", {"node": 3}),
        ("vehicles/v/cancel", {}),
        ("vehicles/v/cancel", {"request_id": "other"}),
        ("traffic/city", update(1, 2, closed=True)),
        ("sync", {"token": 1}),
    ]:
        assert desk.send(topic, body, retained=True) == []
    cancel = {"request_id": "first"}
    assert desk.answer("vehicles/v/cancel", cancel, retained=True)["status"] == "cancelled"


def test_retained_requests_on_mosquitto_across_a_kill(tmp_path):
    with (
        Mosquitto(tmp_path) as broker,
        Daemon(tmp_path, arms(tmp_path), broker=broker) as daemon,
        Client(broker.port) as client,
    ):
        for name in ("cancelled", "arrived", "replaced"):
            client.send(f"vehicles/{name}/request", FIRST, retain=True)
        client.send("vehicles/cancelled/cancel")
        client.send("vehicles/arrived/position", {"node": 4})
        client.send("vehicles/replaced/request", LATER)
        client.sync()
        daemon.kill()
        client.send("vehicles/new/request", FIRST, retain=True)
        daemon.start()
        routes = sorted((m.topic, m.body["request_id"], m.body["status"]) for m in client.sync())
        assert routes == [
            ("vehicles/arrived/route", "first", "arrived"),
            ("vehicles/cancelled/route", "first", "cancelled"),
            ("vehicles/new/route", "first", "ok"),
            ("vehicles/replaced/route", "later", "ok"),
        ]


@pytest.mark.parametrize("kind", ["embedded", "mosquitto"])
def test_expired_vehicles_leave_nothing_on_the_broker_or_in_the_state(tmp_path, kind):
    path, options = arms(tmp_path), ("--silent-ttl-s", "0.5", "--finished-ttl-s", "0.5")
    with Mosquitto(tmp_path) as broker:
        daemon = Daemon(tmp_path, path, *options, broker=broker if kind == "mosquitto" else None)
        with daemon, Client(daemon.port) as client:
            client.send("vehicles/silent/request", FIRST, retain=True)
            client.send("vehicles/done/request", trip(4, 4), retain=True)
            assert client.expect("vehicles/silent/error").body["code"] == "expired"
            for name in ("silent", "done"):
                client.expect(f"vehicles/{name}/route", lambda body: body is None)
            client.sync()
            with Client(daemon.port) as late:
                kept, hear = [], late.mqtt.on_message
                late.mqtt.on_message = lambda *heard: (kept.append(heard[2]), hear(*heard))
                late.mqtt.subscribe(f"{late.prefix}/vehicles/+/+")
                assert late.sync() == []
                assert [message.topic for message in kept if "/vehicles/" in message.topic] == []
    desk = Desk(tmp_path, path)
    assert desk.start() == []
    desk.stop()
