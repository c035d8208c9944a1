"""Puts the daemon together, runs it until it is told to stop, and takes it apart."""

import asyncio
import gc
import signal
import sys
import time
from contextlib import AsyncExitStack
from importlib import metadata
from typing import Any

import structlog

from replanner import Planner
from replanner_daemon import http
from replanner_daemon.config import Config
from replanner_daemon.metrics import Metrics
from replanner_daemon.mqtt.embedded import embedded_broker
from replanner_daemon.mqtt.link import BrokerError
from replanner_daemon.pump import Pump
from replanner_daemon.service.service import Service
from replanner_daemon.store.sqlite import Store
from replanner_daemon.web.access import HOW_TO_SET_A_TOKEN, Access
from replanner_daemon.web.actions import TappedLink
from replanner_daemon.web.page import Page
from replanner_daemon.wire import messages

_FLUSH_S = 4.0
"""On stopping, the time for finishing the work, and again for sending it."""
_SWITCH_INTERVAL_S = 0.0005
"""The event loop gives up the GIL at every socket call, and waits this long to have it back."""
_LAG_PROBE_S = 0.01

log = structlog.get_logger()


def run(config: Config) -> None:
    """Raises `InputError`, `StoreError` or `BrokerError`."""
    network = config.map.load(lambda step: log.info(step))
    car_parks = None
    if config.car_parks is not None:
        log.info("loading the car parks and footways")
        car_parks = config.map.load_car_parks(network, config.car_parks)
        log.info("car parks loaded", car_parks=len(car_parks.by_id))
    store = Store(config.state_dir, network.map_digest, config.map.path.name, config.new_map)
    try:
        log.info("getting the kernels ready; the first time, this takes up to a minute")
        metrics = Metrics()
        planner = Planner(network, config.settings, car_parks=car_parks)
        service = Service(planner, config.topics, config.limits, metrics, store)
        service.start(time.time())
        log.info("ready", nodes=network.roads.node_count, state_dir=str(config.state_dir))
        gc.freeze()  # A full collection over all that Numba has loaded would stall the loop.
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        asyncio.run(_serve(config, service, metrics, config.client_id or store.client_id))
    except BaseException:
        store.close(clean=False)
        raise
    store.close()
    log.info("stopped")


async def _serve(config: Config, service: Service, metrics: Metrics, client_id: str) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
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
        roads = service.planner.network.roads
        version, name = metadata.version("replanner"), config.map.path.name
        status = messages.Status("online", version, name, roads.node_count, roads.segment_count)
        link = TappedLink(endpoint, config.topics, client_id, status, metrics)
        # NATS keeps the order across topics only at QoS 0, and our own child loses nothing there.
        link.subscription_qos = 0 if embedded else config.subscription_qos
        pump = Pump(service, link, config.limits, metrics)
        page = Page(service, pump, link, metrics, name)
        app = http.make_app(metrics, lambda: link.online, _access(config), page.routes())
        await stack.enter_async_context(http.serving(app, config.http))

        linking, pumping = asyncio.create_task(link.run()), asyncio.create_task(pump.run())
        tasks: list[asyncio.Task[Any]] = [linking, pumping, asyncio.create_task(stop.wait())]
        tasks += [asyncio.create_task(_measure_lag(metrics)), asyncio.create_task(page.sweep())]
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


def _access(config: Config) -> Access:
    access = Access((config.http or http.DEFAULT_ADDRESS).is_loopback, config.http_token)
    if not access.on_loopback and access.token is None:
        log.warning(f"off loopback the map page is refused until you {HOW_TO_SET_A_TOKEN}")
    return access


async def _measure_lag(metrics: Metrics) -> None:
    while True:
        due = time.perf_counter() + _LAG_PROBE_S
        await asyncio.sleep(_LAG_PROBE_S)
        metrics.loop_lag.observe(max(time.perf_counter() - due, 0))
