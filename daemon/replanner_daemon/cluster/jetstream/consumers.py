"""Reads a stream in order, with no message missed and none delivered twice.

A consumer numbers its deliveries. If a number is skipped, that delivery was lost on the way or went
to another worker, and the reader starts again from the last position that it is sure of.
"""

import asyncio
import secrets
import time
from contextlib import suppress
from typing import NamedTuple

import msgspec
import nats.errors
from nats.aio.msg import Msg
from nats.aio.subscription import Subscription

from replanner_daemon.cluster.jetstream.client import JetStream
from replanner_daemon.cluster.layout import GROUP, SECOND

_BATCH, _LEAST_BYTES = 500, 2**23
_PULL_S, _LATE_S, _PAUSE_S = 1.0, 0.5, 0.1
_ENDED, _NOT_PINNED = ("404", "408", "409"), "423"
_MOST_SILENCES = 2
_UNUSED_S = 15


class Delivery(NamedTuple):
    subject: str
    payload: bytes
    headers: dict[str, str]
    position: int
    number: int
    time: float
    ack: str
    """Publishing to this subject acknowledges the delivery and all before it."""


class _Puller:
    """Keeps one pull request open on a consumer."""

    def __init__(self, jetstream: JetStream) -> None:
        self.silences = 0
        """Requests in a row that the consumer has not answered."""
        self.pin: str | None = None
        self._jetstream = jetstream
        self._subscription: Subscription | None = None
        self._arrived: list[Msg] = []
        self._news = asyncio.Event()
        self._inbox = self._subject = ""
        self._requests = self._expected = 0
        self._due = 0.0

    async def open(self, stream: str, consumer: str) -> None:
        """Subscribe to a new inbox, so that nothing arrives that was meant for earlier requests."""
        await self.close()
        arrived: list[Msg] = []
        self._arrived = arrived

        async def hear(message: Msg) -> None:
            arrived.append(message)
            self._news.set()

        client = self._jetstream.client
        self._inbox, self._expected, self.silences = client.new_inbox(), 0, 0
        self._subject = f"$JS.API.CONSUMER.MSG.NEXT.{stream}.{consumer}"
        with suppress(nats.errors.Error):
            self._subscription = await client.subscribe(
                f"{self._inbox}.*", cb=hear, pending_bytes_limit=2**40
            )

    async def close(self) -> None:
        subscription, self._subscription = self._subscription, None
        if subscription is not None:
            with suppress(nats.errors.Error):
                await subscription.unsubscribe()

    def interrupt(self) -> None:
        self._news.set()

    async def take(self, group: str | None = None) -> list[Delivery]:
        """The deliveries that have arrived. After a second or so without any, the list is empty."""
        if self._expected <= 0:
            await self._request(group)
        if not self._arrived:
            try:
                async with asyncio.timeout(self._due - time.monotonic()):
                    await self._news.wait()
            except TimeoutError:
                self._expected = 0
                self.silences += 1
        self._news.clear()
        messages, deliveries = self._arrived.copy(), []
        self._arrived.clear()
        for message in messages:
            headers = message.headers or {}
            if message.reply:
                self._expected, self.silences = self._expected - 1, 0
                self.pin = headers.get("Nats-Pin-Id")
                deliveries.append(_delivery(message, headers))
            elif message.subject == f"{self._inbox}.{self._requests}":
                await self._ended(headers.get("Status"))
        return deliveries

    async def _request(self, group: str | None) -> None:
        most_bytes = _LEAST_BYTES + self._jetstream.client.max_payload
        body = {"batch": _BATCH, "max_bytes": most_bytes, "expires": int(_PULL_S * SECOND)}
        pinning = {name: value for name, value in (("group", group), ("id", self.pin)) if value}
        self._requests += 1
        self._expected, self._due = _BATCH, time.monotonic() + _PULL_S + _LATE_S
        reply = f"{self._inbox}.{self._requests}"
        await self._jetstream.publish(self._subject, msgspec.json.encode(body | pinning), reply)

    async def _ended(self, status: str | None) -> None:
        self._expected = 0
        if status == _NOT_PINNED:
            self.pin = None
        elif status in _ENDED:
            self.silences = 0
        else:
            self.silences += 1
            await asyncio.sleep(_PAUSE_S)


def _delivery(message: Msg, headers: dict[str, str]) -> Delivery:
    tokens = message.reply.split(".")
    position, number, nanoseconds = map(int, tokens[5:8] if len(tokens) == 9 else tokens[7:10])
    return Delivery(
        message.subject, message.data, headers, position, number, nanoseconds / 1e9, message.reply
    )


class BehindError(Exception):
    """Messages that were yet to be read have been removed from the stream."""


