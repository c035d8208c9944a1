"""Guided local search, after Voudouris and Tsang.

At each local optimum, the arc of the tour with the most cost for its penalties so far gets one more
penalty. Local search goes on from that arc's two cities under the penalized costs, and the tour
that is shortest under the true ones is kept. Nothing is random.
"""

import numpy as np

from replanner.jit import kernel, unsigned
from replanner.tours.local_search import Neighbourhood, descend, neighbourhood_of
from replanner.tours.ring import Ring, ring_of, tour_of, wake
from replanner.units import INFINITY, Int64s

_PENALTY_SHARE = 0.3
"""One penalty, as a share of a typical arc of the first local optimum."""


def tour_length(cost: Int64s, tour: Int64s) -> int:
    return int(cost[tour, np.roll(tour, -1)].sum()) if len(tour) > 1 else 0


class GuidedLocalSearch:
    """For three cities or more."""

    def __init__(self, cost: Int64s, tour: Int64s) -> None:
        self.tour, self.length = tour, tour_length(cost, tour)
        self._true = neighbourhood_of(cost)
        self._guided = self._true._replace(cost=cost.copy())
        self._ring = ring_of(tour)
        self._penalty = 0

    def run(self, work: int) -> None:
        """Search on for about so much work, in units of about a nanosecond."""
        ring, cost = self._ring, self._true.cost
        until = int(ring.tally[0]["work"]) + work
        if not self._penalty:
            if descend(self._true, ring, until):
                arcs = np.maximum(cost[ring.city, np.roll(ring.city, -1)], 0)
                # A few arcs that stand for no road at all must not set the scale.
                typical = np.minimum(arcs, np.sort(arcs)[len(arcs) * 9 // 10 - 1] * 3).mean()
                self._penalty = max(1, round(_PENALTY_SHARE * typical))
            self._keep(ring)
        if self._penalty:
            best = self.tour.copy()
            if _guide(self._guided, cost, ring, self._penalty, best, self.length, until):
                polished = ring_of(best)
                descend(self._true, polished, INFINITY)
                self._keep(polished)

    def _keep(self, ring: Ring) -> None:
        self.tour = tour_of(ring.city)
        self.length = tour_length(self._true.cost, self.tour)


@kernel
def _guide(
    guided: Neighbourhood,
    cost: Int64s,
    ring: Ring,
    penalty: int,
    best: Int64s,
    record: int,
    until: int,
) -> bool:
    """Whether a tour shorter than `record` was found, and left in `best`."""
    found = False
    while descend(guided, ring, until):
        a = ring.city[-1]
        length, most, worst = 0, -1.0, (a, ring.city[0])
        for place in range(len(ring.city)):
            b = ring.city[place]
            true = cost[unsigned(a), unsigned(b)]
            length += true
            if true > most * penalty:
                utility = true / (penalty + guided.cost[a, b] - true)
                if utility > most:
                    most, worst = utility, (a, b)
            a = b
        ring.tally[0].work += 3 * len(ring.city)
        if length < record:
            record, found = length, True
            for place in range(len(best)):
                best[place] = ring.city[place]
        a, b = worst
        guided.cost[a, b] += penalty
        if guided.symmetric:
            guided.cost[b, a] += penalty
        wake(ring, a)
        wake(ring, b)
    return found
