"""What an arc, or a part of one, costs one vehicle, and whether it may drive it.

A vehicle's own bans, top speed and slower turns only raise costs, so one floor serves all vehicles.
"""

from typing import Any, NamedTuple

import numpy as np

from replanner.jit import NO, inline, inner, signed, unsigned
from replanner.roads.attributes.regulations import SIZES
from replanner.roads.graph import NO_KIND, Graph
from replanner.roads.pieces import begin_share, piece_after, piece_before, share_of_piece
from replanner.units import INFINITY, MAX_COST_MS, Int32s, Int64s, Records

COMMON_KINDS = 63
"""Kinds are numbered from the most common, and so many are looked up in a driver's own bits."""

DRIVER = np.dtype(
    [
        ("pace_ms_per_m", np.float64),  # At its top speed; 0 with none.
        ("turn_surcharge", np.float64),  # As a share of what a turn takes a car.
        ("u_turn_ms", np.int64),  # For turning round in mid-road.
        ("common_kinds", np.int64),  # Bit `k` says whether it suits kind `k`.
        ("first_ban", np.int64),  # Its range in `Costs.bans`.
        ("end_ban", np.int64),
        *((name, np.float32) for name in SIZES),
        ("column", np.uint8),  # Of its class, in `Graph.kinds`.
        ("avoided_features", np.uint8),
        ("restricted", np.bool_),  # Whether the map has any arc that it may not drive.
        ("is_slower", np.bool_),  # Whether any arc may cost it more than the live cost.
    ],
    align=True,
)
Driver = Any
"""A `DRIVER` record."""


class Costs(NamedTuple):
    graph: Graph
    live_ms: Int64s
    """Of each arc: its turn plus its pieces, or infinite if any of them is closed."""
    piece_ms: Int64s
    delay_ms: Int64s
    """Of each arc: what is reported of its turn. It is a part of `live_ms`."""
    stamp: Int64s
    """The version at which an arc out of each vertex last changed."""
    version: int
    bans: Int32s
    """For each driver, a sorted range of pieces."""


@inner
def suits(kinds: Records, kind: int, driver: Driver) -> bool:
    own = kinds[kind, driver.column]
    return bool(
        own.allowed
        and (own.features & driver.avoided_features) == 0
        and fits(own, driver)
        and (own.unless == NO_KIND or not fits(kinds[own.unless, driver.column], driver))
    )


@inline
def _suits_arc(graph: Graph, driver: Driver, arc: int) -> bool:
    kind = signed(graph.kind[unsigned(arc)])
    if kind < COMMON_KINDS:
        return bool(driver.common_kinds >> kind & 1)
    return suits(graph.kinds, kind, driver)


@inline
def fits(kind: Any, driver: Driver) -> bool:
    return bool(
        (driver.height_m <= kind.height_m)
        & (driver.width_m <= kind.width_m)
        & (driver.length_m <= kind.length_m)
        & (driver.weight_t <= kind.weight_t)
        & (driver.axle_load_t <= kind.axle_load_t)
        & (driver.hazmat <= kind.hazmat)
    )


@inline
def may_drive(costs: Costs, driver: Driver, arc: int) -> bool:
    """The whole of the arc."""
    if not driver.restricted:
        return True
    if driver.first_ban < driver.end_ban:
        span = costs.graph.span[arc]
        if _is_banned(costs.bans, driver, signed(span.first), signed(span.end)):
            return False
    return _suits_arc(costs.graph, driver, arc)


@inner
def _is_banned(bans: Int32s, driver: Driver, first_piece: int, end_piece: int) -> bool:
    low, high = driver.first_ban, driver.end_ban
    while low < high:
        middle = (low + high) // 2
        if bans[middle] < first_piece:
            low = middle + 1
        else:
            high = middle
    return bool(low < driver.end_ban and bans[low] < end_piece)


