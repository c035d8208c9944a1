"""Moves messages between the link, on the event loop, and the service, on a thread of its own."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from replanner import InputError
from replanner_daemon.metrics import Metrics
from replanner_daemon.mqtt.link import Link
from replanner_daemon.service.inbox import Inbox
from replanner_daemon.service.limits import Limits
from replanner_daemon.service.service import Service, check_size
from replanner_daemon.wire.topics import Incoming

T = TypeVar("T")

_MOST_WAITING = 20_000
"""With this many messages waiting for the broker, planning waits too."""
_TICK_S = 0.5
"""How often an idle service saves positions and lets vehicles expire."""


class Pump:
    def __init__(self, service: Service, link: Link, limits: Limits, metrics: Metrics) -> None:
        self._service, self._link, self._limits, self._metrics = service, link, limits, metrics
        self._inbox = Inbox(limits.max_inbox_bytes)
        self._thread = ThreadPoolExecutor(1, "planner")
        self._wake = asyncio.Event()
        self._resend = False
        self._deadline: float | None = None
        link.on_message, link.on_connect, link.on_progress = (
            self.put,
            self._connected,
            self._wake.set,
        )
        metrics.inbox.set_function(lambda: len(self._inbox))
        metrics.outbox.set_function(lambda: link.waiting)

    def put(self, message: Incoming) -> None:
        merged = self._inbox.merged
        try:
            check_size(message, self._limits)
            if not self._inbox.put(message):
                raise InputError(
                    "overloaded", "too much is waiting (max_inbox_bytes): send it again"
                )
        except InputError as error:
            refusal = self._service.refuser.refuse(message, error)
            if self._link.waiting < 2 * _MOST_WAITING:  # Beyond that it is only counted and logged.
                self._link.send([refusal])
        if self._inbox.merged > merged:
            self._metrics.merged_positions.inc()
        self._wake.set()

    async def call(self, function: Callable[[], T]) -> T:
        """Run a function on the service's thread, between two steps."""
        return await asyncio.get_running_loop().run_in_executor(self._thread, function)

    def finish(self, within_s: float) -> None:
        """Have `run` return once all that has arrived is answered, or when the time is up."""
        self._deadline = time.monotonic() + within_s
        self._wake.set()

    async def run(self) -> None:
        service, loop = self._service, asyncio.get_running_loop()
        try:
            while self._deadline is None or (
                self._has_work() and time.monotonic() < self._deadline
            ):
                self._wake.clear()
                if not self._has_work() or self._link.waiting >= _MOST_WAITING:
                    until_expiry_s = service.planner.next_expiry - time.time()
                    timer = loop.call_later(
                        max(min(until_expiry_s, _TICK_S), 0.005), self._wake.set
                    )
                    await self._wake.wait()
                    timer.cancel()
                if self._link.waiting < _MOST_WAITING:
                    await self._step()
            await self.call(lambda: service.save(time.time()))
        finally:
            self._thread.shutdown()

    def _has_work(self) -> bool:
        return bool(self._inbox) or self._resend or self._service.busy

    async def _step(self) -> None:
        service = self._service
        if self._resend:
            self._resend = False
            await self.call(service.resend)
        batch = [] if service.syncing else self._inbox.take()
        self._link.send(await self.call(lambda: service.step(batch, time.time())))

    def _connected(self) -> None:
        self._resend = True
        self._wake.set()
