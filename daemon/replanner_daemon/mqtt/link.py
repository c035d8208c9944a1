"""The daemon's connection to its broker, kept up for as long as it runs."""

import asyncio
import math
import time
from collections.abc import Callable

import aiomqtt
import structlog

from replanner_daemon.metrics import Metrics
from replanner_daemon.mqtt.connection import Connection
from replanner_daemon.mqtt.endpoint import IN_FLIGHT, Endpoint, backoff, refusal
from replanner_daemon.mqtt.fence import Fence
from replanner_daemon.mqtt.sending import SendQueue
from replanner_daemon.wire import messages
from replanner_daemon.wire.codec import Encoding, encode
from replanner_daemon.wire.topics import Incoming, Outgoing, Topics

_OFFLINE = encode(messages.Status("offline"), Encoding.JSON)
_STABLE_S = 10.0
"""A connection that lasted this long starts the backoff again."""
_ECHO_S = 5.0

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
        self.on_reconnect: Callable[[], None] = lambda: None
        self.on_progress: Callable[[], None] = lambda: None
        """Called when the broker has taken all that was waiting."""
        self.subscription_qos = 1
        self.online = False
        self._endpoint, self._topics, self._client_id = endpoint, topics, client_id
        self._status, self._metrics = encode(status, Encoding.JSON), metrics
        self._queue = SendQueue(IN_FLIGHT, metrics.undeliverable.inc)
        self._connection: Connection | None = None
        self._wake, self._heard = asyncio.Event(), asyncio.Event()
        self._one_sync = asyncio.Lock()
        self._fence = Fence(
            lambda message: self.on_message(message),
            lambda payload: self.send([Outgoing(topics.sync, payload)]),
        )
        self._closing = self._holding = self._was_online = False

    @property
    def waiting(self) -> int:
        return len(self._queue)

    def send(self, outgoing: list[Outgoing]) -> None:
        if outgoing:
            self._queue.add(outgoing)
            self._wake.set()

    def hold(self) -> None:
        """Leave messages of QoS 1 with the broker, for the daemon that takes up the session."""
        self._holding = True
        if self._connection is not None:
            self._connection.hold()

    def close(self) -> None:
        """Have `run` send what is waiting, say offline and return."""
        self._closing = True
        self._wake.set()

    async def run(self) -> None:
        """Raises `BrokerError` if the very first connection is refused for good."""
        delays, said, broker = backoff(), None, str(self._endpoint)
        while not self._closing:
            began = time.monotonic()
            try:
                async with self._connect() as client:
                    await self._serve(client)
                return
            except (aiomqtt.MqttError, BrokerError) as error:
                final = str(error) if isinstance(error, BrokerError) else refusal(error)
                if final and not self._was_online:
                    raise BrokerError(f"cannot use the broker at {broker}: {final}") from None
                cause = final or str(error.__cause__ or error)
            finally:
                was_online, self.online = self.online, False
                self._metrics.connected.set(0)
            if was_online or cause != said:
                event = "lost the broker" if was_online else "waiting for the broker"
                (log.error if final else log.warning)(event, broker=broker, cause=cause)
                said = cause
            if culprit := self._queue.connection_lost(time.monotonic()):
                size = len(culprit.payload)
                log.error("the broker hangs up on a message", topic=culprit.topic, bytes=size)
            if culprit or (was_online and time.monotonic() - began > _STABLE_S):
                delays = backoff()
            await asyncio.sleep(next(delays))

    def _connect(self) -> Connection:
        will = aiomqtt.Will(self._topics.status, _OFFLINE, qos=1, retain=True)
        self._connection = self._endpoint.client(self._client_id, will, self.subscription_qos > 0)
        self._connection.on_message = self._receive
        if self._holding:
            self._connection.hold()
        self._heard.clear()
        return self._connection

    async def _serve(self, client: Connection) -> None:
        tasks = [
            asyncio.create_task(client.lost()),
            asyncio.create_task(self._announce_and_send(client)),
        ]
        echo = asyncio.create_task(self._expect_echo())
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        finally:
            for task in (*tasks, echo):
                task.cancel()
            await asyncio.gather(*tasks, echo, return_exceptions=True)

    def _receive(self, topic: str, payload: bytes, qos: int, retained: bool) -> None:
        self._heard.set()
        if topic == self._topics.status:
            # The will of an earlier connection can come late.
            if payload == _OFFLINE and self.online and not (retained or self._closing):
                self.send([Outgoing(topic, self._status, True)])
        elif (meaning := self._topics.parse(topic)) is not None:
            try:
                self._fence.put(Incoming(*meaning, payload, time.time(), retained), qos)
            except Exception:  # It would end the connection, and the broker would send it again.
                log.exception("failed on a message", topic=topic)

    async def _expect_echo(self) -> None:
        """Mosquitto's ACL file grants every subscription, and then delivers nothing."""
        try:
            await asyncio.wait_for(self._heard.wait(), _ECHO_S)
        except TimeoutError:
            log.error(
                "the broker delivers nothing, not even the daemon's own status: "
                "check its access rules",
                topic=self._topics.status,
            )

    async def _announce_and_send(self, client: Connection) -> None:
        filters, status = self._topics.inputs(), self._topics.status
        wanted = [(topic, self.subscription_qos) for topic in filters]
        granted = await client.subscribe([*wanted, (status, 0)])
        for topic, code in zip(filters, granted, strict=False):  # It can do without the status.
            if getattr(code, "is_failure", False):
                raise BrokerError(f"it refused the subscription to {topic}: check its access rules")
        # The acknowledgement comes after a replay of retained messages, which can be long.
        await client.publish(status, self._status, 1, retain=True, timeout=math.inf)
        if self._was_online:
            self.on_reconnect()
        self.online = self._was_online = True
        self._metrics.connected.set(1)
        self._metrics.connections.inc()
        log.info("online", broker=str(self._endpoint), prefix=self._topics.prefix)
        try:
            async with asyncio.TaskGroup() as publishes:
                await self._send(client, publishes)
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None
        await client.publish(status, _OFFLINE, 1, retain=True)  # A clean exit sends no will.
        await self._endpoint.delivered(status)

    async def _send(self, client: Connection, publishes: asyncio.TaskGroup) -> None:
        while True:
            while (message := self._queue.peek(time.monotonic())) is not None:
                if message.topic == self._topics.synced and any(
                    other.topic != message.topic for other in self._queue.in_flight
                ):
                    break  # It promises that the broker has all that came before it.
                publishes.create_task(self._publish(client, message, self._queue.begin()))
            if self._closing and not self.waiting:
                return
            await self._wake.wait()
            self._wake.clear()

    async def _publish(self, client: Connection, message: Outgoing, number: int) -> None:
        if message.since is not None:
            latency = (
                self._metrics.first_route if message.is_first else self._metrics.event_to_route
            )
            latency.observe(max(time.time() - message.since, 0))
        if message.topic == self._topics.synced:
            async with self._one_sync:
                await self._endpoint.delivered(message.topic)
        # A broker that has fallen silent is found by the keep-alive.
        await client.publish(message.topic, message.payload, 1, message.retain, timeout=math.inf)
        self._queue.acknowledged(number)
        self._wake.set()
        if not self.waiting:
            self.on_progress()
