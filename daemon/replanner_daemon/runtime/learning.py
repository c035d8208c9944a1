"""With `--learn`: adds what the fleet drives to the saved sums, and plans on the times they give.

The sums are read again for every round, so the workers of a cluster share them by the same steps.
"""

import asyncio
import random
import time
import zlib
from collections.abc import Callable
from functools import partial
from typing import Protocol, TypeVar

import structlog

from replanner import InputError, Planner, hosting
from replanner.learning.live import Learner
from replanner.learning.sums import Sums
from replanner.roads.attributes.typical import Typical
from replanner_daemon.monitoring.metrics import Metrics
from replanner_daemon.runtime.service_loop import ServiceLoop
from replanner_daemon.service.service import Service
from replanner_daemon.store.records import StoreError

T = TypeVar("T")

_LEAST_WAIT_S, _MOST_WAIT_S, _GROWTH = 2.0, 300.0, 1.2
"""Rounds come often while little is known. Each makes every trip be proven anew."""
_IDLE_SHARE = 20
"""After a round, the wait is at least this many times as long as it took."""
_TRIES = 4

log = structlog.get_logger()


class SumsStore(Protocol):
    name: str

    async def read(self) -> bytes | None: ...

    async def write(self, sums: bytes) -> bool:
        """False if another worker has written since the last `read`."""


class Learning:
    def __init__(self, store: SumsStore, metrics: Metrics) -> None:
        self._store, self._metrics = store, metrics
        self._learner: Learner | None = None
        self._fitted: int | None = None
        """The checksum of the sums that the planner in service has the times of."""
        self._wait_s, self._rest_s = _LEAST_WAIT_S, 0.0
        self._turn, self._is_stopped = asyncio.Lock(), False

    async def start(self, planner: Planner) -> None:
        """Before the service starts. Raises `StoreError`."""
        self._learner, self._fitted = await self.prepare(planner)

    async def prepare(self, planner: Planner) -> tuple[Learner, int | None]:
        """Give a planner that is not in service yet all that is known. Raises `StoreError`."""
        learner = await asyncio.to_thread(Learner, planner)
        if (saved := await self._save()) is not None:
            hosting.replace_typical(planner, await self._fit(learner, saved))
        return learner, None if saved is None else zlib.crc32(saved)

    async def change_to(self, prepared: tuple[Learner, int | None]) -> None:
        """The planner that was prepared is now in service."""
        await self.save()
        self._learner, self._fitted = prepared

    def stop(self) -> None:
        """Before the service's thread ends. After this it only saves."""
        self._is_stopped = True

    async def save(self) -> None:
        try:
            await self._save()
        except StoreError as error:
            log.error("what was learned lately is not saved", cause=str(error))

    async def run(self, service: Service, service_loop: ServiceLoop) -> None:
        while True:
            await asyncio.sleep(max(self._wait_s, self._rest_s) * random.uniform(0.8, 1))
            await self._round(service, service_loop)

    async def _round(self, service: Service, service_loop: ServiceLoop) -> None:
        began = time.perf_counter()
        try:
            # Cancelled in the middle of saving, it would lose the news or count it twice.
            saved, learner = await asyncio.shield(self._save()), self._learner
            if learner and saved is not None and zlib.crc32(saved) != self._fitted:
                typical = await self._fit(learner, saved)
                if not self._is_stopped:
                    await service_loop.call(partial(_use, service, learner, typical))
                self._fitted = zlib.crc32(saved) if learner is self._learner else self._fitted
        except StoreError as error:
            log.error("what was learned lately is not saved", cause=str(error))
            self._wait_s = min(2 * self._wait_s, _MOST_WAIT_S)
        except Exception:
            log.exception("a round of learning failed")
            self._wait_s = _MOST_WAIT_S
        self._rest_s = _IDLE_SHARE * (time.perf_counter() - began)

    async def _save(self) -> bytes | None:
        """Returns the sums as they are stored. News that cannot be stored waits for next time."""
        async with self._turn:
            if learner := self._learner:
                news = await asyncio.to_thread(learner.take_news)
                if len(news.cells):
                    return await self._add(learner, news)
            return await self._store.read()

    async def _add(self, learner: Learner, news: Sums) -> bytes | None:
        is_saved = False
        try:
            for _ in range(_TRIES):
                saved = await self._store.read()
                sums = await self._off_the_loop(partial(learner.added, saved, news, time.time()))
                if is_saved := await self._store.write(sums):
                    return sums
            return saved
        finally:
            if not is_saved:
                learner.give_back(news)

    async def _fit(self, learner: Learner, saved: bytes) -> Typical:
        typical, driven_s = await self._off_the_loop(partial(learner.typical, saved))
        self._metrics.learned.set(driven_s)
        self._wait_s = min(self._wait_s * _GROWTH, _MOST_WAIT_S)
        return typical

    async def _off_the_loop(self, work: Callable[[], T]) -> T:
        try:
            return await asyncio.to_thread(work)
        except InputError as error:
            advice = "restore a backup, upgrade, or remove it to learn anew"
            raise StoreError(f"cannot use {self._store.name} ({error}): {advice}") from None


def _use(service: Service, learner: Learner, typical: Typical) -> None:
    if service.planner.network is learner.network:
        hosting.replace_typical(service.planner, typical)
