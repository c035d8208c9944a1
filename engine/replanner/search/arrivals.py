"""When one vehicle gets to the end of an arc or a path, given when it sets out.

A piece costs what it does at the moment that the vehicle enters it. But the vehicle may wait before
it enters, for a closure to end or a cost to fall, and does so if that gets it through sooner. So
leaving later never arrives sooner, and no route gains by circling.

With some *leeway*, every road may be entered as at any moment within that much of the true one. The
time that results is then a lower bound for each departure within the leeway.
"""

from typing import Any

import numpy as np

from replanner.jit import NO, YES, inline, inner, signed, unsigned
from replanner.roads.attributes.timed_rules import LOCAL, NO_ZONE, SPEED
from replanner.roads.pieces import begin_share, piece_after, piece_before
from replanner.search.costs import (
    Costs,
    Driver,
    arc_cost,
    fits,
    is_barred,
    piece_cost,
    plus,
    share_of_cost,
    turn_cost,
)
from replanner.traffic.timed.costs import Timeline, reported_at, typical_at
from replanner.units import INFINITY, Int32s

DRIVE = np.dtype(
    [
        # Given:
        ("leeway_ms", np.int64),
        ("start_zone", np.int64),  # The local rules of these two zones do not bind it.
        ("goal_zone", np.int64),
        # Filled in, after `set_off`:
        ("steady_ms", np.int64),  # Leaving up to so much later, it meets no other cost.
        ("wait_ms", np.int64),  # The longest wait for something closed,
        ("wait_piece", np.int64),  # the piece that it waits to enter,
        ("wait_until", np.int64),  # and when that opens.
    ]
)
Drive = Any
"""A `DRIVE` record."""


@inline
def set_off(drive: Drive, leeway_ms: int) -> None:
    drive.leeway_ms, drive.steady_ms, drive.wait_ms = leeway_ms, INFINITY, 0


@inner
def path_arrival(
    costs: Costs,
    timeline: Timeline,
    driver: Driver,
    drive: Drive,
    arcs: Int32s,
    ends: tuple[bool, float, float, int],
    moment: int,
) -> int:
    """`ends` are the last four arguments of `path_cost`."""
    on_arc, start_share, end_share, escape = ends
    for i in range(len(arcs)):
        arc = signed(arcs[i])
        begin, end = start_share * (i == 0), end_share if i == len(arcs) - 1 else 1.0
        is_within = on_arc and i == 0
        if is_within or i < escape or end < 1:
            if not is_within:
                moment = turn_arrival(costs, timeline, driver, drive, arc, moment)
            moment, _ = part_arrival(
                costs, timeline, driver, drive, arc, begin, end, i < escape, moment
            )
        else:
            moment = arc_arrival(costs, timeline, driver, drive, arc, moment)
    return moment


@inline
def arc_arrival(
    costs: Costs, timeline: Timeline, driver: Driver, drive: Drive, arc: int, moment: int
) -> int:
    """Of an arc that the vehicle may drive."""
    if not timeline.varies[unsigned(arc)]:
        cost_ms = arc_cost(costs, driver, arc)
        return INFINITY if cost_ms >= INFINITY else plus(moment, cost_ms)
    moment, span = turn_arrival(costs, timeline, driver, drive, arc, moment), costs.graph.span[arc]
    for piece in range(span.first, span.end):
        moment, _ = _piece_arrival(costs, timeline, driver, drive, arc, piece, 0.0, 1.0, NO, moment)
    return moment


@inline
def turn_arrival(
    costs: Costs, timeline: Timeline, driver: Driver, drive: Drive, arc: int, moment: int
) -> int:
    span = costs.graph.span[arc]
    if len(timeline.first_of_arc) and timeline.first_of_arc[arc] < timeline.first_of_arc[arc + 1]:
        opens = _turn_opens(timeline, driver, drive, arc, moment)
        _note_wait(drive, signed(span.first), moment, opens)
        moment = opens
    return plus(moment, turn_cost(costs, driver, arc))


@inner
def _turn_opens(timeline: Timeline, driver: Driver, drive: Drive, arc: int, moment: int) -> int:
    opens, before = moment - drive.leeway_ms, -INFINITY
    while before < opens < INFINITY:
        before = opens
        for i in range(timeline.first_of_arc[arc], timeline.first_of_arc[arc + 1]):
            if _binds(timeline.of_arcs[i], driver):
                is_on, until = _timetable_at(timeline, timeline.of_arcs[i].timetable, opens)
                drive.steady_ms = min(drive.steady_ms, until - moment)
                opens = until if is_on else opens
    return INFINITY if opens >= INFINITY else max(moment, opens - drive.leeway_ms)


