"""Local search by 2-opt, Or-opt and swaps of two stretches, right for asymmetric costs.

A move is looked for only from a city that is awake, and only if its first new arc leads to one of
that city's nearest neighbours. A move that reverses a stretch pays for driving it backwards.
"""

from typing import NamedTuple

import numpy as np

from replanner.jit import inline, inner, kernel, unsigned
from replanner.tours.ring import (
    Ring,
    after,
    before,
    reverse,
    ring_of,
    steps,
    swap_stretches,
    tour_of,
)
from replanner.units import INFINITY, Int64s

TWO_OPT, OR_OPT, SWAP = 1, 2, 4
ALL_MOVES = TWO_OPT | OR_OPT | SWAP

_NEIGHBOURS = 10
_LONGEST_SHIFT = 3
_CITY_WORK = 250


class Neighbourhood(NamedTuple):
    cost: Int64s
    near_out: Int64s
    """For each city, those that are cheapest to go on to."""
    near_in: Int64s
    symmetric: bool
    moves: int


def neighbourhood_of(cost: Int64s, moves: int = ALL_MOVES) -> Neighbourhood:
    symmetric = np.array_equal(cost, cost.T)
    near_out = _nearest(cost)
    return Neighbourhood(
        cost, near_out, near_out if symmetric else _nearest(cost.T), symmetric, moves
    )


def improve(cost: Int64s, tour: Int64s, moves: int = ALL_MOVES) -> Int64s:
    """Apply moves of the given kinds for as long as one shortens the tour."""
    neighbourhood = neighbourhood_of(cost, moves)
    while True:
        ring = ring_of(tour)
        descend(neighbourhood, ring, INFINITY)
        if np.array_equal(ring.city, tour):
            return tour_of(tour)
        tour = ring.city


def _nearest(cost: Int64s) -> Int64s:
    others = cost.copy()
    np.fill_diagonal(others, INFINITY)
    # The city's number settles ties, which a partition would leave to the processor.
    count = min(_NEIGHBOURS, len(cost) - 1)
    limit = np.partition(others, count - 1, axis=1)[:, count - 1, None]
    rows, cities = np.nonzero(others <= limit)
    ranked = cities[np.lexsort((others[rows, cities], rows))]
    first = np.searchsorted(rows, np.arange(len(cost)))
    return np.asarray(ranked[first[:, None] + np.arange(count)], np.int64)


@kernel
def descend(neighbourhood: Neighbourhood, ring: Ring, until_work: int) -> bool:
    """Make moves until no city is awake, or the ring's work reaches a limit. True in the first."""
    tally, moves = ring.tally[0], neighbourhood.moves
    while tally.awake > 0 and tally.work < until_work:
        tally.awake -= 1
        tally.work += _CITY_WORK
        city = ring.awake[tally.awake]
        ring.is_awake[city] = False
        if moves & TWO_OPT and _two_opt(neighbourhood, ring, city):
            continue
        if moves & SWAP and _swap(neighbourhood, ring, city):
            continue
        if moves & OR_OPT:
            _or_opt(neighbourhood, ring, city)
    return bool(tally.awake == 0)


@inline
def _arc(neighbourhood: Neighbourhood, a: int, b: int) -> int:
    return int(neighbourhood.cost[unsigned(a), unsigned(b)])


@inner
def _reversal_cost(neighbourhood: Neighbourhood, ring: Ring, first: int, last: int) -> int:
    """How much more a stretch costs backwards."""
    extra = 0
    while first != last and not neighbourhood.symmetric:
        following = after(ring, first)
        extra += _arc(neighbourhood, following, first) - _arc(neighbourhood, first, following)
        first = following
        ring.tally[0].work += 4
    return extra


