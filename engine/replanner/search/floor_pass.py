"""A pass of AD* that takes its order of expansion from the floor's shortest path.

Where that path costs the vehicle just what the floor says, its states are the ones with the least
key, and an ordinary pass at ε = 1 would expand exactly them, from the goal to the vehicle. This
pass does the same without a potential or a heap, which are most of an ordinary one's cost. In a
repair it unpacks the path only as far as the first state whose v is still right.
"""

from replanner.hierarchy.metric import LONGEST, UNREACHABLE, Metric
from replanner.hierarchy.order import NONE
from replanner.hierarchy.paths import begin_path, meet, unpack_next
from replanner.jit import inline, inner, prefetch, signed, unsigned
from replanner.search.adstar import (
    FOUND,
    PAUSED,
    PROVED,
    Problem,
    expand_over_consistent,
    expand_under_consistent,
)
from replanner.search.costs import Costs, arc_cost, may_drive
from replanner.search.heuristics import Heuristic
from replanner.search.states import NO_LIST, OPEN, Workspace, touch, v_of
from replanner.units import INFINITY, Int32s


@inner
def expand_floor_path(
    problem: Problem, heuristic: Heuristic, work: Workspace, enough_ms: int, path: Int32s
) -> tuple[int, int, int]:
    """How the pass ended, its expansions, and a lower bound. `path` is room to work in.

    It is `PAUSED`, for an ordinary pass to go on, if the floor is loose on the path.
    """
    hierarchy, floor, starts, goals = (
        heuristic.hierarchy,
        heuristic.floor,
        problem.starts,
        problem.goals,
    )
    forward, backward, unpacking = heuristic.potentials, heuristic.backward, heuristic.unpacking
    distance, top = meet(hierarchy, floor, forward, backward, starts, goals)
    bound = min(INFINITY if distance == UNREACHABLE else distance, problem.direct_ms)
    if bound >= enough_ms:
        return PROVED, 0, bound
    if distance >= LONGEST or bound < distance:
        return PAUSED, 0, bound

    expansions = _raise_under_consistent(problem, work)
    version = heuristic.floor_version
    start = starts[
        begin_path(hierarchy, floor, forward, backward, starts, goals, top, version, unpacking)
    ]
    count = _walk(problem, heuristic, work, start.vertex, distance - start.cost_ms, path)
    if count == NONE:
        return PAUSED, expansions, bound
    _prefetch_predecessors(problem, work, path, count)
    for i in range(count - 1, -1, -1):
        work.counts[0].touched = 0
        expand_over_consistent(problem, work, work.slot[unsigned(path[i])])
    work.counts[0].touched = 0
    for slot in range(work.counts[0].states):
        state = work.states[slot]
        if state.v != state.g:
            state.member_of = OPEN
    return FOUND, expansions + count, bound


@inline
def _raise_under_consistent(problem: Problem, work: Workspace) -> int:
    """Expand all of them, in any order. Afterwards every finite v is the cost of a real path."""
    for slot in range(work.counts[0].states):
        state = work.states[slot]
        state.member_of = NO_LIST
        if state.v < state.g:
            touch(work, slot)
    expansions = 0
    while work.counts[0].touched:
        work.counts[0].touched -= 1
        slot = work.touched[work.counts[0].touched]
        if work.states[slot].v < work.states[slot].g:
            expand_under_consistent(problem, work, slot)
            expansions += 1
    return expansions


@inline
def _walk(
    problem: Problem, heuristic: Heuristic, work: Workspace, vertex: int, left_ms: int, path: Int32s
) -> int:
    """Write the vertices to expand, and return their count; `NONE` if the floor is loose there."""
    costs, driver, floor = problem.costs, problem.driver, heuristic.floor
    count = place = end = 0
    while v_of(work, vertex) != left_ms:
        path[unsigned(count)] = vertex
        count += 1
        if place == end:
            place, end = unpack_next(
                heuristic.hierarchy, heuristic.triangles, floor, heuristic.unpacking
            )
            if place == end:
                break
            _prefetch_arcs(costs, floor, heuristic.unpacking.log, place, end)
        arc = heuristic.unpacking.log[unsigned(place)]
        place += 1
        cost_ms = arc_cost(costs, driver, arc)
        if cost_ms != floor.arc[unsigned(arc)] or not may_drive(costs, driver, arc):
            return NONE
        vertex, left_ms = signed(costs.graph.head[unsigned(arc)]), left_ms - cost_ms
        prefetch(costs.graph.first_in, vertex)
    return count


@inline
def _prefetch_arcs(costs: Costs, floor: Metric, log: Int32s, begin: int, end: int) -> None:
    for i in range(begin, end):
        arc = log[unsigned(i)]
        prefetch(costs.graph.head, arc)
        prefetch(costs.live_ms, arc)
        prefetch(floor.arc, arc)
        prefetch(costs.graph.tail, arc)


@inline
def _prefetch_predecessors(problem: Problem, work: Workspace, path: Int32s, count: int) -> None:
    """Misses that overlap here would otherwise be waited for one by one."""
    graph = problem.costs.graph
    for i in range(count):
        vertex = unsigned(path[i])
        prefetch(work.slot, graph.tail[min(graph.first_in[vertex], len(graph.tail) - 1)])
        prefetch(work.slot, graph.tail[max(signed(graph.first_in[vertex + unsigned(1)]) - 1, 0)])
