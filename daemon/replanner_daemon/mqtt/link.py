"""The daemon's connection to its broker, kept up for as long as it runs."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable

import aiomqtt
import structlog

from replanner_daemon.metrics import Metrics
from replanner_daemon.mqtt.endpoint import IN_FLIGHT, Endpoint, backoff, refusal
from replanner_daemon.wire import messages
from replanner_daemon.wire.codec import Encoding, encode
from replanner_daemon.wire.topics import Incoming, Outgoing, Topics

_OFFLINE = encode(messages.Status("offline"), Encoding.JSON)
_STABLE_S = 10.0
"""A connection that lasted this long starts the backoff again."""

log = structlog.get_logger()


class BrokerError(Exception):
    """The broker cannot be used, and waiting will not change that."""


class Link:
    """Sends in order at QoS 1. What a lost connection left unacknowledged is sent again."""

    def __init__(
        self,
        endpoint: Endpoint,
        topics: Topics,
        client_id: str,
        status: messages.Status,
        metrics: Metrics,
    ) -> None:
        self.on_message: Callable[[Incoming], None] = lambda message: None
        self.on_connect: Callable[[], None] = lambda: None
        self.on_progress: Callable[[], None] = lambda: None
        """Called when the broker has taken all that was waiting."""
        self.subscription_qos = 1
        self.online = False
        self._endpoint, self._topics, self._client_id = endpoint, topics, client_id
        self._status, self._metrics = status, metrics
        self._queue: deque[Outgoing] = deque()
        self._in_flight: dict[int, Outgoing] = {}
        self._wake = asyncio.Event()
        self._closing = False
        self._was_online = False

    @property
    def waiting(self) -> int:
        return len(self._queue) + len(self._in_flight)

    def send(self, outgoing: list[Outgoing]) -> None:
        if outgoing:
            self._queue += outgoing
            self._wake.set()

    def close(self) -> None:
        """Have `run` send what is waiting, say offline and return."""
        self._closing = True
        self._wake.set()

    async def run(self) -> None:
        """Raises `BrokerError` if the very first connection is refused for good."""
        delays, said = backoff(), None
        will = aiomqtt.Will(self._topics.status, _OFFLINE, qos=1, retain=True)
        while not self._closing:
            began = time.monotonic()
            try:
                async with self._endpoint.client(
                    self._client_id, will, self.subscription_qos > 0
                ) as client:
                    await self._serve(client)
                return
            except (aiomqtt.MqttError, BrokerError) as error:
                final = str(error) if isinstance(error, BrokerError) else refusal(error)
                if final and not self._was_online:
                    raise BrokerError(
                        f"cannot use the broker at {self._endpoint}: {final}"
                    ) from None
                cause = final or str(error.__cause__ or error)
            finally:
                was_online, self.online = self.online, False
                self._metrics.connected.set(0)
                self._queue.extendleft(reversed(self._in_flight.values()))
                self._in_flight.clear()
            if was_online or cause != said:
                event = "lost the broker" if was_online else "waiting for the broker"
                (log.error if final else log.warning)(
                    event, broker=str(self._endpoint), cause=cause
                )
                said = cause
            if was_online and time.monotonic() - began > _STABLE_S:
                delays = backoff()
            await asyncio.sleep(next(delays))

    async def _serve(self, client: aiomqtt.Client) -> None:
        receiving = asyncio.create_task(self._receive(client))
        sending = asyncio.create_task(self._announce_and_send(client))
        try:
            done, _ = await asyncio.wait([receiving, sending], return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        finally:
            for task in (receiving, sending):
                task.cancel()
            await asyncio.gather(receiving, sending, return_exceptions=True)

    async def _receive(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            if (meaning := self._topics.parse(message.topic.value)) is not None:
                self.on_message(
                    Incoming(*meaning, message.payload, time.time(), bool(message.retain))
                )

    async def _announce_and_send(self, client: aiomqtt.Client) -> None:
        filters = self._topics.inputs()
        granted = await client.subscribe([(topic, self.subscription_qos) for topic in filters])
        for topic, code in zip(filters, granted, strict=True):
            if getattr(code, "is_failure", False):
                raise BrokerError(f"it refused the subscription to {topic}: check its access rules")
        await client.publish(
            self._topics.status, encode(self._status, Encoding.JSON), 1, retain=True
        )
        self.online = self._was_online = True
        self._metrics.connected.set(1)
        self._metrics.connections.inc()
        log.info("online", broker=str(self._endpoint), prefix=self._topics.prefix)
        self.on_connect()
        try:
            async with asyncio.TaskGroup() as publishes:
                await self._send(client, publishes)
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None
        await client.publish(
            self._topics.status, _OFFLINE, 1, retain=True
        )  # A clean exit sends no will.

    async def _send(self, client: aiomqtt.Client, publishes: asyncio.TaskGroup) -> None:
        number = 0
        while self.waiting or not self._closing:
            while self._queue and len(self._in_flight) < IN_FLIGHT:
                if self._queue[0].topic == self._topics.synced and self._in_flight:
                    break  # It promises that the broker has all that came before it.
                number += 1
                self._in_flight[number] = self._queue.popleft()
                publishes.create_task(self._publish(client, number))
            await self._wake.wait()
            self._wake.clear()

    async def _publish(self, client: aiomqtt.Client, number: int) -> None:
        message = self._in_flight[number]
        if message.since is not None:
            latency = (
                self._metrics.first_route if message.is_first else self._metrics.event_to_route
            )
            latency.observe(max(time.time() - message.since, 0))
        # A broker that has fallen silent is found by the keep-alive.
        await client.publish(message.topic, message.payload, 1, message.retain, timeout=math.inf)
        del self._in_flight[number]
        self._wake.set()
        if not self.waiting:
            self.on_progress()
