"""Puts a `sync` of QoS 0 behind the messages of QoS 1 that it may have overtaken.

A broker holds messages of QoS 1 back until earlier ones are acknowledged, and lets QoS 0 pass them.
So the daemon publishes such a `sync` again at QoS 1, and answers the copy when that arrives.
"""

import asyncio
import time
from collections.abc import Callable

from replanner_daemon.wire.topics import Incoming, Kind

_QUIET_S = 1.0
"""After this long with no message of QoS 1 in flight, the broker holds none back."""
_MOST_WAIT_S = 20.0
_MOST_WAITING, _MOST_BYTES = 100, 2**12


class SyncBarrier:
    def __init__(
        self,
        deliver: Callable[[Incoming], None],
        publish_again: Callable[[bytes], None],
        idle_s: Callable[[], float],
    ) -> None:
        """`idle_s` says how long no message of QoS 1 has been in flight."""
        self._deliver, self._publish_again, self._idle_s = deliver, publish_again, idle_s
        self._waiting: dict[bytes, Incoming] = {}

    def put(self, message: Incoming) -> None:
        payload, is_sync = message.payload, message.kind is Kind.SYNC and not message.retained
        if message.packet is not None:
            if is_sync:
                self._waiting.pop(payload, None)
        elif is_sync and not self._is_quiet() and self._has_room(payload):
            self._waiting[payload] = message
            self._publish_again(payload)
            self._watch(message)
            return
        self._deliver(message)

    def _is_quiet(self) -> bool:
        return self._idle_s() >= _QUIET_S

    def _has_room(self, payload: bytes) -> bool:
        return len(self._waiting) < _MOST_WAITING and 0 < len(payload) <= _MOST_BYTES

    def _watch(self, message: Incoming) -> None:
        """The copy never comes if the access rules do not let the daemon write there."""
        if self._waiting.get(message.payload) is not message:
            return
        age_s = time.time() - message.time
        if self._is_quiet() or age_s > _MOST_WAIT_S:
            self._deliver(self._waiting.pop(message.payload))
        else:
            asyncio.get_running_loop().call_later(_QUIET_S, self._watch, message)
