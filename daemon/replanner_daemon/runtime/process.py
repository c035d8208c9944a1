"""The parts of start-up that a standalone daemon and a cluster worker have in common."""

import asyncio
import gc
import signal
import sys
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from importlib import metadata

import structlog

from replanner import Planner
from replanner_daemon.http import server
from replanner_daemon.http.access import HOW_TO_SET_A_TOKEN, Access
from replanner_daemon.http.page.actions import EventSink
from replanner_daemon.http.page.handlers import Page
from replanner_daemon.monitoring.metrics import Metrics
from replanner_daemon.runtime import map_loading
from replanner_daemon.runtime.config import Config
from replanner_daemon.runtime.learning import Learning
from replanner_daemon.runtime.map_changes import MapChanges, MapHooks
from replanner_daemon.runtime.service_loop import ServiceLoop
from replanner_daemon.service.service import Service
from replanner_daemon.wire import messages

KERNELS = "getting the kernels ready; the first time, this takes up to a minute"
_SWITCH_INTERVAL_S = 0.0005
"""The event loop gives up the GIL at every socket call, and waits this long to have it back."""
_LAG_PROBE_S = 0.01

log = structlog.get_logger()


def load_map(config: Config) -> tuple[Planner, str]:
    """With the digest of all its files."""
    loaded = map_loading.at_start(config.map, config.car_parks)
    return loaded.planner(config.map, config.settings, config.learn), loaded.digest


def tune_interpreter() -> None:
    gc.freeze()  # A full collection over all that Numba has loaded would stall the loop.
    sys.setswitchinterval(_SWITCH_INTERVAL_S)


def stop_on_signals() -> asyncio.Event:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


def online_status(config: Config, planner: Planner) -> messages.Status:
    roads, version = planner.network.roads, metadata.version("replanner")
    name = config.map.path.name
    return messages.Status("online", version, name, roads.node_count, roads.segment_count)


@asynccontextmanager
async def serving(
    config: Config,
    service: Service,
    service_loop: ServiceLoop,
    sink: EventSink,
    metrics: Metrics,
    is_ready: Callable[[], bool],
    map_digest: str,
    map_hooks: MapHooks,
    learning: Learning | None,
) -> AsyncIterator[Page]:
    """The map page, metrics, health, changes of map, and learning.

    `map_digest` is from `load_map`.
    """
    page = Page(service, service_loop, sink, metrics, config.map.path.name)
    app = server.make_app(metrics, is_ready, _access(config), page.routes())
    async with server.serving(app, config.http):
        map_changes = MapChanges(
            config,
            map_digest,
            service,
            service_loop,
            metrics,
            map_hooks,
            page.show_new_map,
            learning,
        )
        work = [_measure_lag(metrics), page.sweep(), map_changes.run()]
        work += [learning.run(service, service_loop)] if learning else []
        tasks = [asyncio.create_task(each) for each in work]
        try:
            yield page
        finally:
            page.close()
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)


def _access(config: Config) -> Access:
    access = Access((config.http or server.DEFAULT_ADDRESS).is_loopback, config.http_token)
    if not access.on_loopback and access.token is None:
        log.warning(f"off loopback the map page is refused until you {HOW_TO_SET_A_TOKEN}")
    return access


async def _measure_lag(metrics: Metrics) -> None:
    while True:
        due = time.perf_counter() + _LAG_PROBE_S
        await asyncio.sleep(_LAG_PROBE_S)
        metrics.loop_lag.observe(max(time.perf_counter() - due, 0))
