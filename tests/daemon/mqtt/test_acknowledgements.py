"""Input of QoS 1 is applied exactly once through crashes, and `synced` owns up to an absence."""

import contextlib
import json
import random
import socket
import sqlite3
import threading
import time
import zlib

import msgspec
import pytest

from replanner_daemon.mqtt.acknowledgements import Acknowledgements
from replanner_daemon.service.inbox import Inbox
from replanner_daemon.store.records import MOST_PACKETS
from replanner_daemon.store.sqlite import FILE_NAME
from replanner_daemon.wire import messages
from replanner_daemon.wire.topics import Packet
from tests.daemon.harness import EXACT, City, Desk, arms, connections, trip, update
from tests.processes import PREFIX, Client, Daemon, Mosquitto, wait_until

ANYONE = "allow_anonymous true"
PUBLISH, PUBACK = 3, 4


class Proxy:
    """Stands between a daemon and its broker, counts packets, and can lose the daemon's PUBACKs."""

    def __init__(self, broker):
        self.delivered = self.acknowledged = 0
        self.loses_pubacks = False
        self._broker, self._sockets = broker, []
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]
        self.url = f"mqtt://127.0.0.1:{self.port}"

    def cut(self):
        while self._sockets:
            with contextlib.suppress(OSError), self._sockets.pop() as stream:
                stream.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                daemon, _ = self._server.accept()
                broker = socket.create_connection(("127.0.0.1", self._broker.port))
                self._sockets += daemon, broker
                for ends in ((daemon, broker, True), (broker, daemon, False)):
                    threading.Thread(target=self._relay, args=ends, daemon=True).start()

    def _relay(self, source, sink, is_from_daemon):
        with contextlib.suppress(OSError, IndexError, ValueError), source.makefile("rb") as stream:
            while head := stream.read(2):
                while head[-1] & 0x80:
                    head += bytes([stream.read(1)[0]])
                size = sum((byte & 0x7F) << 7 * n for n, byte in enumerate(head[1:]))
                packet, kind = head + stream.read(size), head[0] >> 4
                is_puback = is_from_daemon and kind == PUBACK
                if not (is_puback and self.loses_pubacks):
                    sink.sendall(packet)
                if is_puback:
                    self.acknowledged += 1
                elif not is_from_daemon and kind == PUBLISH and head[0] & 0b110:
                    self.delivered += 1
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._sockets.append(self._server)
        self.cut()


@pytest.fixture
def proxied(tmp_path):
    with (
        Mosquitto(tmp_path) as broker,
        Proxy(broker) as proxy,
        Daemon(tmp_path, arms(tmp_path), *EXACT, broker=proxy) as daemon,
        Client(broker.port) as client,
    ):
        yield proxy, daemon, client


def test_no_request_is_lost_in_bursts_across_kills_with_a_window_of_twenty(tmp_path):
    rng, city, trips = random.Random(1), City(tmp_path, 20), {}
    with (
        Mosquitto(tmp_path, ANYONE, "max_inflight_messages 20") as broker,
        Daemon(tmp_path, city.path, *EXACT, broker=broker) as daemon,
        Client(broker.port) as client,
    ):
        for burst in range(3):
            for n in range(600):
                trips[name := f"v{burst}-{n}"] = city.trip(rng)
                client.send(f"vehicles/{name}/request", trip(*trips[name]), wait=False)
            client.send("sync", {"token": burst}, wait=False)
            client.expect(f"vehicles/v{burst}-0/route")
            daemon.kill()
            daemon.start()
            client.expect("synced", lambda body, token=burst: body["token"] == token)
            routes = {m.topic.split("/")[1]: m.body for m in client.messages if "/route" in m.topic}
            assert routes.keys() == trips.keys()
    for name, ends in trips.items():
        assert city.is_best(routes[name]["nodes"], *ends, city.free_ms), name


