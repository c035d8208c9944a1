"""Anytime Dynamic A* (Likhachev, Ferguson, Gordon, Stentz and Thrun), backward from the goal.

A state is consistent if v = g, over-consistent if v > g and under-consistent if v < g. A pass
expands the inconsistent states of OPEN by key. An over-consistent one is expanded at most once a
pass: after that it is CLOSED, and waits in INCONS if its g falls again.

The vehicle is a virtual state, joined to the `starts`, which is never expanded. So moving it only
changes the heuristic. Nothing published rests on a pass's ε: `lower_bound` holds at any moment.
"""

from typing import NamedTuple

from replanner.hierarchy.metric import UNREACHABLE
from replanner.jit import inline, inner, signed, unsigned
from replanner.search.costs import Costs, Driver, arc_cost, may_drive, plus
from replanner.search.heuristics import Heuristic, estimate
from replanner.search.queue import insert, remove, slot_at
from replanner.search.states import (
    CLOSED,
    FIRST_GOAL,
    INCONS,
    NO_ARC,
    NO_LIST,
    NO_SLOT,
    NOT_ESTIMATED,
    OPEN,
    Workspace,
    slot_for,
    touch,
    v_of,
)
from replanner.units import INFINITY, Int32s, Records

FOUND, PROVED, PAUSED = range(3)
"""A pass ends with a path or with none to be had, ends on reaching `enough`, or is yet to end."""

DIRECT = -1
"""In place of a start: the destination is ahead on the vehicle's own arc."""


class Problem(NamedTuple):
    costs: Costs
    driver: Driver
    starts: Records
    """`END`s, as are the goals."""
    goals: Records
    direct_ms: int


class Pass(NamedTuple):
    epsilon: float
    patience: int
    """Pause after so many expansions that come no nearer to the vehicle."""
    enough_ms: int
    """Stop once no path can cost less than this."""


@inline
def key(g: int, v: int, h: int, epsilon: float) -> int:
    """Under-consistent states are keyed without ε, and go before over-consistent equals."""
    if h == UNREACHABLE:
        return 2 * INFINITY + 1
    return 2 * (g + int(epsilon * h)) + 1 if v >= g else 2 * (v + h)


@inline
def update_membership(
    problem: Problem, heuristic: Heuristic, work: Workspace, epsilon: float
) -> None:
    """Put every touched state on the list where it belongs."""
    for i in range(work.counts[0].touched):
        slot = signed(work.touched[i])
        state = work.states[slot]
        if state.member_of == OPEN:
            remove(work.queue, slot)
            state.member_of = NO_LIST
        if state.v == state.g:
            if state.member_of == INCONS:
                state.member_of = CLOSED
            continue
        if work.h[slot] == NOT_ESTIMATED:
            work.h[slot] = estimate(heuristic, problem.starts, state.vertex)
        if state.v > state.g and state.member_of != NO_LIST:
            state.member_of = INCONS
        else:
            state.member_of = OPEN
            h = signed(work.h[slot])
            insert(work.queue, signed(slot), key(state.g, state.v, h, epsilon), h)
    work.counts[0].touched = 0


@inline
def recompute_g(problem: Problem, work: Workspace, slot: int) -> None:
    costs, graph, state = problem.costs, problem.costs.graph, work.states[slot]
    state.g, state.via = INFINITY, NO_ARC
    for i, goal in enumerate(problem.goals):
        if goal.vertex == state.vertex and goal.cost_ms < state.g:
            state.g, state.via = goal.cost_ms, FIRST_GOAL - i
    for i in range(graph.first_out[state.vertex], graph.first_out[state.vertex + 1]):
        arc = graph.out_arc[i]
        g = plus(arc_cost(costs, problem.driver, arc), v_of(work, graph.head[arc]))
        if (
            g < state.g
            and graph.head[arc] != state.vertex
            and may_drive(costs, problem.driver, arc)
        ):
            state.g, state.via = g, arc


