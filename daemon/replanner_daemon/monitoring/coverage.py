"""How much of the map the probes have timed, and how long ago, in a few figures."""

from typing import NamedTuple

import numpy as np

from replanner import Network
from replanner.hosting.probes import Coverage

AGES_S = (60, 300)
"""Evidence is told apart by whether it is newer than each of these."""


class Summary(NamedTuple):
    share: float = 0.0
    """Of the length of all roads, with each direction apart."""
    newer_shares: tuple[float, ...] = (0.0,) * len(AGES_S)
    age_s: float = 0.0
    """The mean over that length of the time since it was last driven."""
    vehicles: int = 0
    fixes: int = 0


def summarize(network: Network, coverage: Coverage | None) -> Summary:
    if coverage is None:
        return Summary()
    counts = Summary(vehicles=coverage.vehicles_heard, fixes=coverage.fixes_used)
    if not len(coverage.segments):
        return counts
    roads = network.roads
    size = roads.time_ms if roads.length_m is None else roads.length_m
    shares = (size[coverage.segments] + 1e-9) / (size.sum(dtype=np.float64) + 1e-9 * len(size))
    return counts._replace(
        share=min(float(shares.sum()), 1.0),
        newer_shares=tuple(min(float(shares[coverage.age_s <= s].sum()), 1.0) for s in AGES_S),
        age_s=float(np.average(coverage.age_s, weights=shares)),
    )
