"""Workers share what their probes have timed."""

import asyncio
import signal
import time

import nats
import numpy as np
import pytest

from replanner import load_map
from replanner_daemon.cluster.layout import Layout, shard_of
from replanner_daemon.cluster.planning.visits import WIRE, key_of, sound_visits
from replanner_daemon.wire.topics import Topics
from tests.daemon.cluster.parts import LONG_S, metric, spread_evenly, witness, worker
from tests.daemon.harness import town, trip
from tests.daemon.probe_fixes import drive
from tests.processes import wait_until

CRAWLS_FROM_4_TO_5 = (0, 0, 0), (0, 200, 24), (200, 200, 240), (400, 200, 24), (400, 400, 24)


def one_in_each_shard(kind):
    return list({shard_of(f"{kind}{i}", 2): f"{kind}{i}" for i in range(9)}.values())


def jam_of(network, *nodes):
    """Ten vehicles have just crawled between two nodes."""
    visits = np.zeros(10, WIRE)
    visits["segment"] = network.lookup.between(*(network.lookup.nodes([n]) for n in nodes))[0][0]
    visits["entered"], visits["until"] = time.time() - 600, time.time()
    visits["onto"], visits["vehicle"], visits["delay_s"], visits["share"] = -1, range(10), 570, 1
    return visits


async def publish(cluster, messages):
    async with await nats.connect(cluster.url.split(",")) as client:
        for key, payload in messages:
            await client.publish(Layout(Topics(cluster.prefix)).visits(key, "other"), payload)
        await client.flush()


def test_witnesses_on_different_workers_add_up(cluster, tmp_path):
    path, cars, probes = town(tmp_path), one_in_each_shard("car"), one_in_each_shard("probe")
    network = load_map(path)
    with witness(cluster) as client:
        workers = [worker(cluster, path, "--shards=2", "--probes") for _ in range(2)]
        spread_evenly([each.wait_for() for each in workers], 2)
        for name in cars:
            client.send(f"vehicles/{name}/request", trip(4, 6))
        client.settle()

        def avoid_the_jam():
            return [client.routes()[name][-1]["nodes"][1] != 5 for name in cars]

        key, jam = key_of(network), jam_of(network, 4, 5).tobytes()
        unfit = [("another-map", jam), (key, jam[:-1]), (key, b"\xff" * len(jam)), (key, jam * 99)]
        asyncio.run(publish(cluster, unfit))
        first = drive(probes[0], *CRAWLS_FROM_4_TO_5)
        client.send("positions", first)
        wait_until(lambda: all(metric(w, "probe_coverage_ratio") for w in workers), "visits")
        client.settle()
        assert not any(avoid_the_jam())
        assert sorted(metric(w, "probe_fixes_total") for w in workers) == [0, len(first["id"])]

        client.send("positions", drive(probes[1], *CRAWLS_FROM_4_TO_5))
        wait_until(lambda: all(avoid_the_jam()), "the reroutes")
        assert all("fleet" in client.routes()[name][-1]["traffic"] for name in cars)
        assert [metric(w, "probe_vehicles") for w in workers] == [1, 1]

        path.write_text(path.read_text() + "\n")
        workers[1].process.send_signal(signal.SIGHUP)
        wait_until(lambda: "the new map is in service" in workers[1].log(), "the map", LONG_S)
        client.settle()
        assert all(avoid_the_jam())
        assert not [m for m in client.messages if "error" in m.topic]
        assert not any("Traceback" in each.log() for each in workers)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("segment", -1),
        ("segment", 10**6),
        ("onto", -2),
        ("onto", 10**6),
        ("until", 1e10),
        ("entered", np.nan),
        ("delay_s", np.inf),
        ("stood_s", np.nan),
        ("share", -1),
    ],
)
def test_an_impossible_visit_is_left_out(field, value, tmp_path):
    network = load_map(town(tmp_path))
    visits = jam_of(network, 4, 5)
    visits[field][3], now = value, time.time() - 10
    sound = sound_visits(visits.tobytes(), network, now)
    assert sound["vehicle"].tolist() == [0, 1, 2, *range(4, 10)]
    assert sound["until"] == pytest.approx(now, abs=1e-3, rel=0)