@inline
def expand_over_consistent(problem: Problem, work: Workspace, slot: int) -> None:
    """Every predecessor becomes known, even behind a closed arc, so that a reopening is noticed."""
    costs, graph, state = problem.costs, problem.costs.graph, work.states[slot]
    state.v, state.member_of = state.g, CLOSED
    for arc in range(graph.first_in[state.vertex], graph.first_in[state.vertex + 1]):
        if may_drive(costs, problem.driver, arc):
            before = slot_for(work, graph.tail[arc])
            predecessor = work.states[unsigned(before)]
            g = plus(arc_cost(costs, problem.driver, arc), state.v)
            if g < predecessor.g:
                predecessor.g, predecessor.via = g, arc
                touch(work, before)


@inline
def expand_under_consistent(problem: Problem, work: Workspace, slot: int) -> None:
    graph, state = problem.costs.graph, work.states[slot]
    state.v, state.member_of = INFINITY, NO_LIST
    touch(work, slot)
    for arc in range(graph.first_in[state.vertex], graph.first_in[state.vertex + 1]):
        before = work.slot[graph.tail[arc]]
        if before != NO_SLOT and work.states[before].via == signed(arc):
            recompute_g(problem, work, before)
            touch(work, before)


@inline
def best_start(problem: Problem, work: Workspace) -> tuple[int, int]:
    """The g of the vehicle, and the start that gives it."""
    best, through = problem.direct_ms, DIRECT
    for i, start in enumerate(problem.starts):
        g = plus(start.cost_ms, v_of(work, start.vertex))
        if g < best:
            best, through = g, i
    return best, through


@inline
def rebuild_open(work: Workspace, new_pass: bool) -> None:
    """Have every inconsistent state keyed afresh. A new pass first empties CLOSED and INCONS."""
    for slot in range(work.counts[0].states):
        state = work.states[slot]
        if new_pass or state.member_of == OPEN:
            state.member_of = NO_LIST
        if state.v != state.g:
            touch(work, slot)


@inner
def improve_path(
    problem: Problem, heuristic: Heuristic, work: Workspace, this_pass: Pass
) -> tuple[int, int]:
    """Run a pass, or as much of it as its patience allows. Returns how it ended, and expansions."""
    expansions, patience, nearest = 0, this_pass.patience, UNREACHABLE
    while True:
        update_membership(problem, heuristic, work, this_pass.epsilon)
        if work.queue.size[0] == 0 or work.queue.key[0] > 2 * best_start(problem, work)[0]:
            return FOUND, expansions
        if this_pass.epsilon == 1 and work.queue.key[0] // 2 >= this_pass.enough_ms:
            return PROVED, expansions
        slot = slot_at(work.queue, 0)
        if work.h[slot] < nearest:
            nearest = work.h[slot]
        elif patience == 0:
            return PAUSED, expansions
        else:
            patience -= 1
        remove(work.queue, slot)
        expansions += 1
        if work.states[slot].v > work.states[slot].g:
            expand_over_consistent(problem, work, slot)
        else:
            expand_under_consistent(problem, work, slot)


@inline
def lower_bound(problem: Problem, work: Workspace) -> int:
    """No path costs less than this.

    Follow a best path from the goal. The first state on it whose v is too high has a g that is not,
    so it is over-consistent and its g + h is at most the best cost. If there is none, the vehicle's
    own g is not too high.
    """
    bound, _ = best_start(problem, work)
    for slot in range(work.counts[0].states):
        state = work.states[slot]
        if state.v > state.g and work.h[slot] != UNREACHABLE:
            bound = min(bound, state.g + work.h[slot])
    return bound


@inline
def trace_path(problem: Problem, work: Workspace, start: int, arcs: Int32s) -> tuple[int, int]:
    """After a pass that found a path: write its arcs, and return their count and the goal."""
    state = work.states[work.slot[problem.starts[start].vertex]]
    count = 0
    while state.via >= 0:
        arcs[count] = state.via
        count += 1
        state = work.states[work.slot[problem.costs.graph.head[state.via]]]
    return count, FIRST_GOAL - state.via
