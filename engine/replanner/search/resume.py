"""Resumes a saved search: brings it up to date with the costs, then repairs it or starts afresh."""

from typing import Any

from replanner.jit import inline, inner, signed
from replanner.search.adstar import Problem, recompute_g
from replanner.search.costs import arc_cost, may_drive
from replanner.search.states import (
    NO_SLOT,
    NOT_ESTIMATED,
    Workspace,
    clear_states,
    load_states,
    slot_for,
    v_of,
)
from replanner.units import INFINITY, UInt8s

STARTED, CONTINUED, REPAIRED, RESTARTED = range(4)

_SPOILED = -2


@inner
def resume(
    problem: Problem,
    work: Workspace,
    saved: UInt8s,
    memory: Any,
    most_spoiled: float,
) -> int:
    """Load a search and bring its g values up to date. Returns what that took.

    The search restarts if changes spoil `most_spoiled` of the expanded states ahead of the vehicle
    or more, since a repair expands each of those twice.
    """
    load_states(work, saved)
    outcome = STARTED if len(saved) == 0 else CONTINUED
    if _catch_up(problem, work, memory.version):
        outcome = REPAIRED
        if _spoiled_share(problem, work) >= most_spoiled:
            clear_states(work)
            outcome = RESTARTED
    if work.counts[0].states == 0:
        for goal in problem.goals:
            recompute_g(problem, work, slot_for(work, goal.vertex))
    memory.version = problem.costs.version
    return outcome


@inline
def _catch_up(problem: Problem, work: Workspace, version: int) -> bool:
    """Recompute g wherever an outgoing arc has changed since `version`. True if any g changed."""
    changed = False
    if version != problem.costs.version:
        for slot in range(work.counts[0].states):
            state = work.states[slot]
            if problem.costs.stamp[state.vertex] > version:
                g = state.g
                recompute_g(problem, work, slot)
                changed |= state.g != g
    return changed


@inline
def _spoiled_share(problem: Problem, work: Workspace) -> float:
    """A state is spoiled if it is inconsistent or its path runs through one that is.

    Slots are in order of discovery, which nearly always puts a state after its successor, so one
    sweep finds them. It borrows `h` for its marks.
    """
    vehicle_v = INFINITY - 1
    for start in problem.starts:
        vehicle_v = min(vehicle_v, v_of(work, start.vertex))
    ahead = spoiled = 0
    for slot in range(work.counts[0].states):
        state = work.states[slot]
        if state.v <= vehicle_v:
            ahead += 1
            onward = work.slot[problem.costs.graph.head[state.via]] if state.via >= 0 else NO_SLOT
            if state.v != state.g or (onward != NO_SLOT and work.h[onward] == _SPOILED):
                work.h[slot] = _SPOILED
                spoiled += 1
    for slot in range(work.counts[0].states):
        work.h[slot] = NOT_ESTIMATED
    return spoiled / max(ahead, 1)


@inner
def is_enclosed(problem: Problem, work: Workspace, limit: int) -> bool:
    """Whether the vehicle can reach at most `limit` vertices, and no goal among them.

    A backward search would learn that only after visiting all that can reach the goal. The
    workspace must be clear, and is left so.
    """
    costs, graph = problem.costs, problem.costs.graph
    for start in problem.starts:
        slot_for(work, start.vertex)
    visited = 0
    while visited < work.counts[0].states <= limit:
        vertex = work.states[visited].vertex
        visited += 1
        for i in range(graph.first_out[vertex], graph.first_out[vertex + 1]):
            arc = signed(graph.out_arc[i])
            if arc_cost(costs, problem.driver, arc) < INFINITY and may_drive(
                costs, problem.driver, arc
            ):
                slot_for(work, graph.head[arc])
    enclosed = visited == work.counts[0].states and problem.direct_ms == INFINITY
    for goal in problem.goals:
        enclosed &= goal.cost_ms == INFINITY or work.slot[goal.vertex] == NO_SLOT
    clear_states(work)
    return bool(enclosed)
