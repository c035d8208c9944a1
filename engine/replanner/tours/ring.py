"""A tour as an array that closes on itself, and the cities that are worth looking at again."""

from typing import NamedTuple

import numpy as np

from replanner.jit import inline, inner, unsigned
from replanner.units import Bools, Int64s, Records

_TALLY = np.dtype([("awake", np.int64), ("work", np.int64)])


class Ring(NamedTuple):
    city: Int64s
    place: Int64s
    """Of each city."""
    awake: Int64s
    """A stack of the cities at which an arc has changed since they were looked at."""
    is_awake: Bools
    tally: Records
    """One record: the height of that stack, and the work done in units of about a nanosecond."""


def ring_of(tour: Int64s) -> Ring:
    """With every city awake."""
    tally = np.array([(len(tour), 0)], _TALLY)
    return Ring(tour.copy(), np.argsort(tour), tour.copy(), np.ones(len(tour), np.bool_), tally)


def tour_of(cities: Int64s) -> Int64s:
    """The same ring, beginning with city 0."""
    return np.roll(cities, -int(np.argmin(cities)))


@inline
def after(ring: Ring, city: int) -> int:
    place = ring.place[unsigned(city)] + 1
    return int(ring.city[unsigned(0 if place == len(ring.city) else place)])


@inline
def before(ring: Ring, city: int) -> int:
    return int(ring.city[ring.place[unsigned(city)] - 1])


@inline
def steps(ring: Ring, start: int, end: int) -> int:
    """How many arcs lead from one city on to another."""
    apart = int(ring.place[unsigned(end)] - ring.place[unsigned(start)])
    return apart + len(ring.city) if apart < 0 else apart


@inner
def wake(ring: Ring, city: int) -> None:
    if not ring.is_awake[city]:
        ring.is_awake[city] = True
        ring.awake[ring.tally[0].awake] = city
        ring.tally[0].awake += 1


@inner
def reverse(ring: Ring, first: int, last: int) -> None:
    """Reverse the stretch from `first` on to `last`, and wake the cities at both its ends."""
    for city in (before(ring, first), first, last, after(ring, last)):
        wake(ring, city)
    count, swaps = len(ring.city), (steps(ring, first, last) + 1) // 2
    low, high = ring.place[first], ring.place[last]
    ring.tally[0].work += 2 * swaps
    for _ in range(swaps):
        a, b = ring.city[unsigned(low)], ring.city[unsigned(high)]
        ring.city[unsigned(low)], ring.city[unsigned(high)] = b, a
        ring.place[unsigned(b)], ring.place[unsigned(a)] = low, high
        low = 0 if low == count - 1 else low + 1
        high = count - 1 if high == 0 else high - 1


@inner
def swap_stretches(ring: Ring, a: int, b: int, c: int) -> None:
    """Cut behind three cities that lie in this order, and rejoin with every direction kept.

    Swapping any two of the three stretches gives the same ring, so the longest stays in place.
    """
    while steps(ring, c, a) < max(steps(ring, a, b), steps(ring, b, c)):
        a, b, c = b, c, a
    after_a, after_b = after(ring, a), after(ring, b)
    reverse(ring, after_a, b)
    reverse(ring, after_b, c)
    reverse(ring, b, after_b)