@inline
def is_barred(costs: Costs, driver: Driver, arc: int, piece: int) -> bool:
    """Whether a piece of an arc is avoided or banned for the vehicle."""
    if driver.first_ban < driver.end_ban and _is_banned(costs.bans, driver, piece, piece + 1):
        return True
    return bool(driver.restricted) and not _suits_arc(costs.graph, driver, arc)


@inline
def arc_cost(costs: Costs, driver: Driver, arc: int) -> int:
    """Of an arc that the vehicle may drive."""
    live_ms: int = costs.live_ms[unsigned(arc)]
    if driver.is_slower and live_ms < INFINITY:
        return _own_cost(costs, driver, signed(arc))
    return live_ms


@inner
def _own_cost(costs: Costs, driver: Driver, arc: int) -> int:
    graph, piece_ms = costs.graph, costs.piece_ms
    span, total = graph.span[arc], turn_cost(costs, driver, arc)
    for piece in range(span.first, span.end):
        total += piece_cost(graph, driver, arc, piece, piece_ms[piece])
    return total


@inline
def turn_cost(costs: Costs, driver: Driver, arc: int) -> int:
    car_ms = costs.graph.span[unsigned(arc)].turn_ms
    own_ms = signed(car_ms) + signed(car_ms * driver.turn_surcharge + 0.5)
    return own_ms + signed(costs.delay_ms[unsigned(arc)])


@inline
def piece_cost(graph: Graph, driver: Driver, arc: int, piece: int, cost_ms: int) -> int:
    """Of an open piece that costs others `cost_ms`.

    A vehicle that is held to its own speed has the usual wait too, unless traffic is said to be
    quicker than usual.
    """
    if not driver.is_slower:
        return cost_ms
    own, most_kmh = graph.pieces[piece], graph.kinds[graph.kind[arc], driver.column].speed_kmh
    pace = max(driver.pace_ms_per_m, 3600 / np.float64(most_kmh))
    least_ms = signed(min(own.length_m * pace + 0.5, MAX_COST_MS))
    return max(cost_ms, least_ms + signed(own.wait_ms) * (cost_ms >= own.free_ms))


@inner
def part_cost(
    costs: Costs, driver: Driver, arc: int, begin: float, end: float, escapes: bool
) -> int:
    """Of an arc's link from one share to another, without the turn.

    A segment is *barred* if it is closed, or avoided or banned for the vehicle. One that is within
    a barred segment, or that `escapes` from one, may drive on through those that follow without a
    gap. A closed one then costs its free flow.
    """
    graph, pieces = costs.graph, costs.graph.pieces
    first = piece_after(pieces, graph.span[arc], begin)
    last = max(piece_before(pieces, graph.span[arc], end), first)
    total, drives_off = 0, escapes or begin > begin_share(pieces, first)
    for piece in range(first, last + 1):
        cost_ms = costs.piece_ms[piece]
        is_shut = cost_ms >= INFINITY or is_barred(costs, driver, arc, piece)
        if is_shut and not drives_off:
            return INFINITY
        drives_off, cost_ms = is_shut, cost_ms if cost_ms < INFINITY else pieces[piece].free_ms
        cost_ms = piece_cost(graph, driver, arc, piece, cost_ms)
        total += share_of_cost(pieces, piece, cost_ms, begin, end)
    return total


@inline
def share_of_cost(pieces: Records, piece: int, cost_ms: int, begin: float, end: float) -> int:
    """What of a piece's cost lies between two shares of its arc. The parts add up to the whole."""
    before, up_to = share_of_piece(pieces, piece, begin), share_of_piece(pieces, piece, end)
    return signed(cost_ms * up_to + 0.5) - signed(cost_ms * before + 0.5)


@inline
def cost_up_to(costs: Costs, driver: Driver, arc: int, share: float) -> int:
    """From the junction before an arc, through its turn."""
    turn_ms = turn_cost(costs, driver, arc)
    return plus(turn_ms, part_cost(costs, driver, arc, 0.0, share, NO))


@inline
def plus(a: int, b: int) -> int:
    return min(a + b, INFINITY)