@inner
def _two_opt(neighbourhood: Neighbourhood, ring: Ring, city: int) -> bool:
    """Reverse a stretch that begins just after the city, or ends just before it."""
    ahead, behind = after(ring, city), before(ring, city)
    for i in range(neighbourhood.near_out.shape[1]):
        last, first = neighbourhood.near_out[city, i], neighbourhood.near_in[city, i]
        shorter_out = _arc(neighbourhood, city, last) < _arc(neighbourhood, city, ahead)
        if shorter_out and _reverse_if_shorter(neighbourhood, ring, ahead, last):
            return True
        shorter_in = _arc(neighbourhood, first, city) < _arc(neighbourhood, behind, city)
        if shorter_in and _reverse_if_shorter(neighbourhood, ring, first, behind):
            return True
    return False


@inner
def _reverse_if_shorter(neighbourhood: Neighbourhood, ring: Ring, first: int, last: int) -> bool:
    behind, ahead = before(ring, first), after(ring, last)
    gain = _arc(neighbourhood, behind, first) + _arc(neighbourhood, last, ahead)
    gain -= _arc(neighbourhood, behind, last) + _arc(neighbourhood, first, ahead)
    if gain <= 0 or gain <= _reversal_cost(neighbourhood, ring, first, last):
        return False
    if neighbourhood.symmetric and 2 * steps(ring, first, last) > len(ring.city):
        first, last = ahead, behind
    reverse(ring, first, last)
    return True


@inner
def _swap(neighbourhood: Neighbourhood, ring: Ring, a: int) -> bool:
    """The one 3-opt move that reverses nothing: a, a'…b, b'…c, c' becomes a, b'…c, a'…b, c'."""
    after_a = after(ring, a)
    for i in range(neighbourhood.near_out.shape[1]):
        after_b = neighbourhood.near_out[a, i]
        first_gain = _arc(neighbourhood, a, after_a) - _arc(neighbourhood, a, after_b)
        if first_gain <= 0:
            continue
        b = before(ring, after_b)
        ring.tally[0].work += 40
        for j in range(neighbourhood.near_out.shape[1]):
            after_c = neighbourhood.near_out[b, j]
            gain = first_gain + _arc(neighbourhood, b, after_b) - _arc(neighbourhood, b, after_c)
            if gain > 0 and 0 < steps(ring, after_b, after_c) <= steps(ring, after_b, a):
                c = before(ring, after_c)
                if gain + _arc(neighbourhood, c, after_c) > _arc(neighbourhood, c, after_a):
                    swap_stretches(ring, a, b, c)
                    return True
    return False


@inner
def _or_opt(neighbourhood: Neighbourhood, ring: Ring, first: int) -> bool:
    """Shift up to three cities from `first` on to beside a neighbour of it, either way round."""
    behind, last = before(ring, first), first
    for length in range(1, min(_LONGEST_SHIFT, len(ring.city) - 2) + 1):
        ahead = after(ring, last)
        gain = _arc(neighbourhood, behind, first) + _arc(neighbourhood, last, ahead)
        gain -= _arc(neighbourhood, behind, ahead)
        for i in range(neighbourhood.near_in.shape[1]):
            left = neighbourhood.near_in[first, i]
            if _arc(neighbourhood, left, first) < gain and steps(ring, behind, left) > length:
                right = after(ring, left)
                added = _arc(neighbourhood, left, first) + _arc(neighbourhood, last, right)
                if added - _arc(neighbourhood, left, right) < gain:
                    swap_stretches(ring, behind, last, left)
                    return True
            right = neighbourhood.near_out[first, i]
            if _arc(neighbourhood, first, right) < gain and steps(ring, first, right) > length:
                left = before(ring, right)
                added = _arc(neighbourhood, left, last) + _arc(neighbourhood, first, right)
                added += _reversal_cost(neighbourhood, ring, first, last)
                if added - _arc(neighbourhood, left, right) < gain:
                    swap_stretches(ring, behind, last, left)
                    reverse(ring, first, last)
                    return True
        last = ahead
    return False
