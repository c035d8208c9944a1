"""What arcs, paths and the ends of paths cost one vehicle now."""

from typing import NamedTuple

import numpy as np

from replanner.hierarchy.distances import END
from replanner.jit import kernel
from replanner.roads.network import Network
from replanner.search.costs import Costs, arc_cost, may_drive
from replanner.traffic.live import LiveTraffic
from replanner.trips.profiles import Profile
from replanner.trips.route_costs import cost_of_path, goal_cost, start_cost
from replanner.units import INFINITY, Int32s, Int64s, Records


class Path(NamedTuple):
    """From a share along its first arc to a share along its last. It may have no arc at all."""

    arcs: Int32s
    on_arc: bool
    """It begins on its first arc, not at the junction before, and so makes no turn onto it."""
    start_share: float
    end_share: float
    escape: int = 0
    """How many leading arcs take the vehicle off roads that are barred to it."""


NO_PATH = Path(np.empty(0, np.int32), False, 0.0, 1.0)


class PathCosts:
    def __init__(self, network: Network, live: LiveTraffic, profile: Profile) -> None:
        self._network, self._drivers = network, profile.driver
        self.u_turn_ms: int = profile.driver["u_turn_ms"].item()
        self._costs = Costs(network.graph, *live.arrays, live.stamp, 0, profile.bans)

    def arcs_ms(self, arcs: Int64s) -> Int64s:
        """Infinite for one that it may not drive."""
        return _arcs_ms(self._costs, self._drivers, arcs)

    def ends(self, places: Records, leaving: bool) -> Records:
        """`PLACE`s as `END`s: starts if `leaving`, or else goals."""
        return _ends(self._costs, self._drivers, places, leaving)

    def path_ms(self, path: Path) -> int:
        return cost_of_path(self._costs, self._drivers, *path)

    def path_m(self, path: Path) -> float:
        stretch = self._network.stretch(path.arcs, path.start_share, path.end_share)
        lengths = self._network.graph.pieces["length_m"][stretch.pieces].astype(np.float64)
        if not len(lengths):
            return 0.0
        unused = stretch.start_share * lengths[0] + (1 - stretch.end_share) * lengths[-1]
        return max(float(lengths.sum() - unused), 0.0)


@kernel
def _arcs_ms(costs: Costs, drivers: Records, arcs: Int64s) -> Int64s:
    costs_ms = np.empty(len(arcs), np.int64)
    for i, arc in enumerate(arcs):
        is_open = may_drive(costs, drivers[0], arc)
        costs_ms[i] = arc_cost(costs, drivers[0], arc) if is_open else INFINITY
    return costs_ms


@kernel
def _ends(costs: Costs, drivers: Records, places: Records, leaving: bool) -> Records:
    ends = np.empty(len(places), END)
    for i, place in enumerate(places):
        ends[i].vertex = place.vertex
        if leaving:
            ends[i].cost_ms = start_cost(costs, drivers[0], place, 1.0)
        else:
            ends[i].cost_ms = goal_cost(costs, drivers[0], place)
    return ends
