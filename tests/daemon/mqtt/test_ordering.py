"""`synced` comes after the routes for all that was sent before `sync`, however clients talk."""

import json
import random
import threading
from contextlib import ExitStack, contextmanager

import paho.mqtt.client as paho
import pytest

from tests.daemon.harness import EXACT, City, trip
from tests.processes import PATIENCE_S, PREFIX, Client, Daemon, Mosquitto, wait_until

VEHICLES = 400
SEPARATE = ["vehicles/+/route", "synced"]


@pytest.fixture(scope="module", params=["embedded", "mosquitto"])
def served(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("ordering")
    city = City(folder, 12)
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder)) if request.param == "mosquitto" else None
        yield city, stack.enter_context(Daemon(folder, city.path, *EXACT, broker=broker))


@contextmanager
def connected(port):
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.max_inflight_messages_set(0)  # Or paho itself lets QoS 0 overtake QoS 1.
    client.connect("127.0.0.1", port)
    client.loop_start()
    try:
        yield client
    finally:
        client.disconnect()
        client.loop_stop()


class Subscriber:
    """Subscribes to each filter on its own, and notes the paths it knew when `synced` came."""

    def __init__(self, client, filters, qos):
        self.heard, self._revisions = 0, {}
        self._paths, self._at_sync, self._done = {}, {}, threading.Semaphore(0)
        client.on_message = self._hear
        client.on_subscribe = lambda *_: self._done.release()
        for topic in filters:
            client.subscribe(f"{PREFIX}/{topic}", qos)
            assert self._done.acquire(timeout=PATIENCE_S)

    def _hear(self, _client, _data, message):
        self.heard += not message.retain
        if message.topic.endswith("/synced"):
            self._at_sync = dict(self._paths)
            self._done.release()
        elif message.topic.endswith("/route") and not message.retain:
            name, route = message.topic.split("/")[-2], json.loads(message.payload)
            # As the protocol asks: a route that the broker held back can come after a later one.
            if route["revision"] >= self._revisions.get(name, 0):
                self._revisions[name], self._paths[name] = route["revision"], route["nodes"]

    def paths_when_synced(self):
        assert self._done.acquire(timeout=PATIENCE_S)
        return self._at_sync


@pytest.mark.parametrize(
    ("qos", "sync_qos", "filters", "subscriber_qos"),
    [
        (0, 0, SEPARATE, 1),
        (1, 1, SEPARATE, 1),
        (1, 0, SEPARATE, 0),
        (0, 1, SEPARATE, 0),
        (1, 0, ["#"], 1),
    ],
)
def test_synced_follows_the_routes(request, served, filters, subscriber_qos, qos, sync_qos):
    city, daemon = served
    rng = random.Random(request.node.name)
    trips = {f"v{n}": city.trip(rng) for n in range(VEHICLES)}
    with connected(daemon.port) as sender, connected(daemon.port) as listener:
        subscriber = Subscriber(listener, filters, subscriber_qos)

        def send(topic, body, qos=qos):
            sender.publish(f"{PREFIX}/{topic}", json.dumps(body), qos)

        for name, ends in trips.items():
            send(f"vehicles/{name}/request", trip(*ends))
        for token in range(2):
            costs = {road: rng.randrange(5000, 60_000) for road in city.free_ms}
            for (a, b), ms in costs.items():
                send("traffic/city", {"from": [a], "to": [b], "travel_time_s": [ms / 1000]})
            send("sync", {"token": token}, sync_qos)
            paths = subscriber.paths_when_synced()
            assert paths.keys() == trips.keys()
            wrong = [n for n, ends in trips.items() if not city.is_best(paths[n], *ends, costs)]
            assert not wrong


def test_synced_waits_for_routes_that_the_broker_held_back_from_a_slow_subscriber(served):
    _, daemon = served
    with connected(daemon.port) as listener, Client(daemon.port) as client:
        subscriber = Subscriber(listener, ["vehicles/+/error", *SEPARATE], 1)
        listener.loop_stop()
        for n in range(1100):  # More than either broker has in flight for one client.
            client.send(f"vehicles/slow{n}/request", trip() if n >= 1000 else {}, wait=False)
        client.expect("vehicles/slow1099/route")
        listener.loop_start()
        wait_until(lambda: subscriber.heard >= 500, "the subscriber to catch up")
        client.send("sync", {"token": 1})
        assert len(subscriber.paths_when_synced()) == 100


def test_a_subscriber_that_has_stopped_reading_does_not_keep_synced_from_the_others(served):
    _, daemon = served
    with connected(daemon.port) as stuck, Client(daemon.port) as client:
        Subscriber(stuck, SEPARATE, 1)
        stuck.loop_stop()
        for n in range(3):
            client.send(f"vehicles/late{n}/request", trip())
            assert f"vehicles/late{n}/route" in [message.topic for message in client.sync()]