class OrderedReader:
    """Reads some subjects through a consumer of its own, and replaces it if a delivery is lost."""

    def __init__(
        self, jetstream: JetStream, stream: str, filters: list[str], position: int = 0
    ) -> None:
        self.position = position
        self._jetstream, self._stream, self._filters = jetstream, stream, filters
        self._puller = _Puller(jetstream)
        self._consumer: str | None = None
        self._number = 0

    async def take(self, needs_all: bool = False) -> list[Delivery]:
        """The next deliveries, which may be none.

        With `needs_all` it raises `BehindError` if unread messages have been removed from the
        stream.
        """
        if self._consumer is None:
            await self._start(needs_all)
        deliveries = await self._puller.take()
        for index, delivery in enumerate(deliveries):
            if delivery.number != self._number + 1:
                await self.close()
                return deliveries[:index]
            self._number, self.position = delivery.number, delivery.position
        if self._puller.silences >= _MOST_SILENCES:
            await self.close()
        return deliveries

    async def close(self) -> None:
        consumer, self._consumer = self._consumer, None
        await self._puller.close()
        if consumer is not None:
            subject = f"$JS.API.CONSUMER.DELETE.{self._stream}.{consumer}"
            await self._jetstream.publish(subject, reply=self._jetstream.client.new_inbox())

    async def _start(self, needs_all: bool) -> None:
        def config() -> dict[str, object]:
            """Each try has a new name, since the last may have gone to a server that just died."""
            self._consumer = f"reader-{secrets.token_hex(6)}"
            return {
                "name": self._consumer,
                "filter_subjects": self._filters,
                "deliver_policy": "by_start_sequence",
                "opt_start_seq": self.position + 1,
                "ack_policy": "none",
                "num_replicas": 1,
                "mem_storage": True,
                "inactive_threshold": _UNUSED_S * SECOND,
            }

        while True:
            with suppress(TimeoutError):
                body = {"stream_name": self._stream, "config": config()}
                async with asyncio.timeout(_PULL_S + _LATE_S):
                    api = f"CONSUMER.CREATE.{self._stream}.{self._consumer}"
                    await self._jetstream.request(api, body, wait_s=2 * _PULL_S)
                break
        if needs_all:
            state = (await self._jetstream.request(f"STREAM.INFO.{self._stream}"))["state"]
            if state["first_seq"] > self.position + 1:
                await self.close()
                raise BehindError
        self._number = 0
        await self._puller.open(self._stream, str(self._consumer))


class PinnedReader:
    """Reads through a consumer that the server pins to one worker at a time.

    `run` keeps pulling, and so keeps the pin, however slowly messages are taken. The consumer's
    limit on unacknowledged messages bounds how many can wait here.
    """

    def __init__(self, jetstream: JetStream, stream: str, consumer: str) -> None:
        self._jetstream, self._stream, self._consumer = jetstream, stream, consumer
        self._puller = _Puller(jetstream)
        self._waiting: list[Delivery] = []
        self._news = asyncio.Event()
        self._position: int | None = None
        self._stored = 0
        self._number: int | None = None
        """None while the consumer has to be reset."""

    @property
    def is_pinned(self) -> bool:
        return self._puller.pin is not None

    def start(self, position: int) -> None:
        """Deliver what follows this position. Until now, deliveries served only to get the pin."""
        self._position = self._stored = position
        self._puller.interrupt()

    async def take(self) -> list[Delivery]:
        await self._news.wait()
        self._news.clear()
        deliveries, self._waiting = self._waiting, []
        return deliveries

    async def acknowledge(self, delivery: Delivery) -> None:
        self._stored = delivery.position
        await self._jetstream.publish(delivery.ack)

    async def run(self) -> None:
        await self._puller.open(self._stream, self._consumer)
        try:
            while True:
                if self._position is not None and self._number is None and self.is_pinned:
                    await self._reset()
                await self._accept(await self._puller.take(GROUP))
        finally:
            await self._puller.close()

    async def unpin(self) -> None:
        """Give the pin up after `run` has ended, so that the next worker need not wait for it."""
        if self.is_pinned:
            subject = f"$JS.API.CONSUMER.UNPIN.{self._stream}.{self._consumer}"
            body = msgspec.json.encode({"group": GROUP})
            await self._jetstream.publish(subject, body, self._jetstream.client.new_inbox())

    async def _reset(self) -> None:
        await self._puller.open(self._stream, self._consumer)
        api = f"CONSUMER.RESET.{self._stream}.{self._consumer}"
        await self._jetstream.request(api, {"seq": self._stored + 1})
        self._number = 0

    async def _accept(self, deliveries: list[Delivery]) -> None:
        done = None
        for delivery in deliveries:
            if self._position is None or self._number != delivery.number - 1:
                self._number = None
                break
            self._number = delivery.number
            if delivery.position > self._position:
                self._position = delivery.position
                self._waiting.append(delivery)
                self._news.set()
            elif delivery.position <= self._stored:
                done = delivery
        if done is not None:
            await self._jetstream.publish(done.ack)
