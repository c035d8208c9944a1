"""Keeps a vehicle's messages of QoS 0 behind its earlier ones of QoS 1.

The direct copy of a message of QoS 1 is in the stream at its true place, and the sourced one that
counts comes a moment later. What the vehicle sent at QoS 0 in between waits here. It is not stored
meanwhile, so a takeover at that very moment loses it, as QoS 0 allows.
"""

from collections import deque

from replanner_daemon.wire.topics import Incoming

_MOST_WAIT_S = 2.0
"""The sourced copy never comes if the gateway failed to store the message."""


class Ordering:
    def __init__(self) -> None:
        self._waiting: dict[str, deque[Incoming | float]] = {}
        """By vehicle: the time of each direct copy, and after it the messages that wait for it."""

    def announce(self, vehicle_id: str, time: float) -> None:
        """A direct copy has come."""
        self._waiting.setdefault(vehicle_id, deque()).append(time)

    def admit(self, message: Incoming, is_announced: bool) -> list[Incoming]:
        """What may go on now. Those that have waited go under this one's receipt."""
        if message.sender not in self._waiting:
            return [message]
        if is_announced:
            return [message, *self._release(message.sender, message)]
        self._waiting[message.sender].append(message)
        return []

    def expire(self, tick: Incoming) -> list[Incoming]:
        released = []
        for vehicle_id, waiting in list(self._waiting.items()):
            while (
                waiting and isinstance(waiting[0], float) and waiting[0] + _MOST_WAIT_S < tick.time
            ):
                released += self._release(vehicle_id, tick)
        return released

    def _release(self, vehicle_id: str, cause: Incoming) -> list[Incoming]:
        assert cause.receipt is not None
        waiting, released = self._waiting[vehicle_id], []
        waiting.popleft()
        while waiting and isinstance(first := waiting[0], Incoming):
            released.append(first._replace(receipt=cause.receipt._replace(is_mark=False)))
            waiting.popleft()
        if not waiting:
            del self._waiting[vehicle_id]
        return released