def test_nothing_is_acknowledged_while_it_cannot_be_committed(proxied):
    proxy, daemon, client = proxied
    client.send("vehicles/v/request", trip())
    client.sync()
    wait_until(lambda: proxy.acknowledged == 2, "the acknowledgements")
    with contextlib.closing(sqlite3.connect(daemon.state_dir / FILE_NAME)) as db:
        db.execute("BEGIN IMMEDIATE")  # The daemon's next commit waits for this lock.
        client.send("traffic/city", update(2, 4, closed=True))
        wait_until(lambda: daemon.metric("replanner_messages_total", kind="traffic"), "the report")
        daemon.kill()
    client.expect("status", lambda body: body["state"] == "offline")
    assert (proxy.delivered, proxy.acknowledged) == (3, 2)
    daemon.start()
    client.sync()
    assert client.last("vehicles/v/route")["nodes"] == [1, 3, 4]


@pytest.mark.parametrize("fault", ["kill", "lost connection"])
def test_what_is_delivered_again_is_not_applied_again_but_errors_are_repeated(proxied, fault):
    proxy, daemon, client = proxied
    proxy.loses_pubacks = True
    client.send("vehicles/early/cancel")
    client.send("vehicles/early/request", trip(request_id="kept"))
    client.send("vehicles/moved/request", trip())
    client.send("vehicles/moved/position", {"node": 3})
    for seq in range(4):
        client.send("traffic/city", {"seq": seq} | update(1, 2, travel_time_s=40 + seq))
    client.sync()
    wait_until(lambda: proxy.acknowledged == 9, "the acknowledgements")
    before = len(client.messages)

    proxy.loses_pubacks = False
    if fault == "kill":
        daemon.kill()
        daemon.start()
    else:
        proxy.cut()
        wait_until(lambda: connections(daemon) == 2, "the reconnection")
    client.sync()
    assert proxy.delivered == 9 + 9 + 1
    after = [m for m in client.messages[before:] if m.topic not in ("status", "synced")]
    assert {(m.topic, m.body.get("code") or tuple(m.body["nodes"])) for m in after} == {
        ("vehicles/early/error", "no_trip"),
        ("vehicles/early/route", (1, 2, 4)),
        ("vehicles/moved/route", (3, 4)),
    }
    assert client.last("vehicles/early/route")["travel_time_s"] == 93


def test_a_window_of_one_is_not_stalled_by_any_kind_of_message(tmp_path):
    with (
        Mosquitto(tmp_path, ANYONE, "max_inflight_messages 1") as broker,
        Daemon(tmp_path, arms(tmp_path), "--max-message-bytes", 200, broker=broker) as daemon,
        Client(broker.port) as client,
    ):
        for topic, body in [
            ("vehicles/big/request", trip(meta="x" * 200)),
            ("vehicles/bad/request", b"?"),
            ("vehicles//request", trip()),
            ("vehicles/none/request", b""),
            ("sync", b""),
            ("sync", b"?"),
            ("traffic/city", update(1, 2, factor=1)),
            ("vehicles/v/request", trip()),
            *[("vehicles/v/position", {"node": 1})] * 100,  # These cause no answer.
        ]:
            client.send(topic, body)
        codes = [m.body.get("code", "route") for m in client.sync()]
        assert codes == ["too_large", "bad_payload", "bad_id", "bad_payload", "route"]
        assert daemon.metric("replanner_messages_total", kind="position") == 100


def test_synced_says_since_when_the_daemon_has_been_back(tmp_path):
    with (
        Mosquitto(tmp_path, ANYONE, "queue_qos0_messages true") as broker,
        Daemon(tmp_path, arms(tmp_path), broker=broker) as daemon,
        Client(broker.port) as client,
    ):
        client.sync()
        assert client.last("synced").keys() == {"token"}
        daemon.kill()
        client.expect("status", lambda body: body["state"] == "offline")
        client.mqtt.publish(f"{PREFIX}/sync", json.dumps({"token": "at most once"}), 0)
        client.send("sync", {"token": "waited"})
        away = time.time()
        daemon.start()
        back = time.time()
        client.sync()
        later = client.last("synced")
        waited = client.expect("synced", lambda body: body["token"] == "waited").body
        assert away < waited["meta"]["online_since"] == later["meta"]["online_since"] < back
        assert "at most once" not in [m.body.get("token") for m in client.messages]
        assert "a sync of QoS 0 is not answered" in daemon.log()
    # The released client reads a `synced` as a `sync`, and passes over one with unknown fields.
    assert msgspec.convert(later, messages.Sync).token == later["token"]


