"""A worker's MQTT connections to the gateway, which alone can retain a message or give it QoS 1."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Sequence

import aiomqtt
import structlog

from replanner_daemon.metrics import Metrics
from replanner_daemon.mqtt.connection import Connection
from replanner_daemon.mqtt.endpoint import IN_FLIGHT, Endpoint
from replanner_daemon.mqtt.link import OFFLINE
from replanner_daemon.mqtt.sender import Sender
from replanner_daemon.mqtt.sending import SendQueue
from replanner_daemon.wire.topics import Outgoing, Topics

log = structlog.get_logger()


class _ToGateway(Sender):
    """The gateway hangs up during an election, and no message is to blame for that."""

    _longest_pause_s = 0.5

    def __init__(self, gateways: Sequence[Endpoint], client_id: str, metrics: Metrics) -> None:
        super().__init__(gateways, SendQueue(IN_FLIGHT, lambda: None, blames=False), metrics)
        self._client_id = client_id
        self._added = 0
        self._progress = asyncio.Event()

    def send(self, outgoing: list[Outgoing]) -> None:
        self._added += len(outgoing)
        super().send(outgoing)

    async def flush(self) -> None:
        """Until the gateway has what has been given so far."""
        added = self._added
        while self._added - self.waiting < added:
            self._progress.clear()
            await self._progress.wait()

    def _may_send(self, message: Outgoing) -> bool:
        """In an election the gateway can drop one message and take the next."""
        return all(other.topic != message.topic for other in self._queue.in_flight)

    async def _publish(self, client: Connection, message: Outgoing, number: int) -> None:
        await super()._publish(client, message, number)
        self._progress.set()


class Outlet(_ToGateway):
    """For the answers of one seat.

    Every holder of the seat uses the same client id, so a new one makes the server hang up on the
    last. That one then sends nothing unless it can prove, once connected again, that it still
    holds the seat. So a worker that wakes late cannot publish over a newer route.
    """

    def __init__(
        self,
        gateways: Sequence[Endpoint],
        client_id: str,
        prove: Callable[[], Awaitable[None]],
        metrics: Metrics,
    ) -> None:
        super().__init__(gateways, client_id, metrics)
        self._prove = prove

    async def _connect(self) -> Connection:
        await self._prove()  # Or it would throw the rightful holder out for a moment.
        return self._endpoint.client(self._client_id)

    async def _begin(self, client: Connection) -> None:
        await self._prove()

    def _complain(self, event: str, is_final: bool, **details: str) -> None:
        """The herald has the same trouble, and says it once."""
        log.debug(event, client_id=self._client_id, **details)


class Herald(_ToGateway):
    """Hears and says the status. It has a will only while its worker is the only one."""

    def __init__(
        self, gateways: Sequence[Endpoint], client_id: str, topics: Topics, metrics: Metrics
    ) -> None:
        super().__init__(gateways, client_id, metrics)
        self.status: bytes | None = None
        """The last that was heard."""
        self.connected = asyncio.Event()
        self._topics = topics
        self._is_alone = self._has_will = False
        self._lost_at = -math.inf

    @property
    def away_s(self) -> float:
        return 0.0 if self.online else time.monotonic() - self._lost_at

    def set_alone(self, is_alone: bool) -> None:
        self._is_alone = is_alone
        self._wake.set()

    async def say(self, status: bytes) -> None:
        self.status = status
        self.send([Outgoing(self._topics.status, status, True)])
        await self.flush()

    async def retained(self) -> list[tuple[str, bytes]]:
        """What the gateway retains on the input topics."""
        found: list[tuple[str, bytes]] = []

        def hear(topic: str, payload: bytes, packet: object, retained: bool) -> None:
            found.extend([(topic, payload)] * retained)

        while True:
            client = self._endpoint.client()
            client.on_message = hear
            try:
                async with client:
                    await client.subscribe([(topic, 0) for topic in self._topics.inputs()])
                    await client.unsubscribe(self._topics.sync)  # Its answer follows the replay.
                return found
            except aiomqtt.MqttError:
                found.clear()
                await asyncio.sleep(self._longest_pause_s)

    async def _connect(self) -> Connection:
        self._has_will = self._is_alone
        will = aiomqtt.Will(self._topics.status, OFFLINE, qos=1, retain=True)
        connection = self._endpoint.client(self._client_id, will if self._has_will else None)
        connection.on_message = self._hear
        return connection

    def _hear(self, topic: str, payload: bytes, packet: object, retained: bool) -> None:
        self.status = payload

    async def _begin(self, client: Connection) -> None:
        await client.subscribe(self._topics.status, 0)
        self._metrics.connected.set(1)
        self._metrics.connections.inc()
        self.connected.set()

    def _disconnected(self) -> None:
        if self.connected.is_set():
            self._lost_at = time.monotonic()
        self.connected.clear()
        self._metrics.connected.set(0)

    def _is_done(self) -> bool:
        """A will can be changed only by connecting again."""
        return not self.waiting and (self._closing or self._has_will != self._is_alone)
