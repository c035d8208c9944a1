"""Puts a worker together, runs it until it is told to stop, and takes it apart."""

import asyncio
import time
from collections.abc import Coroutine
from contextlib import AsyncExitStack, suppress
from functools import partial
from typing import Any

import structlog

from replanner import Planner
from replanner_daemon import shell
from replanner_daemon.cluster import format
from replanner_daemon.cluster.founding import check_map, found
from replanner_daemon.cluster.inputs import Follower, read_snapshot
from replanner_daemon.cluster.jetstream import ClusterError, JetStream, connected
from replanner_daemon.cluster.layout import Layout
from replanner_daemon.cluster.lead import Lead
from replanner_daemon.cluster.outlets import Herald
from replanner_daemon.cluster.roster import Roster
from replanner_daemon.cluster.seats import Post, first_of
from replanner_daemon.cluster.service import ClusterService
from replanner_daemon.cluster.settings import ClusterSettings
from replanner_daemon.cluster.store import ClusterStore
from replanner_daemon.cluster.switchboard import Switchboard
from replanner_daemon.cluster.worker import Worker
from replanner_daemon.config import Config
from replanner_daemon.metrics import Metrics
from replanner_daemon.pump import Pump
from replanner_daemon.wire.codec import Encoding, encode

_LEAVE_S = 6.0

log = structlog.get_logger()


async def serve(config: Config, settings: ClusterSettings, planner: Planner) -> None:
    stop = shell.stop_on_signals()
    async with AsyncExitStack() as stack:
        await first_of(stop.wait(), _Assembly(config, settings, planner, stack).run())


class _Assembly:
    """What it starts is left running when `run` is cancelled, and is stopped by the stack."""

    def __init__(
        self, config: Config, settings: ClusterSettings, planner: Planner, stack: AsyncExitStack
    ) -> None:
        self._config, self._settings, self._planner, self._stack = config, settings, planner, stack
        self._layout, self._metrics = Layout(config.topics), Metrics()
        self._tasks: list[asyncio.Future[Any]] = []

    async def run(self) -> None:
        jetstream = await self._stack.enter_async_context(connected(self._settings))
        roster = Roster(jetstream, self._layout)
        name = f"{self._layout.name}-{roster.own_id}"
        herald = Herald(
            jetstream, self._settings.gateways, name, self._config.topics, self._metrics
        )
        heralding = self._start(herald.run())
        self._stack.push_async_callback(_close, herald, heralding)
        await first_of(jetstream.failed, heralding, self._work(jetstream, roster, herald))
        raise ClusterError(jetstream.failed.result())

    async def _work(self, jetstream: JetStream, roster: Roster, herald: Herald) -> None:
        config, layout, metrics, stack = self._config, self._layout, self._metrics, self._stack
        await herald.connected.wait()  # The gateway makes its streams for its first client.
        header = format.Header(
            format.VERSION,
            self._planner.network.map_digest,
            config.map.path.name,
            self._settings.shards or 0,
            config.topics.position_topic,
        )
        shards = await found(jetstream, layout, roster, header, config.new_map)
        service = await self._service(jetstream, shards)
        board = Switchboard(jetstream, service, metrics)
        pump = Pump(service, board, config.limits, metrics)
        follower = Follower(jetstream, layout, roster.own_id, service, pump)
        post = Post(self._settings, jetstream, layout, service, pump, follower, metrics)
        online = encode(shell.online_status(config, self._planner), Encoding.JSON)

        def new_lead() -> Lead:
            return Lead(post, roster, herald, config.limits, shards, online)

        check = partial(check_map, jetstream, layout, header)
        worker = Worker(post, board, roster, herald, shards, new_lead, check)
        pumping = self._start(pump.run())
        stack.push_async_callback(_finish, jetstream, pump, pumping)
        self._start(follower.run())
        stack.push_async_callback(_leave, worker)
        serving = shell.serving(config, service, pump, board, metrics, lambda: worker.is_ready)
        await stack.enter_async_context(serving)
        await first_of(*self._tasks, worker.run())

    async def _service(self, jetstream: JetStream, shards: int) -> ClusterService:
        config, snapshot = self._config, await read_snapshot(jetstream, self._layout)
        store = ClusterStore(shards, snapshot)
        service = ClusterService(
            self._planner, config.topics, config.limits, self._metrics, store, snapshot.position
        )
        await asyncio.to_thread(service.start, time.time())
        log.info("ready", nodes=self._planner.network.roads.node_count, shards=shards)
        shell.tune_interpreter()
        return service

    def _start(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks.append(task)
        self._stack.push_async_callback(_cancel, task)
        return task


async def _leave(worker: Worker) -> None:
    """If the cluster does not answer, the seats move once their pins have run out."""
    log.info("stopping")
    with suppress(TimeoutError, ClusterError):
        await asyncio.wait_for(worker.leave(), _LEAVE_S)
    await worker.close()


async def _finish(jetstream: JetStream, pump: Pump, pumping: asyncio.Task[None]) -> None:
    jetstream.fail("the worker is stopping")  # The service's thread may be waiting for a write.
    pump.finish(0)
    await asyncio.wait([pumping])


async def _close(herald: Herald, heralding: asyncio.Task[None]) -> None:
    herald.close()
    if herald.online:
        await asyncio.wait([heralding], timeout=1)


async def _cancel(task: asyncio.Task[None]) -> None:
    task.cancel()
    await asyncio.gather(task, return_exceptions=True)
