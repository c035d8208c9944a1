"""The priority queue that says which trip to search next."""

from collections.abc import Iterator
from itertools import count

from sortedcontainers import SortedList

from replanner.trips.trip import Trip

UNUSABLE, LOOSE, REFINING, HARD = range(4)
"""The urgencies, from the highest: the trip has no usable route; an event has left its bound too
loose; its route is new and may still improve; its search is oversized."""

_HARD_EVERY = 8
"""Every so many batches begins with a hard search, so that a busy fleet cannot starve it."""

_Key = tuple[int, float, int, Trip]


class WorkQueue:
    """Ordered by urgency, then by the worst ratio of cost to bound, then by arrival.

    Hard searches go in order of arrival and one at a time, which bounds the memory they take.
    """

    def __init__(self) -> None:
        self._sorted = SortedList()
        self._keys: dict[Trip, _Key] = {}
        self._hard: dict[Trip, None] = {}
        self._ticks = count()
        self._batches = 0

    def __len__(self) -> int:
        return len(self._keys) + len(self._hard)

    def __iter__(self) -> Iterator[Trip]:
        yield from self._keys
        yield from self._hard

    def put(self, trip: Trip, urgency: int, bound_ratio: float) -> None:
        """A trip that is already waiting only ever moves forward."""
        if urgency == HARD:
            self._unsort(trip)
            self._hard[trip] = None
            return
        self._hard.pop(trip, None)
        key = (urgency, 0.0 if urgency == UNUSABLE else -bound_ratio, next(self._ticks), trip)
        old = self._keys.get(trip)
        if old is None or key < old:
            self._unsort(trip)
            self._keys[trip] = key
            self._sorted.add(key)

    def discard(self, trip: Trip) -> None:
        self._unsort(trip)
        self._hard.pop(trip, None)

    def take(self, most: int, unusable_only: bool) -> list[Trip]:
        """The next trips. They leave the queue, except that a hard one keeps its place."""
        self._batches += 1
        if len(self._keys) <= most and not (self._hard or unusable_only):
            trips = [key[-1] for key in self._sorted]
            self._sorted.clear()
            self._keys.clear()
            return trips
        if (
            self._hard
            and not unusable_only
            and (not self._keys or self._batches % _HARD_EVERY == 0)
        ):
            return [next(iter(self._hard))]
        end = min(most, self._sorted.bisect_left((LOOSE,))) if unusable_only else most
        trips = [key[-1] for key in self._sorted[:end]]
        del self._sorted[:end]
        for trip in trips:
            del self._keys[trip]
        return trips

    def _unsort(self, trip: Trip) -> None:
        key = self._keys.pop(trip, None)
        if key is not None:
            self._sorted.remove(key)
