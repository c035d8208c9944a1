"""Which trip to search next, and at what ε."""

from collections.abc import Iterator
from itertools import count

from sortedcontainers import SortedList

from replanner.settings import HeuristicName
from replanner.trips.trip import Trip

STRANDED, LOOSE, REFINING, HARD = range(4)
"""No usable route; a bound to prove after an event; a bound to improve; an oversized search."""

LADDER = (1.0, 1.02, 1.1, 1.3, 1.6, 2.5)
"""The values of ε that passes use."""
_FIRST_RAISE = 1.3
_HARD_EVERY = 8
"""Every so many batches begins with a hard search, so that a busy fleet cannot starve it."""

_Key = tuple[int, float, int, Trip]


class Agenda:
    """By urgency, then the worst bound, then in turn.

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

    def put(self, trip: Trip, urgency: int, looseness: float) -> None:
        """A trip that is already waiting only ever moves forward."""
        if urgency == HARD:
            self._unsort(trip)
            self._hard[trip] = None
            return
        self._hard.pop(trip, None)
        key = (urgency, 0.0 if urgency == STRANDED else -looseness, next(self._ticks), trip)
        old = self._keys.get(trip)
        if old is None or key < old:
            self._unsort(trip)
            self._keys[trip] = key
            self._sorted.add(key)

    def discard(self, trip: Trip) -> None:
        self._unsort(trip)
        self._hard.pop(trip, None)

    def take(self, most: int, stranded_only: bool) -> list[Trip]:
        """The next trips. They leave the agenda, except that a hard one keeps its place."""
        self._batches += 1
        if len(self._keys) <= most and not (self._hard or stranded_only):
            trips = [key[-1] for key in self._sorted]
            self._sorted.clear()
            self._keys.clear()
            return trips
        if (
            self._hard
            and not stranded_only
            and (not self._keys or self._batches % _HARD_EVERY == 0)
        ):
            return [next(iter(self._hard))]
        end = min(most, self._sorted.bisect_left((LOOSE,))) if stranded_only else most
        trips = [key[-1] for key in self._sorted[:end]]
        del self._sorted[:end]
        for trip in trips:
            del self._keys[trip]
        return trips

    def _unsort(self, trip: Trip) -> None:
        key = self._keys.pop(trip, None)
        if key is not None:
            self._sorted.remove(key)


def first_epsilon(heuristic: HeuristicName, looseness: float) -> float:
    """The floor is usually exact, and then inflating it saves nothing and finds worse routes."""
    return _below(looseness) if heuristic == "line" else 1.0


def next_epsilon(heuristic: HeuristicName, trip: Trip, looseness: float) -> float:
    """Lower after a finished pass; higher where a pass is slow to find anything."""
    if heuristic == "none":
        return 1.0
    if trip.pauses == 0:
        return _below(min(trip.epsilon, looseness))
    if trip.probing:
        return min(_below(looseness), _FIRST_RAISE)
    return LADDER[-1] if looseness == float("inf") else trip.epsilon


def _below(limit: float) -> float:
    return max((rung for rung in LADDER if rung < limit), default=1.0)
