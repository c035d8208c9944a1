"""Where reports on the delay of a turn are filed, and which arcs they are for.

A *delay* comes on top of the map's own time for the turn, and is the same for every vehicle. Its
place follows the layers of criteria. Several arcs may begin with one turn, since the graph copies
vertices for bans and local roads, and the place is numbered by the lowest of them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from replanner.roads.network import Network
from replanner.units import MAX_COST_MS, Int32s, Int64s, spread

NO_TURN = -1


class Delays(NamedTuple):
    arcs: Int64s
    """No two are the same."""
    delay_ms: Int64s


NO_DELAYS = Delays(np.empty(0, np.int64), np.empty(0, np.int64))


def first_turn_place(network: Network) -> int:
    return network.roads.segment_count * (1 + len(network.roads.criterion_names))


def turn_places(network: Network, before_segments: ArrayLike, after_segments: ArrayLike) -> Int64s:
    """For the turns from one segment straight onto another.

    It is `NO_TURN` where the graph has none: the two do not meet at the end of a link, no vehicle
    may ever turn so, either is negative, or the map is one without `Network.has_turns`.
    """
    before, after = np.asarray(before_segments, np.int64), np.asarray(after_segments, np.int64)
    places, pieces = np.full(len(before), NO_TURN, np.int64), network.graph.pieces
    rows = np.flatnonzero((before >= 0) & (after >= 0))
    last, first = network.copies.piece[before[rows]], network.copies.piece[after[rows]]
    meet = (pieces["end_share"][last] == 1) & (pieces["end_share"][first - 1] == 1)
    arcs, owner = _arcs_between(network, pieces["link"][last[meet]], pieces["link"][first[meet]])
    is_lowest = np.diff(owner, prepend=-1) > 0
    places[rows[meet][owner[is_lowest]]] = first_turn_place(network) + arcs[is_lowest]
    return places


def turn_segments(network: Network, places: Int64s) -> tuple[Int64s, Int64s]:
    """The reverse of `turn_places`."""
    graph, copies, arcs = network.graph, network.copies, places - first_turn_place(network)
    came_by = copies.arc[copies.first_arc[copies.came_by[graph.tail[arcs]]]]
    last, first = graph.span["end"][came_by] - 1, graph.span["first"][arcs]
    segment = graph.pieces["segment"]
    return segment[last].astype(np.int64), segment[first].astype(np.int64)


def delays_of_arcs(network: Network, places: Int64s, delay_ms: Int64s) -> Delays:
    """Of distinct places. A delay is at most `MAX_COST_MS`, and so never closes a turn."""
    if not len(places):
        return NO_DELAYS
    copies, lowest = network.copies, places - first_turn_place(network)
    came_by = copies.came_by[network.graph.tail[lowest]]
    arcs, owner = _arcs_between(network, came_by, copies.link[lowest])
    return Delays(arcs, np.clip(delay_ms, 0, MAX_COST_MS)[owner])


def _arcs_between(network: Network, came_by: Int32s, onto: Int32s) -> tuple[Int64s, Int64s]:
    """For pairs of links: the arcs of each pair in rising order, and the pair of each arc."""
    copies = network.copies
    rows, owner = spread(copies.first_arc[onto], copies.first_arc[onto + 1])
    arcs = copies.arc[rows].astype(np.int64)
    follows = copies.came_by[network.graph.tail[arcs]] == came_by[owner]
    return arcs[follows], owner[follows]
