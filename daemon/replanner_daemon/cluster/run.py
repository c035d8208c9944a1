"""Puts a worker together, runs it until it is told to stop, and takes it apart."""

import asyncio
import time
from collections.abc import Coroutine
from contextlib import AsyncExitStack, suppress
from functools import partial
from typing import Any

import structlog

from replanner import Network, hosting
from replanner.warmup import warm_up
from replanner_daemon.cluster import format
from replanner_daemon.cluster.answer_router import AnswerRouter
from replanner_daemon.cluster.bootstrap import bootstrap
from replanner_daemon.cluster.gateway.publishers import StatusPublisher
from replanner_daemon.cluster.jetstream.client import ClusterError, JetStream, connected
from replanner_daemon.cluster.layout import Layout
from replanner_daemon.cluster.leases.coordinator import Coordinator
from replanner_daemon.cluster.leases.lease import WorkerContext
from replanner_daemon.cluster.maps import Maps
from replanner_daemon.cluster.membership import Membership
from replanner_daemon.cluster.planning.inputs import TrafficFollower
from replanner_daemon.cluster.planning.learned import SumsLog
from replanner_daemon.cluster.planning.service import ClusterService
from replanner_daemon.cluster.planning.store import ClusterStore
from replanner_daemon.cluster.settings import ClusterSettings
from replanner_daemon.cluster.tasks import first_of
from replanner_daemon.cluster.worker import Worker
from replanner_daemon.monitoring.metrics import Metrics
from replanner_daemon.monitoring.waits import waiting
from replanner_daemon.runtime import process
from replanner_daemon.runtime.config import Config
from replanner_daemon.runtime.learning import Learning
from replanner_daemon.runtime.map_changes import MapHooks
from replanner_daemon.runtime.service_loop import ServiceLoop
from replanner_daemon.wire.codec import Encoding, encode

_LEAVE_S = 6.0

log = structlog.get_logger()


def run(config: Config, settings: ClusterSettings) -> None:
    """Raises `InputError`, `ClusterError` or `BrokerError`."""
    asyncio.run(_Assembly(config, settings).serve())
    log.info("stopped")


