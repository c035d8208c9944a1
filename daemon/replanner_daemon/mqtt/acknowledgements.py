"""Sends the PUBACKs of one connection in the order in which their messages arrived.

MQTT requires that order, but the daemon is not done with messages in it: one that is answered with
an error, for instance, is done only when the broker has that error.
"""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial


@dataclass(slots=True)
class _Pending:
    packet_id: int
    is_done: bool = False


class Acknowledgements:
    def __init__(self, send_puback: Callable[[int], None]) -> None:
        self._send_puback = send_puback
        self._pending: deque[_Pending] = deque()
        self._last_sent = -math.inf

    @property
    def idle_s(self) -> float:
        """How long the broker has had no message of QoS 1 in flight to us."""
        return 0.0 if self._pending else time.monotonic() - self._last_sent

    def expect(self, packet_id: int) -> Callable[[], None]:
        """Note that a message has arrived. Returns what to call when it may be acknowledged."""
        pending = _Pending(packet_id)
        self._pending.append(pending)
        return partial(self._done, pending)

    def abandon(self) -> None:
        """The connection has ended. The broker delivers the rest again on the next one."""
        self._pending.clear()

    def _done(self, pending: _Pending) -> None:
        pending.is_done = True
        while self._pending and self._pending[0].is_done:
            self._send_puback(self._pending.popleft().packet_id)
            self._last_sent = time.monotonic()
