"""Starts a daemon that is not part of a cluster, runs it until a signal, and shuts it down."""

import asyncio
import time
from contextlib import AsyncExitStack
from dataclasses import dataclass
from typing import Any

import structlog

from replanner_daemon.http.page.actions import TappedSession
from replanner_daemon.monitoring.metrics import Metrics
from replanner_daemon.monitoring.waits import waiting
from replanner_daemon.mqtt.embedded_broker import embedded_broker
from replanner_daemon.mqtt.publisher import BrokerError
from replanner_daemon.runtime import process
from replanner_daemon.runtime.config import Config
from replanner_daemon.runtime.learning import Learning
from replanner_daemon.runtime.map_changes import MapHooks
from replanner_daemon.runtime.service_loop import ServiceLoop
from replanner_daemon.service.service import Service
from replanner_daemon.store.learned import SumsFile
from replanner_daemon.store.sqlite import Store

_FLUSH_S = 4.0
"""On stopping, the time for finishing the work, and again for sending it."""

log = structlog.get_logger()


def run(config: Config) -> None:
    """Raises `InputError`, `StoreError` or `BrokerError`."""
    planner, digest = process.load_map(config)
    name = config.map.path.name
    store = Store(config.state_dir, planner.network.map_digest, name, config.new_map)
    try:
        log.info(process.KERNELS)
        metrics = Metrics()
        service = Service(planner, config.topics, config.limits, metrics, store)
        learning = Learning(SumsFile(config.state_dir), metrics) if config.learn else None
        with waiting("loading the kernels and the saved state"):
            if learning:
                asyncio.run(learning.start(planner))
            service.start(time.time())
        log.info("ready", nodes=planner.network.roads.node_count, state_dir=str(config.state_dir))
        del planner  # Or its map would outlive a change.
        process.tune_interpreter()
        asyncio.run(_serve(config, service, metrics, store, digest, learning))
    except BaseException:
        store.close(clean=False)
        raise
    store.close()
    log.info("stopped")


async def _serve(
    config: Config,
    service: Service,
    metrics: Metrics,
    store: Store,
    digest: str,
    learning: Learning | None,
) -> None:
    stop = process.stop_on_signals()
    async with AsyncExitStack() as stack:
        endpoint, embedded = config.broker, None
        client_id = config.client_id or store.client_id
        if endpoint is None:
            try:
                with waiting("starting the embedded broker"):
                    embedded = await stack.enter_async_context(
                        embedded_broker(config.listen, *config.login, first_client=client_id)
                    )
            except BrokerError:
                if stop.is_set():  # The broker got the signal too.
                    return
                raise
            endpoint = embedded.endpoint
        status = process.online_status(config, service.planner)
        session = TappedSession(endpoint, config.topics, client_id, status, metrics)
        # Our own child keeps the order, and loses nothing that QoS 1 would save.
        session.subscription_qos = 0 if embedded else config.subscription_qos
        session.was_away = not store.is_new
        sync = store.sync if config.fsync else None
        service_loop = ServiceLoop(service, session, config.limits, metrics, sync)
        session.on_new_session = service_loop.begin_session
        page = await stack.enter_async_context(
            process.serving(
                config,
                service,
                service_loop,
                session,
                metrics,
                lambda: session.online,
                digest,
                _MapHooks(config, service, store, session),
                learning,
            )
        )

        log.info("connecting", broker=str(endpoint))
        connecting, looping = (
            asyncio.create_task(session.run()),
            asyncio.create_task(service_loop.run()),
        )
        tasks: list[asyncio.Task[Any]] = [connecting, looping, asyncio.create_task(stop.wait())]
        try:
            ends = [*tasks, embedded.ended] if embedded else tasks
            await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
            log.info("stopping")
            page.close()
            if learning:
                learning.stop()
            service_loop.finish(_FLUSH_S)
            await asyncio.wait([looping])
            if learning:
                await learning.save()
            session.close()
            if session.online:
                await asyncio.wait([connecting], timeout=_FLUSH_S)
            for task in (looping, connecting):
                if task.done():
                    task.result()
            if embedded and embedded.ended.done() and not stop.is_set():
                raise BrokerError(f"the embedded broker stopped: {embedded.ended.result()}")
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)


@dataclass
class _MapHooks(MapHooks):
    config: Config
    service: Service
    store: Store
    session: TappedSession

    def during(self) -> None:
        self.store.change_map(self.service.planner.network.map_digest, self.service.all_traffic())

    async def after(self) -> None:
        self.session.set_status(process.online_status(self.config, self.service.planner))
