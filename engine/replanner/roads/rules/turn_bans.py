"""Compiles turn bans into the graph by splitting the nodes that they pass.

A vehicle's state is the longest run of its latest segments that begins some ban, as in the string
matching of Aho and Corasick, so bans may overlap and contain one another. Each state becomes one
more copy of the node where it ends. The work is in proportion to the bans, plus a sort of the map.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from replanner.roads.adjacency import SegmentsByNode
from replanner.roads.roadmap import ALL_CLASSES, RoadMap
from replanner.units import Int32s, UInt8s

_Run = tuple[int, ...]


class TurnGraph(NamedTuple):
    """Vertex `n` is node `n` with no history; the other copies follow. Fields as in `Expansion`."""

    node: Int32s
    tail: Int32s
    head: Int32s
    segment: Int32s
    allowed: UInt8s


def split_turns(roads: RoadMap) -> TurnGraph:
    allowed = roads.allowed
    if allowed is None:
        allowed = np.full(roads.segment_count, ALL_CLASSES, np.uint8)
    nodes = np.arange(roads.node_count, dtype=np.int32)
    segments = np.arange(roads.segment_count, dtype=np.int32)
    graph = TurnGraph(nodes, roads.tail, roads.head, segments, allowed)
    if bans := _bans(roads):
        graph = _split(graph, bans)
    if graph.allowed.all():
        return graph
    usable = graph.allowed != 0
    return TurnGraph(graph.node, *(array[usable] for array in graph[1:]))


def without_soft_bans(roads: RoadMap, graph: TurnGraph) -> Int32s:
    """Of each vertex: the copy with no history, if only soft bans depend on it, or else itself."""
    vertices = np.arange(len(graph.node), dtype=np.int32)
    if roads.ban_is_soft is None or roads.first_banned is None or roads.banned_segments is None:
        return vertices
    remembered = np.repeat(~roads.ban_is_soft, np.diff(roads.first_banned))
    remembered[roads.first_banned[1:] - 1] = False
    forgotten = graph.head[~np.isin(graph.segment, roads.banned_segments[remembered])]
    vertices[forgotten] = graph.node[forgotten]
    return vertices


def _bans(roads: RoadMap) -> dict[_Run, int]:
    if roads.first_banned is None or roads.banned_segments is None:
        return {}
    segments = roads.banned_segments.tolist()
    bans: dict[_Run, int] = {}
    for ban, (start, end) in enumerate(pairwise(roads.first_banned.tolist())):
        classes = ALL_CLASSES if roads.banned_classes is None else int(roads.banned_classes[ban])
        if end > start and classes:
            run = tuple(segments[start:end])
            bans[run] = bans.get(run, 0) | classes
    return bans


class _Automaton:
    """A trie of the bans. State 0 is the empty history."""

    def __init__(self, bans: dict[_Run, int]) -> None:
        self.children: list[dict[int, int]] = [{}]
        self.last_segment = [-1]
        self.broken = [0]
        """The classes that break a ban by reaching each state."""
        for run, classes in bans.items():
            state = 0
            for segment in run:
                state = self.children[state].get(segment) or self._add(state, segment)
            self.broken[state] |= classes

        self._suffix = [0] * len(self.children)
        by_depth = list(self.children[0].values())
        for state in by_depth:
            for segment, child in self.children[state].items():
                self._suffix[child] = self._next_state(self._suffix[state], segment)
                self.broken[child] |= self.broken[self._suffix[child]]
                by_depth.append(child)

    def drive(self, state: int, segment: int) -> tuple[int, int]:
        """The history still worth remembering, and the classes that may not drive on so."""
        state = self._next_state(state, segment)
        broken = self.broken[state]
        while state and not self.children[state]:
            state = self._suffix[state]
        return state, broken

    def _add(self, parent: int, segment: int) -> int:
        self.children[parent][segment] = len(self.children)
        self.children.append({})
        self.last_segment.append(segment)
        self.broken.append(0)
        return len(self.children) - 1

    def _next_state(self, state: int, segment: int) -> int:
        while state and segment not in self.children[state]:
            state = self._suffix[state]
        return self.children[state].get(segment, 0)


def _split(plain: TurnGraph, bans: dict[_Run, int]) -> TurnGraph:
    automaton = _Automaton(bans)
    states = [state for state, onward in enumerate(automaton.children) if state and onward]
    vertex_of = {state: vertex for vertex, state in enumerate(states, len(plain.node))}
    copied = plain.head[[automaton.last_segment[state] for state in states]]

    def arc(state: int, segment: int) -> tuple[int, int]:
        after, broken = automaton.drive(state, segment)
        head = vertex_of[after] if after else int(plain.head[segment])
        return head, int(plain.allowed[segment]) & ~broken

    head, allowed = plain.head.copy(), plain.allowed.copy()
    for segment in automaton.children[0]:
        head[segment], allowed[segment] = arc(0, segment)

    out = SegmentsByNode(plain.tail, len(plain.node))
    arcs = [
        (vertex_of[state], segment, *arc(state, segment))
        for state, node in zip(states, copied.tolist(), strict=True)
        for segment in out[node]
    ]
    tails, segments, heads, classes = np.array(arcs, dtype=np.int32).reshape(-1, 4).T
    return TurnGraph(
        node=np.concatenate([plain.node, copied]),
        tail=np.concatenate([plain.tail, tails]),
        head=np.concatenate([head, heads]),
        segment=np.concatenate([plain.segment, segments]),
        allowed=np.concatenate([allowed, classes.astype(np.uint8)]),
    )
