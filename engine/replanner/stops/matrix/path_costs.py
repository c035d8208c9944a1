"""What arcs and paths cost one vehicle now. It agrees with `search.costs` to the millisecond."""

from typing import NamedTuple

import numpy as np

from replanner.roads.graph import Graph
from replanner.trips.profiles import Profile
from replanner.units import INFINITY, MAX_COST_MS, Floats, Int32s, Int64s


class Path(NamedTuple):
    """From a share along its first arc to a share along its last. It may have no arc at all."""

    arcs: Int32s
    on_arc: bool
    """It begins on its first arc, not at the junction before, and so may drive it if closed."""
    start_share: float
    end_share: float


NO_PATH = Path(np.empty(0, np.int32), False, 0.0, 1.0)


class PathCosts(NamedTuple):
    graph: Graph
    live_ms: Int64s
    profile: Profile

    def arcs_ms(self, arcs: Int32s | Int64s, leaving: bool = False) -> Int64s:
        """Of arcs that it may drive. When `leaving`, a closed one costs its free flow."""
        costs_ms = self.live_ms[arcs]
        if leaving:
            costs_ms = np.where(costs_ms < INFINITY, costs_ms, self.graph.free_ms[arcs])
        if pace := self.profile.driver["pace_ms_per_m"][0]:
            least_ms = np.minimum(self.graph.length_m[arcs] * pace + 0.5, MAX_COST_MS)
            costs_ms = np.maximum(costs_ms, least_ms.astype(np.int64))
        return costs_ms

    def path_ms(self, path: Path) -> int:
        if not len(path.arcs):
            return 0
        costs_ms = self.arcs_ms(path.arcs)
        if path.on_arc:
            costs_ms[:1] = self.arcs_ms(path.arcs[:1], leaving=True)
        if costs_ms.max() >= INFINITY:
            return INFINITY
        first, last = int(costs_ms[0]), int(costs_ms[-1])
        unused = int(first * path.start_share + 0.5) + last - int(last * path.end_share + 0.5)
        return int(costs_ms.sum()) - unused

    def path_m(self, path: Path) -> float:
        if not len(path.arcs):
            return 0.0
        lengths = self.graph.length_m[path.arcs].astype(np.float64)
        unused = path.start_share * lengths[0] + (1 - path.end_share) * lengths[-1]
        return max(float(lengths.sum() - unused), 0.0)


def up_to(costs_ms: Int64s, shares: Floats) -> Int64s:
    """The cost of each arc as far as a share along it."""
    return np.where(costs_ms < INFINITY, (costs_ms * shares + 0.5).astype(np.int64), INFINITY)
