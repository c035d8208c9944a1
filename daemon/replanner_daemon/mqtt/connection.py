"""One connection to a broker. All that reaches into aiomqtt 2 and its paho client is here."""

import asyncio
import logging
import socket
from collections.abc import Callable
from types import TracebackType
from typing import Any, Self

import aiomqtt
import paho.mqtt.client as paho


class ClosedError(aiomqtt.MqttError):
    """The broker hung up before it answered the login."""


class _LastError(logging.Handler):
    """Paho only logs why a socket failed. All else that it and aiomqtt log is also raised."""

    words = ""

    def emit(self, record: logging.LogRecord) -> None:
        self.words = record.getMessage().removeprefix("failed to receive on socket: ")


class Connection(aiomqtt.Client):
    def __init__(self, *address: Any, will: aiomqtt.Will | None, **options: Any) -> None:
        self.on_message: Callable[[str, bytes, int, bool], None] | None = None
        """Told topic, payload, QoS and retain flag. It takes the place of the queue behind
        `messages`, which has no bound, and loses what it holds when the connection ends."""
        self._last_error, logger = _LastError(), logging.Logger("mqtt", logging.ERROR)
        logger.addHandler(self._last_error)
        self._has_will, self._logging_in, self._holding = will is not None, False, False
        super().__init__(*address, will=will, logger=logger, **options)

    def hold(self) -> None:
        """Neither take nor acknowledge messages of QoS 1, so that the session keeps them."""
        self._holding = True
        self._client.manual_ack_set(True)

    async def lost(self) -> None:
        """Raises `MqttError` when the connection ends."""
        await asyncio.wait([self._disconnected])
        cause = self._disconnected.exception()
        if isinstance(cause, aiomqtt.MqttError | None):
            raise aiomqtt.MqttError(self._last_error.words or "the connection was closed")
        raise aiomqtt.MqttError(repr(cause))

    async def __aenter__(self) -> Self:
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
        if exc is not None and self._has_will:
            await self._drop()
        else:
            await super().__aexit__(exc_type, exc, tb)

    async def _drop(self) -> None:
        if (stream := self._client.socket()) is not None:
            self._loop.remove_reader(stream.fileno())
            await asyncio.sleep(0)  # aiomqtt may be about to watch the socket.
            self._client._sock_close()
        if self._disconnected.done():
            self._disconnected.exception()  # Or asyncio would log it.

    def _on_disconnect(self, *arguments: Any) -> None:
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
        elif not (self._holding and message.qos):
            try:
                topic = message.topic
            except UnicodeDecodeError:
                return
            self.on_message(topic, bytes(message.payload), message.qos, bool(message.retain))
