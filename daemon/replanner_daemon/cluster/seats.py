"""A seat is what one worker holds at a time: a shard, or the lead."""

import asyncio
import random
from collections import deque
from collections.abc import Coroutine
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import msgspec
import structlog

from replanner_daemon.cluster.founding import damaged
from replanner_daemon.cluster.inputs import Follower, is_copied, read
from replanner_daemon.cluster.jetstream import JetStream
from replanner_daemon.cluster.layout import Layout
from replanner_daemon.cluster.log import FencedError, Log
from replanner_daemon.cluster.ordering import Ordering
from replanner_daemon.cluster.outlets import Outlet
from replanner_daemon.cluster.reading import Delivery, Pinned
from replanner_daemon.cluster.service import ClusterService
from replanner_daemon.cluster.settings import ClusterSettings
from replanner_daemon.cluster.store import Ledger
from replanner_daemon.metrics import Metrics
from replanner_daemon.pump import Pump
from replanner_daemon.wire.topics import Incoming, Kind, Receipt

_TICK_S = 0.1
_FLUSH_S = 2.0
_MOST_SKIPPED = 500
"""Deliveries in a row that give the service nothing. More could fill the consumer's window."""

log = structlog.get_logger()


@dataclass(frozen=True)
class Post:
    """What the seats of a worker share."""

    settings: ClusterSettings
    jetstream: JetStream
    layout: Layout
    service: ClusterService
    pump: Pump
    follower: Follower
    metrics: Metrics


async def first_of(*works: Coroutine[Any, Any, object] | asyncio.Future[Any]) -> None:
    """Until one ends, and raise what it did. The coroutines are then cancelled, futures not."""
    own = [asyncio.create_task(work) for work in works if not isinstance(work, asyncio.Future)]
    given = [work for work in works if isinstance(work, asyncio.Future)]
    try:
        done, _ = await asyncio.wait([*own, *given], return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in own:
            task.cancel()
        await asyncio.gather(*own, return_exceptions=True)
    for future in done:
        future.result()


class Seat:
    """Held once. The pin says whose turn it is, and the log proves it with every write."""

    def __init__(self, post: Post, name: str) -> None:
        self.name, self._post = name, post
        jetstream, layout = post.jetstream, post.layout
        self.ledger = Ledger(Log(jetstream, layout.state, layout.log(name)))
        gateways = random.sample(post.settings.gateways, len(post.settings.gateways))
        self.outlet = Outlet(
            jetstream, gateways, f"{layout.name}-{name}", self.ledger.log.append, post.metrics
        )
        self.is_held = False
        self.ended = asyncio.Event()
        self._reader = Pinned(jetstream, layout.input, layout.seat_consumer(name)["durable_name"])
        self._leaving = asyncio.Event()

    def leave(self) -> None:
        self._leaving.set()

    async def run(self) -> None:
        """Until it is left, or lost to another worker."""
        reading = asyncio.create_task(self._reader.run())
        try:
            await first_of(reading, self._leaving.wait(), self._take())
            if not self._leaving.is_set():
                await self._hold(reading)
        finally:
            reading.cancel()
            await asyncio.wait([reading])
        await self._reader.unpin()

    async def _take(self) -> None:
        post = self._post
        while not self._reader.is_pinned:  # The pin comes only with a message.
            await post.jetstream.tell(post.layout.tick(self.name))
            await asyncio.sleep(_TICK_S)
        try:
            await self.ledger.take_over()
        except msgspec.MsgspecError as error:
            raise damaged(post.layout, error) from None
        await post.follower.catch_up()

    async def _hold(self, reading: asyncio.Task[None]) -> None:
        self._reader.start(self.ledger.stored.position)
        sending = asyncio.create_task(self.outlet.run())
        try:
            await first_of(reading, sending, self._may_leave(), self._serve())
            if self._leaving.is_set():
                with suppress(TimeoutError):
                    async with asyncio.timeout(_FLUSH_S):
                        await first_of(sending, self._finish())
        except FencedError:
            pass
        finally:
            self.is_held = self.ledger.is_open = False
            self.ended.set()
            sending.cancel()
            await asyncio.gather(sending, return_exceptions=True)
        await self._release()
        log.info("seat left" if self._leaving.is_set() else "seat lost", seat=self.name)

    async def _may_leave(self) -> None:
        await self._leaving.wait()

    async def _serve(self) -> None:
        """Returns, or raises `FencedError`, if the seat is lost."""
        raise NotImplementedError

    async def _finish(self) -> None:
        """Nothing is lost without it, but errors that are stored as answered."""
        await self.outlet.confirm()

    async def _release(self) -> None:
        """After the last answer."""


class Shard(Seat):
    def __init__(self, post: Post, name: str) -> None:
        super().__init__(post, name)
        self._unacknowledged: deque[Delivery] = deque()
        self._ordering = Ordering()
        self._progress = asyncio.Event()

    async def stored(self, position: int) -> None:
        """Until its messages up to a sync are stored, or it is lost."""
        while self.ledger.is_open and self.ledger.stored.position < position:
            self._progress.clear()
            await self._progress.wait()

    async def _serve(self) -> None:
        post, ledger = self._post, self.ledger
        try:
            records = await asyncio.to_thread(ledger.records)
        except msgspec.MsgspecError as error:
            raise damaged(post.layout, error) from None
        self.is_held = True
        await post.pump.call(partial(post.service.adopt, int(self.name), ledger, records))
        await post.pump.feed([])
        log.info("seat taken", seat=self.name, vehicles=len(records))
        del records
        await first_of(self._feed(), self._acknowledge(), self.outlet.keep_retained())

    async def _feed(self) -> None:
        post, skipped = self._post, 0
        while True:
            messages: list[Incoming] = []
            for delivery in await self._reader.take():
                found = self._messages(delivery)
                skipped = 0 if found else skipped + 1
                if skipped >= _MOST_SKIPPED:
                    found, skipped = [self._mark(delivery)], 0
                if found:
                    messages += found
                    self._unacknowledged.append(delivery)
            asking = [m.receipt for m in messages if m.kind in (Kind.REQUEST, Kind.STOPS)]
            await post.follower.reach(max((r.position for r in asking if r), default=0))
            await post.pump.feed(messages)

    def _messages(self, delivery: Delivery) -> list[Incoming]:
        layout = self._post.layout
        kind, sender = layout.meaning(delivery.subject) or (Kind.SYNC, "")
        if (message := read(layout, delivery, self.ledger)) is None:
            if kind.is_from_vehicle:
                self._ordering.announce(sender, delivery.time)
            return []
        if kind is Kind.SYNC:
            mark = self._mark(delivery)
            return [*self._ordering.expire(mark), mark]
        return self._ordering.admit(message, is_copied(delivery) and kind is not Kind.TRACKER)

    def _mark(self, delivery: Delivery) -> Incoming:
        receipt = Receipt(self.ledger, delivery.position, True)
        return Incoming(Kind.PARKING, "", b"", delivery.time, receipt=receipt)

    async def _acknowledge(self) -> None:
        ledger, waiting = self.ledger, self._unacknowledged
        while ledger.is_open:
            await ledger.changed.wait()
            ledger.changed.clear()
            self._progress.set()
            last = None
            while waiting and waiting[0].position <= ledger.stored.position:
                last = waiting.popleft()
            if last is not None:
                await self._reader.acknowledge(last)

    async def _finish(self) -> None:
        await self._release()
        await super()._finish()

    async def _release(self) -> None:
        def release() -> None:
            self.ledger.is_open = False
            self._post.service.release(int(self.name))

        await self._post.pump.call(release)
        self._progress.set()
