"""A set of arc or segment numbers, for noting which have changed."""

import numpy as np

from replanner.units import Bools, Int64s


class Marks:
    """A set of small numbers that is quick to fill and to empty, whatever its size."""

    def __init__(self, limit: int) -> None:
        self._marked: Bools = np.zeros(limit, np.bool_)
        self._parts: list[Int64s] = []
        self.count = 0
        """Too high where one addition repeats a number."""

    def widen(self, limit: int) -> None:
        self._marked = np.pad(self._marked, (0, limit - len(self._marked)))

    def add(self, numbers: Int64s) -> None:
        new = numbers[~self._marked[numbers]]
        if len(new):
            self._marked[new] = True
            self._parts.append(new)
            self.count += len(new)

    def take(self) -> Int64s:
        """Empty the set, and return its numbers in order."""
        if self.count * 200 > len(self._marked):
            numbers = np.flatnonzero(self._marked)
        else:
            numbers = np.unique(np.concatenate([np.empty(0, np.int64), *self._parts]))
        self._marked[numbers] = False
        self._parts, self.count = [], 0
        return numbers
