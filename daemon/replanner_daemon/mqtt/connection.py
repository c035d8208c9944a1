"""One connection to a broker. All that reaches into aiomqtt 2 and its paho client is here."""

import asyncio
import logging
import socket
import zlib
from collections.abc import Callable
from types import TracebackType
from typing import Any, Self

import aiomqtt
import paho.mqtt.client as paho

from replanner_daemon.mqtt.acknowledgements import Acknowledgements
from replanner_daemon.wire.topics import Packet


class ClosedError(aiomqtt.MqttError):
    """The broker hung up before it answered the login."""


class _LastError(logging.Handler):
    """Paho only logs why a socket failed. All else that it and aiomqtt log is also raised."""

    words = ""

    def emit(self, record: logging.LogRecord) -> None:
        self.words = record.getMessage().removeprefix("failed to receive on socket: ")


class Connection(aiomqtt.Client):
    def __init__(self, *address: Any, will: aiomqtt.Will | None, **options: Any) -> None:
        self.on_message: Callable[[str, bytes, Packet | None, bool], None] | None = None
        """Told the topic, the payload, at QoS 1 the packet that it has to acknowledge, and the
        retain flag. It takes the place of the queue behind `messages`, which has no bound, and
        loses what it holds when the connection ends."""
        self.on_session: Callable[[bool], None] = lambda is_present: None
        """Told, before any message, whether the broker had kept a session for this client."""
        self.acknowledgements = Acknowledgements(self._send_puback)
        self._last_error, logger = _LastError(), logging.Logger("mqtt", logging.ERROR)
        logger.addHandler(self._last_error)
        self._has_will, self._logging_in = will is not None, False
        super().__init__(*address, will=will, logger=logger, **options)

    async def lost(self) -> None:
        """Raises `MqttError` when the connection ends."""
        await asyncio.wait([self._disconnected])
        cause = self._disconnected.exception()
        if isinstance(cause, aiomqtt.MqttError | None):
            raise aiomqtt.MqttError(self._last_error.words or "the connection was closed")
        raise aiomqtt.MqttError(repr(cause))

    async def __aenter__(self) -> Self:
        self._client.manual_ack_set(self.on_message is not None)
        self._logging_in = True
        try:
            await super().__aenter__()
        except BaseException:
            self._logging_in = False
            await self._drop()  # Or it might yet log in, and take the session from its successor.
            raise
        self._logging_in = False
        # Without this, a round trip waits 40 ms or more for a delayed acknowledgement.
        if (stream := self._client.socket()) is not None:
            tcp: Any = getattr(stream, "_socket", stream)
            tcp.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return self

    async def __aexit__(
        self,
        exc_type: type[BaseException] | None,
        exc: BaseException | None,
        tb: TracebackType | None,
    ) -> None:
        """After a failure it does not say goodbye, since that would cancel the will."""
        self.acknowledgements.abandon()
        if exc is not None and self._has_will:
            await self._drop()
        else:
            await super().__aexit__(exc_type, exc, tb)

    async def _drop(self) -> None:
        self.acknowledgements.abandon()
        if (stream := self._client.socket()) is not None:
            self._loop.remove_reader(stream.fileno())
            await asyncio.sleep(0)  # aiomqtt may be about to watch the socket.
            self._client._sock_close()
        if self._disconnected.done():
            self._disconnected.exception()  # Or asyncio would log it.

    def _send_puback(self, packet_id: int) -> None:
        self._client.ack(packet_id, 1)

    def _on_connect(self, *arguments: Any) -> None:
        _, _, flags, reason, _ = arguments
        if not reason.is_failure:
            self.on_session(flags.session_present)
        super()._on_connect(*arguments)

    def _on_disconnect(self, *arguments: Any) -> None:
        self.acknowledgements.abandon()
        if self._logging_in and not self._connected.done():  # aiomqtt would wait for its timeout.
            cause = self._last_error.words and f" ({self._last_error.words})"
            words = (
                f"it hung up before answering{cause}: does it want TLS, or a client certificate?"
            )
            self._connected.set_exception(ClosedError(words))
        else:
            super()._on_disconnect(*arguments)

    def _on_message(self, client: paho.Client, userdata: Any, message: paho.MQTTMessage) -> None:
        if self.on_message is None:
            super()._on_message(client, userdata, message)
            return
        acknowledge = self.acknowledgements.expect(message.mid) if message.qos else None
        try:
            topic = message.topic
        except UnicodeDecodeError:
            topic = ""  # Which nobody has a use for, but which still has to be acknowledged.
        payload, packet = bytes(message.payload), None
        if acknowledge is not None:
            checksum = zlib.crc32(payload, zlib.crc32(topic.encode()))
            packet = Packet(message.mid, checksum, bool(message.dup), acknowledge)
        self.on_message(topic, payload, packet, bool(message.retain))
