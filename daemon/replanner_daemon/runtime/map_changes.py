"""On SIGHUP, reads the map and its typical times beside those in service, and moves the fleet."""

import asyncio
import gc
import signal
import time
from collections.abc import Callable

import numpy as np
import structlog

from replanner import InputError, Network, Planner, hosting
from replanner.roads.lookup import UNKNOWN
from replanner_daemon.monitoring.metrics import Metrics
from replanner_daemon.runtime import map_loading, signals
from replanner_daemon.runtime.config import Config
from replanner_daemon.runtime.learning import Learning
from replanner_daemon.runtime.map_loading import LoadedMap
from replanner_daemon.runtime.service_loop import ServiceLoop
from replanner_daemon.service.new_map import Traffic
from replanner_daemon.service.service import Service
from replanner_daemon.store.records import StoreError

_LEAST_SHARED = 0.5
"""A map with less of the old one's nodes is taken for the wrong file, or for half a copy."""
_NODES_COMPARED = 10_000
_LOOK_EVERY_S = 0.05

log = structlog.get_logger()


class MapHooks:
    """What a change of map means beyond the service. By default, nothing."""

    async def before(self, network: Network) -> None:
        """The map is ready. Raising `InputError` leaves the old one in service."""

    def during(self) -> None:
        """On the service's thread, right after it has taken the new planner."""

    async def after(self) -> None:
        """The service plans on the new map, and is moving its vehicles there."""


class MapChanges:
    def __init__(
        self,
        config: Config,
        digest: str,
        service: Service,
        service_loop: ServiceLoop,
        metrics: Metrics,
        hooks: MapHooks,
        on_planner: Callable[[], None],
        learning: Learning | None,
    ) -> None:
        """`digest` is that of the `LoadedMap` in service. `on_planner` is told of each new one."""
        self._config, self._digest, self._metrics = config, digest, metrics
        self._service, self._service_loop = service, service_loop
        self._hooks, self._on_planner, self._learning = hooks, on_planner, learning

    async def run(self) -> None:
        """A signal that comes during a change has the map read once more after it."""
        asked = asyncio.Event()
        if hasattr(signal, "SIGHUP"):
            asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, asked.set)
        if signals.hangups:
            asked.set()
        try:
            while await asked.wait():
                asked.clear()
                self._metrics.map_changes.labels(await self._change()).inc()
                await self._free_the_other_map()
        finally:
            signals.end_children()

    async def _change(self) -> str:
        service, path = self._service, str(self._config.map.path)
        log.info("reading the map again", map=path)
        try:
            loaded = await asyncio.to_thread(
                map_loading.apart, self._config.map, self._config.car_parks
            )
            if loaded.digest == self._digest:
                log.info("the map has not changed", map=path)
                return "unchanged"
            traffic = await self._service_loop.call(lambda: Traffic.of(service.planner))
            planner = await asyncio.to_thread(self._planner, loaded, traffic)
            if learning := self._learning:
                prepared = await learning.prepare(planner)
                await asyncio.to_thread(planner.settle, time.time())
            await self._hooks.before(loaded.network)
        except (InputError, StoreError) as error:
            log.error("the old map stays in service", cause=str(error))
            return "failed"
        except Exception:
            log.exception("the old map stays in service", cause="a defect, or too little memory")
            return "failed"
        lost = await self._service_loop.in_place_of_a_step(lambda: self._take(planner))
        self._digest = loaded.digest
        self._on_planner()
        await self._hooks.after()
        if learning:
            await learning.change_to(prepared)
        while service.vehicles.unmoved:  # noqa: ASYNC110 (another thread empties it)
            await asyncio.sleep(_LOOK_EVERY_S)
        nodes = loaded.network.roads.node_count
        log.info("the new map is in service", map=path, nodes=nodes, reports_with_no_road=lost)
        return "changed"

    def _planner(self, loaded: LoadedMap, traffic: Traffic) -> Planner:
        ids = traffic.network.roads.node_ids
        sample = ids[:: 1 + len(ids) // _NODES_COMPARED].tolist()
        shared = np.mean(loaded.network.lookup.nodes(sample) != UNKNOWN)
        if shared < _LEAST_SHARED and not self._config.new_map:
            words = f"it has only {shared:.0%} of the old map's nodes; --new-map would take it"
            raise InputError("bad_map", f"{self._config.map.path}: {words}")
        planner = loaded.planner(self._config.map, self._config.settings, self._config.learn)
        hosting.prepare_snapping(planner)
        traffic.give_to(planner, time.time())
        return planner

    def _take(self, planner: Planner) -> int:
        lost = self._service.change_map(planner, time.time())
        self._hooks.during()
        return lost

    async def _free_the_other_map(self) -> None:
        """A planner's parts refer to each other, and the first one was frozen at the start."""
        await asyncio.sleep(_LOOK_EVERY_S)
        gc.unfreeze()
        gc.collect()
