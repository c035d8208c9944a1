"""The engine's AD*, one whole pass at a time. While no cost changes, it is ARA*.

As in a fleet, the search is packed away after each pass and taken up again for the next.
"""

import math

import numpy as np

from replanner.jit import kernel
from replanner.pinning import Pinned, pin
from replanner.search.adstar import (
    Pass,
    Problem,
    improve_path,
    lower_bound,
    rebuild_open,
    trace_path,
)
from replanner.search.costs import Costs
from replanner.search.heuristics import aim
from replanner.search.resume import resume
from replanner.search.states import MEMORY, blank_workspace, clear_states, save_states
from replanner.units import INFINITY, Int32s, Records, UInt8s
from replanner_sim.studies.instance import Answer, Instance


class ADStar:
    """It starts afresh when changes spoil `most_spoiled` of the search; by default, never."""

    def __init__(self, instance: Instance, most_spoiled: float = math.inf) -> None:
        self._instance, self._most_spoiled = instance, most_spoiled
        self._work = pin(blank_workspace(instance.size, len(instance.cost_ms)))
        self._memory = np.zeros(1, MEMORY)
        self.forget()

    def forget(self) -> None:
        self._saved: UInt8s = np.empty(0, np.uint8)

    def search(self, query: Pinned, epsilon: float) -> Answer:
        version, most_spoiled = self._instance.version, self._most_spoiled
        self._saved, arcs, expansions, bound_ms = _pass(
            query, version, self._work, self._saved, self._memory, epsilon, most_spoiled
        )
        return Answer(arcs, expansions, bound_ms)


@kernel
def _pass(
    query: Pinned,
    version: int,
    workspace: Pinned,
    saved: UInt8s,
    memory: Records,
    epsilon: float,
    most_spoiled: float,
) -> tuple[UInt8s, Int32s, int, int]:
    costs, drivers, heuristic, starts, goals, path = query.value
    costs = Costs(
        costs.graph, costs.live_ms, costs.piece_ms, costs.delay_ms, costs.stamp, version, costs.bans
    )
    problem, work = Problem(costs, drivers[0], starts, goals, INFINITY), workspace.value
    resume(problem, work, saved, memory[0], most_spoiled)
    aim(heuristic, starts)
    rebuild_open(work, True)
    _, expansions = improve_path(problem, heuristic, work, Pass(epsilon, INFINITY, INFINITY))
    count, _ = trace_path(problem, work, 0, path)
    bound_ms = lower_bound(problem, work)
    saved = work.saved_bytes[: save_states(work)].copy()
    clear_states(work)
    return saved, path[:count].copy(), expansions, bound_ms
