"""Answering a message with an error."""

import structlog

from replanner.errors import InputError
from replanner_daemon.metrics import Metrics
from replanner_daemon.wire import messages
from replanner_daemon.wire.codec import Encoding, encode, encoding_of
from replanner_daemon.wire.topics import Incoming, Outgoing, Topics

_LONGEST_ERROR = 1000
_LOG_EVERY_S = 1.0

log = structlog.get_logger()


class Refuser:
    """Makes the error for a message, counts it, and logs at most one a second for each cause."""

    def __init__(self, topics: Topics, metrics: Metrics) -> None:
        self._topics, self._metrics = topics, metrics
        self._logged: dict[str, float] = {}

    def refuse(self, message: Incoming, error: InputError, **details: object) -> Outgoing:
        body = messages.Error(error.code, _printable(str(error)))
        for name, value in details.items():
            setattr(body, name, value)
        self._metrics.refused_messages.labels(error.code).inc()
        if abs(message.time - self._logged.get(error.code, 0)) >= _LOG_EVERY_S:
            self._logged[error.code] = message.time
            sender = _printable(message.sender[:128])
            log.warning(
                "refused",
                kind=message.kind.value,
                sender=sender,
                code=error.code,
                error=body.message,
            )
        if message.kind.is_from_vehicle and error.code != "bad_id":
            topic = self._topics.vehicle(message.sender, "error")
            return Outgoing(topic, encode(body, encoding_of(message.payload)))
        if not message.kind.is_from_vehicle:
            body.source = message.sender[:128] or None
        return Outgoing(self._topics.errors, encode(body, Encoding.JSON))


def _printable(text: str) -> str:
    text = text if len(text) <= _LONGEST_ERROR else text[:_LONGEST_ERROR] + "…"
    return (
        text
        if text.isprintable()
        else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    )