def test_synced_says_so_too_when_the_embedded_broker_has_died_with_the_daemon(tmp_path):
    with Daemon(tmp_path, arms(tmp_path)) as daemon:
        daemon.kill()
        away = time.time()
        daemon.start()
        with Client(daemon.port) as client:
            client.sync()
            assert away < client.last("synced")["meta"]["online_since"] < time.time()


def delivery(desk, packet_id, topic, body, is_duplicate=False):
    message = desk.incoming(topic, body)
    checksum = zlib.crc32(topic.encode() + message.payload)
    return message._replace(packet=Packet(packet_id, checksum, is_duplicate, lambda: None))


@pytest.mark.parametrize(
    ("between", "packet_id", "is_duplicate", "is_applied"),
    [
        ("nothing", 1, True, False),
        ("nothing", 1, False, True),
        ("nothing", 7, True, True),
        ("nothing", 2, True, True),
        ("a new session", 1, True, True),
        ("a later id used again", 1, True, True),
        ("half of all ids", 1, True, True),
    ],
)
def test_only_a_true_repetition_is_passed_over(
    tmp_path, between, packet_id, is_duplicate, is_applied
):
    with Desk(tmp_path, arms(tmp_path)) as desk:
        desk.send("vehicles/v/request", trip())
        desk.settle([delivery(desk, 1, "vehicles/v/cancel", {})])
        desk.settle([delivery(desk, 2, "vehicles/v/request", trip())])
        if between == "a new session":
            desk.service.duplicates.clear()
        others = {"a later id used again": [2], "half of all ids": range(3, MOST_PACKETS + 3)}
        desk.settle([delivery(desk, n, "parking/none", b"") for n in others.get(between, ())])
        desk.stop(clean=False)
        desk.start()
        desk.settle([delivery(desk, packet_id, "vehicles/v/cancel", {}, is_duplicate)])
        assert desk.routes()["v"]["status"] == ("cancelled" if is_applied else "ok")
    with contextlib.closing(sqlite3.connect(desk.folder / FILE_NAME)) as db:
        assert db.execute("SELECT count(*) FROM packets").fetchone()[0] <= MOST_PACKETS


def test_a_sync_that_is_delivered_again_is_answered_again_and_keeps_the_memory_whole(tmp_path):
    sent = [("vehicles/v/cancel", {}), ("sync", {"token": 1}), ("vehicles/v/request", trip())]
    with Desk(tmp_path, arms(tmp_path)) as desk:
        for attempt in range(3):
            again = [delivery(desk, n, *message, attempt > 0) for n, message in enumerate(sent)]
            answers = desk.settle(again[:2]) + desk.settle(again[2:])
            first_route = ["vehicles/v/route"] * (attempt == 0)
            assert [m.topic for m in answers] == ["vehicles/v/error", "synced", *first_route]
            desk.stop(clean=False)
            desk.start()


def test_a_merged_position_keeps_its_place_to_be_acknowledged(tmp_path):
    inbox = Inbox(500)
    with Desk(tmp_path, arms(tmp_path)) as desk:
        desk.send("vehicles/v/request", trip())
        for n in (1, 2):
            assert inbox.put(delivery(desk, n, "vehicles/v/position", {"node": n}))
        assert inbox.merged == 1
        desk.settle(inbox.take())
        assert [packet.id for packet in desk.service.take_acknowledgeable()] == [1, 2]
        desk.stop(clean=False)
        desk.start()
        assert desk.routes()["v"]["nodes"] == [2, 4]


def test_acknowledgements_go_in_the_order_of_arrival_and_not_after_their_connection():
    sent = []
    acknowledgements = Acknowledgements(sent.append)
    first, second, third = (acknowledgements.expect(n) for n in (9, 4, 6))
    second()
    assert (sent, acknowledgements.idle_s) == ([], 0)
    first()
    assert sent == [9, 4]
    acknowledgements.abandon()
    third()
    assert sent == [9, 4]