@inner
def part_arrival(
    costs: Costs,
    timeline: Timeline,
    driver: Driver,
    drive: Drive,
    arc: int,
    begin: float,
    end: float,
    escapes: bool,
    moment: int,
) -> tuple[int, bool]:
    """From one share of an arc's link to another, driving off what is barred as `part_cost` does.

    Also returns whether it is still doing that at the end.
    """
    graph = costs.graph
    first = piece_after(graph.pieces, graph.span[arc], begin)
    last = max(piece_before(graph.pieces, graph.span[arc], end), first)
    drives_off = escapes or begin > begin_share(graph.pieces, first)
    for piece in range(first, last + 1):
        is_banned = is_barred(costs, driver, arc, piece)
        if is_banned and not drives_off:
            return INFINITY, NO
        moment, is_closed = _piece_arrival(
            costs, timeline, driver, drive, arc, piece, begin, end, drives_off, moment
        )
        drives_off &= is_banned or is_closed
    return moment, drives_off


@inner
def _piece_arrival(
    costs: Costs,
    timeline: Timeline,
    driver: Driver,
    drive: Drive,
    arc: int,
    piece: int,
    begin: float,
    end: float,
    drives_off: bool,
    moment: int,
) -> tuple[int, bool]:
    """Also returns whether the piece is closed when the vehicle gets there."""
    graph, leeway_ms = costs.graph, drive.leeway_ms
    best, probe, is_closed = INFINITY, moment - leeway_ms, NO
    while probe < INFINITY and max(moment, probe - leeway_ms) < best:
        cost_ms, until = _own_cost_at(timeline, driver, drive, piece, probe)
        if probe <= moment < until:
            is_closed = YES if cost_ms >= INFINITY else NO
            drive.steady_ms = min(drive.steady_ms, until - moment)
        if cost_ms >= INFINITY and drives_off:
            least_ms = timeline.least_ms[piece]
            cost_ms = max(graph.pieces[piece].free_ms, least_ms * (least_ms < INFINITY))
        if cost_ms < INFINITY:
            cost_ms = piece_cost(graph, driver, arc, piece, cost_ms)
            if begin > 0 or end < 1:
                cost_ms = share_of_cost(graph.pieces, piece, cost_ms, begin, end)
            enters = max(moment, probe - leeway_ms)
            if is_closed and best == INFINITY:
                _note_wait(drive, piece, moment, enters)
            best = min(best, enters + cost_ms)
        probe = until
    if best == INFINITY:
        _note_wait(drive, piece, moment, INFINITY)
    return best, is_closed


@inline
def _note_wait(drive: Drive, piece: int, moment: int, opens: int) -> None:
    if opens - moment > drive.wait_ms:
        drive.wait_ms, drive.wait_piece, drive.wait_until = opens - moment, piece, opens


@inline
def _own_cost_at(
    timeline: Timeline, driver: Driver, drive: Drive, piece: int, moment: int
) -> tuple[int, int]:
    free_ms = timeline.pieces[piece].free_ms
    estimate_ms, least_ms, until = free_ms, 0, INFINITY
    if len(timeline.first_of_piece):
        zone = timeline.zone[piece]
        is_local = zone != NO_ZONE and (zone == drive.start_zone) | (zone == drive.goal_zone)
        for i in range(timeline.first_of_piece[piece], timeline.first_of_piece[piece + 1]):
            rule = timeline.of_pieces[i]
            if (is_local and rule.effect == LOCAL) or not _binds(rule, driver):
                continue
            is_on, changes = _timetable_at(timeline, rule.timetable, moment)
            if is_on and rule.effect != SPEED:
                return INFINITY, changes
            if is_on and rule.time_ms < free_ms:
                estimate_ms = min(estimate_ms, rule.time_ms)
            elif is_on:
                least_ms = max(least_ms, rule.time_ms)
            until = min(until, changes)
    typical_ms, changes = typical_at(timeline, piece, estimate_ms, moment)
    cost_ms, changes = reported_at(timeline, timeline.reported[piece], typical_ms, changes, moment)
    return max(cost_ms, least_ms), changes if cost_ms >= INFINITY else min(until, changes)


@inline
def _binds(rule: Any, driver: Driver) -> bool:
    return bool(signed(rule.classes) >> signed(driver.column) & 1) and not fits(rule, driver)


@inner
def _timetable_at(timeline: Timeline, timetable: int, moment: int) -> tuple[bool, int]:
    """Whether it is on, and until when."""
    first, end = signed(timeline.first_edge[timetable]), signed(timeline.first_edge[timetable + 1])
    low, high = first, end
    while low < high:
        middle = (low + high) // 2
        if timeline.edges[middle] <= moment:
            low = middle + 1
        else:
            high = middle
    return (low - first) % 2 == 1, timeline.edges[low] if low < end else INFINITY
