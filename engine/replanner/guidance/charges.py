"""What guidance adds to a road's reported time. It adds nothing to a road in free flow."""

import numpy as np

from replanner.units import INFINITY, MAX_COST_MS, Floats, Int64s

SURGE_MS, HALF_DELAY_MS = 1000, 7000
"""What 1% of surge adds to a jammed road, and the delay at which it adds half of that."""
STANDING_MS, STANDING_FACTOR = 60_000, 10
"""A queue stands once its delay is so long, plus so many times the road's time in free flow."""
STANDING_TOLL = 3
"""For each further second: such a queue soon blocks the junction behind it, for everyone."""
DELAY_SHARES = (-0.8, 2.0)
MOST_MS = 300_000
"""More would turn few more vehicles away, and promise a wrong time to those with no other way."""


def charged_ms(reported_ms: Int64s, free_ms: Int64s, surge_percent: Int64s) -> Int64s:
    """A closed road stays closed."""
    delay_ms: Floats = np.maximum(reported_ms - free_ms, 0).astype(np.float64)
    extra_ms = SURGE_MS * surge_percent * delay_ms / (delay_ms + HALF_DELAY_MS)
    extra_ms += STANDING_TOLL * np.maximum(delay_ms - STANDING_MS - STANDING_FACTOR * free_ms, 0)
    least_ms, most_ms = (share * delay_ms for share in DELAY_SHARES)
    extra_ms = np.clip(extra_ms, least_ms, np.minimum(most_ms, MOST_MS))
    costs_ms = np.minimum(reported_ms + extra_ms.astype(np.int64), MAX_COST_MS)
    return np.where(reported_ms >= INFINITY, INFINITY, costs_ms)
