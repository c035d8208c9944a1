"""Finds the turns that updates name, and says why one cannot be found."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from replanner.errors import InputError
from replanner.messages.traffic import Turn
from replanner.roads.lookup import UNKNOWN, unknown_node
from replanner.roads.network import Network
from replanner.roads.places import Edge, MapId
from replanner.traffic.turns import NO_TURN, turn_places
from replanner.units import Int64s, spread

_Road = tuple[MapId, MapId] | Edge


def find_turns(network: Network, turns: Sequence[Turn]) -> tuple[Int64s, Int64s]:
    """Their places, and the index of the turn that each is for. Parallel roads give several."""
    before, owner = _segments(network, [turn.before for turn in turns])
    after, of_after = _segments(network, [turn.after for turn in turns])
    rows, pair = spread(np.searchsorted(of_after, owner), np.searchsorted(of_after, owner, "right"))
    places = turn_places(network, before[pair], after[rows])
    return places[places != NO_TURN], owner[pair][places != NO_TURN]


def why_not_found(network: Network, turn: Turn) -> InputError:
    if not network.has_turns:
        words = "this map has no turns: add the delay to the time of the road before it"
        return InputError("unsupported", words)
    try:
        before, after = _segment(network, turn.before), _segment(network, turn.after)
    except InputError as error:
        return error
    roads = network.roads
    named = f"{_name(turn.before)} onto {_name(turn.after)}"
    if roads.head[before] != roads.tail[after]:
        cause = "the second does not begin where the first ends"
    elif network.graph.pieces["end_share"][network.copies.piece[before]] < 1:
        cause = "there is no junction between them, so report the road's time instead"
    else:
        cause = "no vehicle may turn so"
    return InputError("unknown_road", f"there is no turn from {named}: {cause}")


def _segments(network: Network, roads: list[_Road]) -> tuple[Int64s, Int64s]:
    """Those that the map has, and the index of each one's road, in rising order."""
    lookup, edges = network.lookup, []
    pairs = {i: road for i, road in enumerate(roads) if isinstance(road, tuple)}
    ends = (lookup.nodes([pair[end] for pair in pairs.values()]) for end in (0, 1))
    segments, rows = lookup.between(*ends)
    for i, road in enumerate(roads):
        if isinstance(road, Edge):
            with suppress(InputError):
                edges.append((lookup.edge(road.id), i))
    more = np.array(edges, np.int64).reshape(-1, 2)
    owner = np.append(np.array(list(pairs), np.int64)[rows], more[:, 1])
    order = np.argsort(owner, kind="stable")
    return np.append(segments, more[:, 0])[order], owner[order]


def _segment(network: Network, road: _Road) -> int:
    if isinstance(road, Edge):
        return network.lookup.edge(road.id)
    for node in road:
        if network.lookup.nodes([node])[0] == UNKNOWN:
            raise unknown_node(node)
    segments, _ = _segments(network, [road])
    if not len(segments):
        raise InputError("unknown_road", f"no road leads straight from node {road[0]} to {road[1]}")
    return int(segments[0])


def _name(road: _Road) -> str:
    return f"edge {road.id!r}" if isinstance(road, Edge) else f"road {road[0]} to {road[1]}"
