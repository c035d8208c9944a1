"""Keeps a vehicle's messages of QoS 0 in order with those of QoS 1.

A message of QoS 1 is in the input stream twice, as `layout` explains. Its direct copy is at the
right place in the order. Its sourced copy is the one that counts, and mostly comes a moment later.
What the vehicle sent at QoS 0 between the two waits here. It is not stored while it waits, so a
takeover at that moment loses it, as QoS 0 allows.

If the sourced copy of a request comes first, the positions that arrive before the direct copy
belong to the previous trip, and are dropped.
"""

from collections import deque

from replanner_daemon.wire.topics import Incoming, Kind

_MOST_WAIT_S = 2.0
"""The sourced copy never comes if the gateway failed to store the message."""
MOST_EARLY_S = 0.5
"""The direct copy never comes if the stream had no leader."""


class Ordering:
    def __init__(self) -> None:
        self._waiting: dict[str, deque[Incoming | float]] = {}
        """By vehicle: the time of each direct copy, and after it the messages that wait for it."""
        self._early: dict[str, deque[tuple[float, Kind]]] = {}
        """By vehicle: the sourced copies whose direct one is yet to come."""

    def announce(self, vehicle_id: str, time: float) -> None:
        """Note that the direct copy of a message has come."""
        if early := self._still_early(vehicle_id, time):
            early.popleft()
        else:
            self._waiting.setdefault(vehicle_id, deque()).append(time)

    def admit(self, message: Incoming, is_copy: bool) -> list[Incoming]:
        """The messages that may go on now. Those that have waited take this one's receipt."""
        vehicle_id = message.sender
        if vehicle_id in self._waiting:
            if is_copy:
                return [message, *self._release(vehicle_id, message)]
            self._waiting[vehicle_id].append(message)
            return []
        early = self._still_early(vehicle_id, message.time)
        if is_copy:
            self._early.setdefault(vehicle_id, deque()).append((message.time, message.kind))
        elif early and message.kind is Kind.POSITION:
            return [] if any(kind is Kind.REQUEST for _, kind in early) else [message]
        return [message]

    def expire(self, tick: Incoming) -> list[Incoming]:
        """Release the messages that have waited too long for a sourced copy."""
        self._early = {
            v: early for v, early in self._early.items() if self._still_early(v, tick.time)
        }
        released = []
        for vehicle_id, waiting in list(self._waiting.items()):
            while (
                waiting and isinstance(waiting[0], float) and waiting[0] + _MOST_WAIT_S < tick.time
            ):
                released += self._release(vehicle_id, tick)
        return released

    def _still_early(self, vehicle_id: str, time: float) -> deque[tuple[float, Kind]] | None:
        early = self._early.get(vehicle_id)
        while early and early[0][0] + MOST_EARLY_S < time:
            early.popleft()
        return early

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
