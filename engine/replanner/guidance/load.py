"""Kernels that count the vehicles about to reach each road, and the time that all have driven."""

import math
from typing import NamedTuple

from replanner.jit import kernel
from replanner.roads.graph import Graph
from replanner.roads.pieces import piece_range
from replanner.trips.table import Trips
from replanner.units import INFINITY, Floats, Int64s

HORIZON_MS = 140_000
"""A vehicle counts towards a road's load by exp(−time until it gets there ÷ this)."""
_FARTHEST_MS = 5 * HORIZON_MS


class Loads(NamedTuple):
    of_segments: Floats
    of_turns: Floats
    """By the arc that begins with the turn."""


@kernel
def add_loads(
    trips: Trips, slots: Int64s, graph: Graph, piece_ms: Int64s, delay_ms: Int64s, loads: Loads
) -> None:
    """The segment that a vehicle is on does not count: reports have seen it there."""
    for slot in slots:
        trip, ahead_ms = trips.trip[slot], 0
        route, begin, end = trips.routes[trip.first : trip.end], trip.start_share, trip.end_share
        for i in range(len(route)):
            if ahead_ms > _FARTHEST_MS:
                break
            if i > 0:
                loads.of_turns[route[i]] += math.exp(-ahead_ms / HORIZON_MS)
            ahead_ms += (graph.span[route[i]].turn_ms + delay_ms[route[i]]) * (i > 0)
            first, last = piece_range(graph.span, graph.pieces, route, i, begin, end)
            for piece in range(first, last):
                if 0 < ahead_ms <= _FARTHEST_MS:
                    loads.of_segments[graph.pieces[piece].segment] += math.exp(
                        -ahead_ms / HORIZON_MS
                    )
                ahead_ms = min(ahead_ms + piece_ms[piece], INFINITY)


@kernel
def newly_driven_ms(trips: Trips, slots: Int64s, cost_ms: Int64s, counted: Int64s) -> int:
    """The cost of the arcs driven beyond those `counted` for each slot, which it brings up to date.

    It falls a little short where a route has been replaced since the last call.
    """
    total_ms = 0
    for slot in slots:
        trip = trips.trip[slot]
        for i in range(trip.begin + counted[slot], trip.first):
            if cost_ms[trips.routes[i]] < INFINITY:
                total_ms += cost_ms[trips.routes[i]]
        counted[slot] = trip.first - trip.begin
    return total_ms
