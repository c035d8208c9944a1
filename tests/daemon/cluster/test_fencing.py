"""The parts that keep an earlier holder of a lease out, against real servers."""

import asyncio
import itertools
import random
from collections import Counter
from contextlib import AsyncExitStack

import msgspec
import pytest

from replanner_daemon.cluster import format
from replanner_daemon.cluster.gateway.publishers import LeasePublisher
from replanner_daemon.cluster.jetstream.log import FencedError, Log
from replanner_daemon.cluster.layout import COORDINATOR, Layout
from replanner_daemon.cluster.membership import assign_leases
from replanner_daemon.cluster.planning.store import CommitLog
from replanner_daemon.monitoring.metrics import Metrics
from replanner_daemon.wire.topics import Outgoing, Topics
from tests.daemon.cluster.parts import LONG_S, connect, retained


@pytest.fixture
async def place(cluster):
    """A connection, and a function that makes one more worker's view of the same log."""
    layout = Layout(Topics(cluster.prefix))
    async with connect(cluster) as jetstream:
        config = layout.state_stream() | {"num_replicas": 3}
        await jetstream.request(f"STREAM.CREATE.{layout.state}", config, wait_s=5)
        jetstream.layout = layout
        yield jetstream, lambda: Log(jetstream, layout.state, layout.log("0"))


async def test_a_log_takes_nothing_from_its_last_owner_and_no_half_of_an_entry(place):
    jetstream, new_log = place
    old, new, large = new_log(), new_log(), random.Random(1).randbytes(3 * 2**19 + 1)
    await old.claim()
    await old.append(large)
    store, parts = jetstream.store, itertools.count()

    async def interrupted(*arguments):
        if next(parts) == 2:
            await new.claim()
        return await store(*arguments)

    jetstream.store = interrupted
    with pytest.raises(FencedError):
        await old.append(large[::-1])
    with pytest.raises(FencedError):
        await old.append(b"late")
    await new.append(b"next")
    assert await new_log().read(claimed=False) == [large, b"next"]


async def test_a_write_whose_answer_was_lost_counts_once(place):
    jetstream, new_log = place
    log, store = new_log(), jetstream.store

    async def twice(*arguments):
        await store(*arguments)
        return await store(*arguments)

    jetstream.store = twice
    for entry in (b"a", b"b"):
        await log.append(entry)
    assert await new_log().read(claimed=False) == [b"a", b"b"]


async def test_a_commit_log_stays_short_and_comes_back_whole(place):
    jetstream, new_log = place
    commit_log, rng, expected = CommitLog(new_log()), random.Random(2), {}
    await commit_log.take_over()
    for position in range(1, 301):
        name, value = f"v{rng.randrange(20)}", None if rng.random() < 0.3 else "x" * position
        expected[name] = value
        raw = msgspec.Raw(msgspec.json.encode(value))
        await commit_log.commit(format.Commit(position, 7, {name: raw}))
    successor = CommitLog(new_log())
    await successor.take_over()
    found = {name: msgspec.json.decode(raw) for name, raw in successor.stored.vehicles.items()}
    assert found == {name: value for name, value in expected.items() if value}
    assert (successor.stored.position, successor.stored.revision_floor) == (300, 7)
    assert (await jetstream.request(f"STREAM.INFO.{jetstream.layout.state}"))["state"][
        "messages"
    ] < 200
    await commit_log.commit(format.Commit(301))
    assert not commit_log.is_open


@pytest.mark.parametrize("node", [0, 1], ids=["on the same server", "on another"])
async def test_an_earlier_holder_cannot_publish_over_a_newer_route(cluster, place, node):
    jetstream, new_log = place
    topic = f"{cluster.prefix}/vehicles/v/route"
    async with AsyncExitStack() as stack, asyncio.timeout(LONG_S):

        async def hold(gateway, revision):
            log = new_log()
            await log.claim()
            publisher = LeasePublisher(jetstream, [gateway], f"lease-{node}", log.append, Metrics())
            task = asyncio.create_task(publisher.run())
            stack.callback(task.cancel)
            publisher.send([Outgoing(topic, b"%d" % revision, True)])
            await publisher.flush()
            return publisher, task

        old, sending = await hold(jetstream.gateways[0], 1)
        new, _ = await hold(jetstream.gateways[node], 3)
        old.send([Outgoing(topic, b"2", True)])
        with pytest.raises(FencedError):
            await sending
        assert (old.waiting, new.online) == (1, True)
    assert retained(cluster.nodes[2], cluster.prefix) == {"vehicles/v/route": 3}


def test_shards_spread_evenly_and_most_stay_when_a_worker_joins():
    rng, moved, least = random.Random(4), 0, 0
    for _ in range(100):
        shards, count = rng.randint(1, 64), rng.randint(1, 9)
        workers = tuple(sorted(rng.randbytes(4).hex() for _ in range(count + 1)))
        before, after = assign_leases(workers[:-1], shards), assign_leases(workers, shards)
        assert before[COORDINATOR] == after[COORDINATOR]
        assert after.keys() == {COORDINATOR, *map(str, range(shards))}
        load = Counter(worker for lease, worker in after.items() if lease != COORDINATOR)
        assert {load[w] for w in workers} <= {shards // len(workers), -(-shards // len(workers))}
        moved += sum(before[lease] != after[lease] for lease in after)
        least += shards / len(workers)
    assert moved < 1.5 * least


async def test_a_log_that_is_being_replaced_never_reads_as_empty(place):
    _, new_log = place
    writer, entry = new_log(), bytes(3 * 2**19)
    await writer.append(entry)
    for _ in range(10):
        _, entries = await asyncio.gather(
            writer.append(entry, replaces_all=True), new_log().read(claimed=False)
        )
        assert entries[-1] == entry


async def test_a_loop_of_requests_can_be_cancelled_at_any_moment(place):
    jetstream, _ = place

    async def ask():
        while True:
            await jetstream.request("INFO")

    async with asyncio.timeout(LONG_S):
        for turns in range(40):
            task = asyncio.create_task(ask())
            for _ in range(turns):
                await asyncio.sleep(0.0002)
            task.cancel()
            await asyncio.wait([task])
            assert task.cancelled()
