"""Real daemons killed under load, and a broker that loses all it holds."""

import math
import random
import threading
import time
from collections import defaultdict
from contextlib import closing

import msgspec
import numpy as np

from replanner import load_map
from replanner_daemon.store.sqlite import Store
from tests.daemon.harness import EXACT, City, trip
from tests.processes import Client, Daemon, Mosquitto, wait_until

KILLS, LONG_S = 20, 3600


class Load(threading.Thread):
    """New trips, cancels and reports, with a `sync` after each handful. Nothing is sent twice.

    At QoS 0 the broker keeps none of it for a dead daemon, so only the state can bring it back.
    """

    def __init__(self, client, city, rng, name):
        super().__init__()
        self.client, self.city, self.rng, self.name = client, city, rng, name
        self.trips, self.handfuls, self.stop = {}, [], threading.Event()

    def run(self):
        rng, roads = self.rng, self.rng.sample(list(self.city.free_ms), 100)
        while not self.stop.wait(0.005) and len(self.handfuls) < 100:
            number = len(self.handfuls)
            vehicle, road = f"{self.name}-{number}", roads.pop()
            self.trips[vehicle] = self.city.trip(rng)
            cost_ms = math.inf if rng.random() < 0.02 else rng.randrange(2000, 60_000)
            value = {"closed": True} if cost_ms == math.inf else {"travel_time_s": cost_ms / 1000}
            self.handfuls.append((road, cost_ms, time.time()))
            self._send(f"vehicles/{vehicle}/request", trip(*self.trips[vehicle]))
            if number % 3:
                self._send(f"vehicles/{vehicle}/cancel", {})
            report = {"from": road[0], "to": road[1], "ttl_s": LONG_S, **value}
            self._send(f"traffic/{self.name}", {"seq": number, "updates": [report]})
            if number % 4 == 3:
                self._send("sync", {"token": [self.name, number]})

    def _send(self, topic, body):
        self.client.mqtt.publish(f"{self.client.prefix}/{topic}", msgspec.json.encode(body))


def test_twenty_kills_lose_no_answered_trip_and_no_synced_report(tmp_path):
    rng, city = random.Random(5), City(tmp_path, 20)
    trips, loads, killed_at, heard = {}, {}, {}, []
    with (
        Mosquitto(tmp_path) as broker,
        Daemon(tmp_path, city.path, *EXACT, broker=broker) as daemon,
    ):
        for kill in range(KILLS):
            name = f"k{kill}"
            if kill % 7 == 2:  # Before the daemon is up, which may be while it reads its state.
                daemon.kill()
                daemon.start(wait=False)
                time.sleep(rng.uniform(0.3, 1.5))
                daemon.kill()
                daemon.start()
            with Client(daemon.port) as client:
                load = loads[name] = Load(client, city, random.Random(kill), name)
                load.start()
                try:
                    client.expect("synced")
                    time.sleep(rng.uniform(0, 0.3))
                    if kill % 4 == 1:
                        broker.kill()
                    daemon.kill()
                    killed_at[name] = time.time()
                finally:
                    load.stop.set()
                    load.join()
                if kill % 4 != 1:
                    client.expect("status", lambda body: body["state"] == "offline")
            heard += client.messages
            trips |= load.trips
            if kill % 4 == 1:
                broker.start()
            daemon.start()

        # The vehicles never ask again, and the broker has lost their routes once more.
        broker.kill()
        broker.start()
        wait_until(lambda: daemon.log().count('"event": "online"') == 2, "the reconnection")
        with Client(daemon.port) as client:
            client.sync()
        last = client.messages
        assert daemon.stop() == 0
    assert not [m for m in heard + last if m.topic.endswith(("error", "errors"))]

    revisions, routes, before = defaultdict(int), {}, {}
    for index, message in enumerate(heard + last):
        if message.topic.endswith("/route"):
            vehicle = message.topic.split("/")[1]
            assert message.body["revision"] >= revisions[vehicle]
            revisions[vehicle] = message.body["revision"]
            (before if index < len(heard) else routes)[vehicle] = message.body
    assert len(before) > 5 * KILLS
    assert before.keys() <= routes.keys()

    # What came after the last `synced` may or may not be there: the routes say how much is.
    seqs = next(route for route in routes.values() if route["status"] == "ok")["traffic"]
    for message in heard:
        if message.topic == "synced":
            name, number = message.body["token"]
            assert seqs[name] >= number
            for n in range(number + 1):
                assert (routes[f"{name}-{n}"]["status"] == "cancelled") == bool(n % 3)
    reports = [r for name, load in loads.items() for r in load.handfuls[: seqs[name] + 1]]
    costs = dict(city.free_ms) | {road: 0 for road, _, _ in reports}
    for road, cost_ms, _ in reports:
        costs[road] = max(costs[road], cost_ms)
    for vehicle, route in routes.items():
        if route["status"] != "cancelled":
            assert before.get(vehicle, route)["status"] != "cancelled"
            assert city.is_best(route["nodes"], *trips[vehicle], costs), vehicle

    with closing(Store(daemon.state_dir, load_map(city.path).map_digest, "")) as store:
        blocks = store.load().reports
    expiries = np.concatenate([np.frombuffer(block.expires, "<f8") for block in blocks])
    late_s = expiries - LONG_S - [sent for _, _, sent in reports]
    assert late_s.min() > -0.001
    for name, moment in killed_at.items():  # No restart has renewed them.
        own = expiries[[block.source == name for block in blocks]]
        assert own.max() - LONG_S <= moment
