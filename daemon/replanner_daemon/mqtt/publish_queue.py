"""The messages on their way to the broker, across connections.

MQTT 3.1.1 gives a broker one way to refuse a message, be it for its topic or its size: to hang up.
Sending that message again would keep the daemon offline for good. So what a lost connection left
unacknowledged goes again one by one, and a message that keeps ending connections is given up.
"""

from collections import deque
from collections.abc import Callable, Iterable

from replanner_daemon.wire.topics import Outgoing

_STRIKES = 3
_BARRED_S = 3600.0
"""For so long, messages of that size or more on its topic are given up without a try."""


class PublishQueue:
    def __init__(self, window: int, on_given_up: Callable[[], None], blames: bool = True) -> None:
        """Unless it `blames` messages for lost connections, it gives none up."""
        self._blames = blames
        self._window, self._on_given_up = window, on_given_up
        self._queue: deque[Outgoing] = deque()
        self._in_flight: dict[int, Outgoing] = {}
        self._number = 0
        self._suspects = 0
        self._strikes = 0
        """Connections lost in a row with just the first message in flight."""
        self._barred: dict[str, tuple[int, float]] = {}
        """By topic, from which size and until when."""

    def __len__(self) -> int:
        return len(self._queue) + len(self._in_flight)

    @property
    def in_flight(self) -> Iterable[Outgoing]:
        return self._in_flight.values()

    def add(self, messages: Iterable[Outgoing]) -> None:
        self._queue += messages

    def peek(self, now: float) -> Outgoing | None:
        """The next message, if it may go now."""
        while self._queue and self._barred and self._is_barred(self._queue[0], now):
            _report_sent(self._queue.popleft())
            self._on_given_up()
        window = 1 if self._suspects else self._window
        return self._queue[0] if self._queue and len(self._in_flight) < window else None

    def begin(self) -> int:
        """Put the next message in flight, under the number that is returned."""
        self._number += 1
        self._in_flight[self._number] = self._queue.popleft()
        return self._number

    def acknowledged(self, number: int) -> None:
        _report_sent(self._in_flight.pop(number))
        self._suspects, self._strikes = max(self._suspects - 1, 0), 0

    def connection_lost(self, now: float) -> Outgoing | None:
        """Returns the message to blame, once that is clear."""
        unsent, self._in_flight = list(self._in_flight.values()), {}
        self._queue.extendleft(reversed(unsent))
        if not self._blames:
            return None
        self._suspects = max(self._suspects, len(unsent))
        self._strikes += len(unsent) == 1
        if self._strikes < _STRIKES:
            return None
        self._strikes, (culprit,) = 0, unsent
        self._barred = {topic: bar for topic, bar in self._barred.items() if bar[1] > now}
        self._barred[culprit.topic] = len(culprit.payload), now + _BARRED_S
        return culprit

    def _is_barred(self, message: Outgoing, now: float) -> bool:
        bar = self._barred.get(message.topic)
        return bar is not None and len(message.payload) >= bar[0] and now < bar[1]


def _report_sent(message: Outgoing) -> None:
    if message.on_sent is not None:
        message.on_sent()
