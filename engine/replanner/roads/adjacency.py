"""Finds the segments that meet at a node."""

import numpy as np

from replanner.units import Int32s


class SegmentsByNode:
    """Built from `tail` it lists the segments out of a node, and from `head` those into it."""

    def __init__(self, ends: Int32s, node_count: int) -> None:
        self._order = np.argsort(ends, kind="stable").astype(np.int32)
        self._first = np.concatenate([[0], np.bincount(ends, minlength=node_count).cumsum()])

    def __getitem__(self, node: int) -> list[int]:
        segments: list[int] = self._order[self._first[node] : self._first[node + 1]].tolist()
        return segments
