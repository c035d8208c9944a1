"""What guidance makes of a road's time and a turn's delay. It changes nothing in free flow."""

import numpy as np

from replanner.units import INFINITY, MAX_COST_MS, Floats, Int64s

SURGE_MS, HALF_DELAY_MS = 1000, 7000
"""What 1% of surge adds to a jammed road, and the delay at which it adds half of that."""
STANDING_MS, STANDING_FACTOR = 60_000, 10
"""A queue stands once its delay is so long, plus so many times the road's time without waiting."""
STANDING_TOLL = 3
"""For each further second: such a queue soon blocks the junction behind it, for everyone."""
DELAY_SHARES = (-0.8, 2.0)
MOST_MS = 300_000
"""More would turn few more vehicles away."""
FEW_VEHICLES = 5.0
"""Added to a usual load, so that one more vehicle on a quiet road means little."""
MINOR_SHARE, MAJOR_SHARE = 0.08, 0.16
"""A minor turn has at most the first share of its road's load, and a major one the second."""
MINOR_TOLL = 3.0
"""For each second of a minor turn's delay: those who wait for it stand in the way of the others."""
LONG_M, MAJOR_WEIGHT, MAJOR_QUEUE_MS = 100.0, 0.1, 180_000
"""After a road this long, only this much of a major turn's delay counts, until it is so long.

Such a queue has a lane to itself. Those who evade it move into the lanes of others and make their
turn where there is less room for it, which costs everyone more than they save.
"""


def charged_ms(
    reported_ms: Int64s, free_ms: Int64s, driving_ms: Int64s, surge_percent: Int64s
) -> Int64s:
    """A closed road stays closed."""
    delay_ms: Floats = np.maximum(reported_ms - free_ms, 0).astype(np.float64)
    extra_ms = SURGE_MS * surge_percent * delay_ms / (delay_ms + HALF_DELAY_MS)
    standing_ms = reported_ms - driving_ms - STANDING_MS - STANDING_FACTOR * driving_ms
    extra_ms += STANDING_TOLL * np.maximum(standing_ms, 0)
    least_ms, most_ms = (share * delay_ms for share in DELAY_SHARES)
    extra_ms = np.clip(extra_ms, least_ms, np.minimum(most_ms, MOST_MS))
    costs_ms = np.minimum(reported_ms + extra_ms.astype(np.int64), MAX_COST_MS)
    return np.where(reported_ms >= INFINITY, INFINITY, costs_ms)


def charged_delay_ms(delay_ms: Int64s, length_m: Floats, own: Floats, others: Floats) -> Int64s:
    """Of turns, by the length of the road before, and the usual loads of each and its siblings."""
    share = own / np.maximum(own + others, 1)
    minor = np.interp(share, (MINOR_SHARE, MAJOR_SHARE), (1, 0))
    toll_ms = np.minimum(MINOR_TOLL * others / (others + FEW_VEHICLES) * delay_ms, MOST_MS)
    spared_ms = (length_m >= LONG_M) * (1 - MAJOR_WEIGHT) * np.minimum(delay_ms, MAJOR_QUEUE_MS)
    extra_ms = np.rint(minor * toll_ms - (1 - minor) * spared_ms).astype(np.int64)
    costs_ms: Int64s = np.minimum(delay_ms + extra_ms, MAX_COST_MS)
    return costs_ms