class _Assembly:
    """Starts the parts of a worker. They outlive `_run`, and the exit stack stops them."""

    def __init__(self, config: Config, settings: ClusterSettings) -> None:
        planner, self._digest = process.load_map(config)
        log.info(process.KERNELS)
        warm_up(with_parking=hosting.has_car_parks(planner))
        self._planners = [planner]
        """The service takes it from here, so that a change of map can free it."""
        self._config, self._settings, self._stack = config, settings, AsyncExitStack()
        self._layout, self._metrics = Layout(config.topics), Metrics()
        self._tasks: list[asyncio.Future[Any]] = []

    async def serve(self) -> None:
        stop = process.stop_on_signals()
        async with self._stack:
            await first_of(stop.wait(), self._run())

    async def _run(self) -> None:
        with waiting("connecting to the cluster"):
            jetstream = await self._stack.enter_async_context(connected(self._settings))
        membership = Membership(jetstream, self._layout)
        name = f"{self._layout.name}-{membership.own_id}"
        status_publisher = StatusPublisher(
            jetstream, self._settings.gateways, name, self._config.topics, self._metrics
        )
        publishing = self._start(status_publisher.run())
        self._stack.push_async_callback(_close, status_publisher, publishing)
        await first_of(
            jetstream.failed, publishing, self._work(jetstream, membership, status_publisher)
        )
        raise ClusterError(jetstream.failed.result())

    async def _work(
        self, jetstream: JetStream, membership: Membership, status_publisher: StatusPublisher
    ) -> None:
        config, layout, metrics, stack = self._config, self._layout, self._metrics, self._stack
        # The gateway makes its streams for its first client.
        with waiting("connecting to the cluster's MQTT listener"):
            await status_publisher.connected.wait()
        own = format.Header(
            format.VERSION,
            self._planners[0].network.map_digest,
            config.map.path.name,
            self._settings.shards or 0,
            config.topics.position_topic,
            config.topics.position_id,
        )
        with waiting("joining the cluster"):
            header = await bootstrap(jetstream, layout, membership, own, config.new_map)
            maps, shards = Maps(jetstream, layout, membership, own, header), header.shards
            learning = Learning(SumsLog(jetstream, layout), metrics) if config.learn else None
            if learning:
                await learning.start(self._planners[0])
            service = await self._service(jetstream, shards, await maps.snapshot())
        router = AnswerRouter(jetstream, service, metrics)
        service_loop = ServiceLoop(service, router, config.limits, metrics)
        follower = TrafficFollower(
            jetstream, layout, membership.own_id, maps, service, service_loop
        )
        context = WorkerContext(
            self._settings, jetstream, layout, maps, service, service_loop, follower, metrics
        )

        def new_coordinator() -> Coordinator:
            online = encode(process.online_status(config, service.planner), Encoding.JSON)
            return Coordinator(context, membership, status_publisher, config.limits, shards, online)

        worker = Worker(context, router, membership, status_publisher, shards, new_coordinator)
        looping = self._start(service_loop.run())
        stack.push_async_callback(_finish, jetstream, service_loop, looping)
        self._start(follower.run())
        if service.planner.settings.probes:
            self._start(service.visits.run(jetstream, layout, membership.own_id))
        if learning:
            stack.push_async_callback(_save, learning)
        stack.push_async_callback(_leave, worker)
        serving = process.serving(
            config,
            service,
            service_loop,
            router,
            metrics,
            lambda: worker.is_ready,
            self._digest,
            _MapChange(context, worker, config.map.path.name),
            learning,
        )
        await stack.enter_async_context(serving)
        await first_of(*self._tasks, worker.run())

    async def _service(
        self, jetstream: JetStream, shards: int, snapshot: format.Snapshot
    ) -> ClusterService:
        config = self._config
        store = ClusterStore(jetstream, self._layout, shards)
        service = ClusterService(
            self._planners.pop(), config.topics, config.limits, self._metrics, store
        )

        def start() -> None:
            service.start(time.time())
            service.skip_to(snapshot)

        await asyncio.to_thread(start)
        log.info("ready", nodes=service.planner.network.roads.node_count, shards=shards)
        process.tune_interpreter()
        return service

    def _start(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks.append(task)
        self._stack.push_async_callback(_cancel, task)
        return task


class _MapChange(MapHooks):
    """A worker changes maps with no shard in hand, and then takes its own over again."""

    def __init__(self, context: WorkerContext, worker: Worker, map_name: str) -> None:
        self._context, self._worker, self._map_name = context, worker, map_name

    async def before(self, network: Network) -> None:
        await self._context.maps.change_to(format.Map(network.map_digest, self._map_name))
        await self._worker.pause()
        self._context.service.last_network = self._context.service.planner.network

    async def after(self) -> None:
        await self._worker.resume()
        service = self._context.service
        await self._context.service_loop.call(partial(setattr, service, "last_network", None))


async def _leave(worker: Worker) -> None:
    """Give up the leases. If the cluster does not answer, they move once their pins expire."""
    log.info("stopping")
    with suppress(TimeoutError, ClusterError):
        await asyncio.wait_for(worker.leave(), _LEAVE_S)
    await worker.close()


async def _save(learning: Learning) -> None:
    with suppress(TimeoutError, ClusterError):
        await asyncio.wait_for(learning.save(), _LEAVE_S)


async def _finish(
    jetstream: JetStream, service_loop: ServiceLoop, looping: asyncio.Task[None]
) -> None:
    jetstream.fail("the worker is stopping")  # The service's thread may be waiting for a write.
    service_loop.finish(0)
    await asyncio.wait([looping])


async def _close(status_publisher: StatusPublisher, publishing: asyncio.Task[None]) -> None:
    status_publisher.close()
    if status_publisher.online:
        await asyncio.wait([publishing], timeout=1)


async def _cancel(task: asyncio.Task[None]) -> None:
    task.cancel()
    await asyncio.gather(task, return_exceptions=True)
