"""OPEN: a binary heap of states that can change or remove any of them in O(log n).

Equal keys go to the smaller heuristic, so that a search with an exact one runs straight to its
target through any number of ties, and then to the older state.
"""

from typing import NamedTuple

import numpy as np

from replanner.jit import inline, signed, unsigned
from replanner.units import Int32s, Int64s

_SLOT_BITS = 32


class Queue(NamedTuple):
    size: Int64s
    """One element."""
    key: Int64s
    tie: Int64s
    """The heuristic, with the state's slot in the low bits."""
    position: Int32s
    """Of each slot that is in the heap."""


def blank_queue(capacity: int) -> Queue:
    keys, ties = np.empty(capacity, np.int64), np.empty(capacity, np.int64)
    return Queue(np.zeros(1, np.int64), keys, ties, np.empty(capacity, np.int32))


@inline
def slot_at(queue: Queue, position: int) -> int:
    return int(queue.tie[position] & (2**_SLOT_BITS - 1))


@inline
def insert(queue: Queue, slot: int, key: int, heuristic: int) -> None:
    queue.size[0] += 1
    _sift_up(queue, queue.size[0] - 1, key, heuristic << _SLOT_BITS | slot)


@inline
def remove(queue: Queue, slot: int) -> None:
    """Move the hole down to a leaf, and let the last entry rise from there."""
    hole = signed(queue.position[slot])
    last = queue.size[0] = queue.size[0] - 1
    if hole == last:
        return
    while 2 * hole + 1 < last:
        child = 2 * hole + 1
        left, right = unsigned(child), unsigned(min(child + 1, last - 1))
        child += _before(queue.key[right], queue.tie[right], queue.key[left], queue.tie[left])
        _put(queue, hole, queue.key[unsigned(child)], queue.tie[unsigned(child)])
        hole = child
    _sift_up(queue, hole, queue.key[last], queue.tie[last])


@inline
def _sift_up(queue: Queue, hole: int, key: int, tie: int) -> None:
    while hole > 0:
        parent = (hole - 1) >> 1
        above_key, above_tie = queue.key[unsigned(parent)], queue.tie[unsigned(parent)]
        if not _before(key, tie, above_key, above_tie):
            break
        _put(queue, hole, above_key, above_tie)
        hole = parent
    _put(queue, hole, key, tie)


@inline
def _before(key: int, tie: int, other_key: int, other_tie: int) -> bool:
    return (key < other_key) | ((key == other_key) & (tie < other_tie))


@inline
def _put(queue: Queue, position: int, key: int, tie: int) -> None:
    queue.key[unsigned(position)], queue.tie[unsigned(position)] = key, tie
    queue.position[tie & (2**_SLOT_BITS - 1)] = position
