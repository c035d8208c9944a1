"""Puts the daemon together, runs it until it is told to stop, and takes it apart."""

import asyncio
import time
from contextlib import AsyncExitStack
from typing import Any

import structlog

from replanner import Planner
from replanner.warmup import warm_up
from replanner_daemon import shell
from replanner_daemon.cluster import run as cluster
from replanner_daemon.config import Config
from replanner_daemon.metrics import Metrics
from replanner_daemon.mqtt.embedded import embedded_broker
from replanner_daemon.mqtt.sender import BrokerError
from replanner_daemon.pump import Pump
from replanner_daemon.service.service import Service
from replanner_daemon.store.sqlite import Store
from replanner_daemon.web.actions import TappedLink

_FLUSH_S = 4.0
"""On stopping, the time for finishing the work, and again for sending it."""
_COMPILING = "getting the kernels ready; the first time, this takes up to a minute"

log = structlog.get_logger()


def run(config: Config) -> None:
    """Raises `InputError`, `StoreError` or `BrokerError`."""
    network = config.map.load(lambda step: log.info(step))
    car_parks = None
    if config.car_parks is not None:
        log.info("loading the car parks and footways")
        car_parks = config.map.load_car_parks(network, config.car_parks)
        log.info("car parks loaded", car_parks=len(car_parks.by_id))
    if config.cluster is not None:
        log.info(_COMPILING)
        warm_up(with_parking=car_parks is not None)
        planner = Planner(network, config.settings, car_parks=car_parks)
        asyncio.run(cluster.serve(config, config.cluster, planner))
        log.info("stopped")
        return
    store = Store(config.state_dir, network.map_digest, config.map.path.name, config.new_map)
    try:
        log.info(_COMPILING)
        metrics = Metrics()
        planner = Planner(network, config.settings, car_parks=car_parks)
        service = Service(planner, config.topics, config.limits, metrics, store)
        service.start(time.time())
        log.info("ready", nodes=network.roads.node_count, state_dir=str(config.state_dir))
        shell.tune_interpreter()
        asyncio.run(_serve(config, service, metrics, store))
    except BaseException:
        store.close(clean=False)
        raise
    store.close()
    log.info("stopped")


async def _serve(config: Config, service: Service, metrics: Metrics, store: Store) -> None:
    stop = shell.stop_on_signals()
    async with AsyncExitStack() as stack:
        endpoint, embedded = config.broker, None
        if endpoint is None:
            try:
                embedded = await stack.enter_async_context(
                    embedded_broker(config.listen, *config.login)
                )
            except BrokerError:
                if stop.is_set():  # The broker got the signal too.
                    return
                raise
            endpoint = embedded.endpoint
        status = shell.online_status(config, service.planner)
        client_id = config.client_id or store.client_id
        link = TappedLink(endpoint, config.topics, client_id, status, metrics)
        # NATS keeps the order across topics only at QoS 0, and our own child loses nothing there.
        link.subscription_qos = 0 if embedded else config.subscription_qos
        link.was_away = not store.is_new
        pump = Pump(service, link, config.limits, metrics)
        link.on_new_session = pump.begin_session
        page = await stack.enter_async_context(
            shell.serving(config, service, pump, link, metrics, lambda: link.online)
        )

        linking, pumping = asyncio.create_task(link.run()), asyncio.create_task(pump.run())
        tasks: list[asyncio.Task[Any]] = [linking, pumping, asyncio.create_task(stop.wait())]
        try:
            ends = [*tasks, embedded.ended] if embedded else tasks
            await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
            log.info("stopping")
            page.close()
            pump.finish(_FLUSH_S)
            await asyncio.wait([pumping])
            link.close()
            if link.online:
                await asyncio.wait([linking], timeout=_FLUSH_S)
            for task in (pumping, linking):
                if task.done():
                    task.result()
            if embedded and embedded.ended.done() and not stop.is_set():
                raise BrokerError(f"the embedded broker stopped: {embedded.ended.result()}")
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
