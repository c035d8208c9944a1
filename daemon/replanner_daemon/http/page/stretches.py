"""What a click on a road means: the stretch between the junctions on either side of it."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from replanner.roads.network import Network
from replanner.units import Int64s

_MOST_NODES = 400
"""On each side of the click."""


class Stretch(NamedTuple):
    along: Int64s
    """The segments that run the way of the one clicked."""
    against: Int64s

    @property
    def segments(self) -> Int64s:
        return np.concatenate(self)


class Stretches:
    def __init__(self, network: Network) -> None:
        self._roads, self._lookup = network.roads, network.lookup
        self._in_segment = np.argsort(self._roads.head, kind="stable")
        counts = np.bincount(self._roads.head, minlength=self._roads.node_count)
        self._first_in = np.concatenate([[0], np.cumsum(counts)])

    def around(self, segment: int) -> Stretch:
        nodes = [int(self._roads.head[segment]), int(self._roads.tail[segment])]
        nodes = self._to_junction(self._to_junction(nodes)[::-1])
        return Stretch(self._joining(nodes), self._joining(nodes[::-1]))

    def _to_junction(self, nodes: list[int]) -> list[int]:
        for _ in range(_MOST_NODES):
            onward = self._neighbours(nodes[-1]) - {nodes[-2]}
            if len(onward) != 1 or nodes[-1] == nodes[0]:
                break
            nodes.append(onward.pop())
        return nodes

    def _neighbours(self, node: int) -> set[int]:
        entering = self._in_segment[self._first_in[node] : self._first_in[node + 1]]
        heads, tails = self._roads.head[self._leaving(node)], self._roads.tail[entering]
        return {*heads.tolist(), *tails.tolist()}

    def _leaving(self, node: int) -> list[int]:
        first = self._lookup.first_out
        segments: list[int] = self._lookup.out_segment[first[node] : first[node + 1]].tolist()
        return segments

    def _joining(self, nodes: list[int]) -> Int64s:
        head = self._roads.head
        found = [s for a, b in pairwise(nodes) for s in self._leaving(a) if head[s] == b]
        return np.array(found, np.int64)
