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
LONG_M, TURN_SHARE, TURN_QUEUE_MS = 100.0, 0.2, 180_000
"""After a road this long, only this share of a turn's delay counts, until the delay is so long.

Such a queue has a lane to itself. Those who evade it move into the lanes of others and make their
turn where there is less room for it, which costs everyone more than they save.
"""


def charged_ms(
    reported_ms: Int64s, free_ms: Int64s, driving_ms: Int64s, surge_percent: Int64s
) -> Int64s:
    """A closed road stays closed."""
    delay_ms: Floats = np.maximum(reported_ms - free_ms, 0).astype(np.float64)
    extra_ms = SURGE_MS * surge_percent * delay_ms / (delay_ms + HALF_DELAY_MS)
    extra_ms += _toll_ms(reported_ms - driving_ms, driving_ms)
    least_ms, most_ms = (share * delay_ms for share in DELAY_SHARES)
    extra_ms = np.clip(extra_ms, least_ms, np.minimum(most_ms, MOST_MS))
    costs_ms = np.minimum(reported_ms + extra_ms.astype(np.int64), MAX_COST_MS)
    return np.where(reported_ms >= INFINITY, INFINITY, costs_ms)


def charged_delay_ms(delay_ms: Int64s, driving_ms: Int64s, length_m: Floats) -> Int64s:
    """Of turns, by the road before each."""
    spared_ms = (1 - TURN_SHARE) * np.minimum(delay_ms, TURN_QUEUE_MS)
    toll_ms = np.minimum(_toll_ms(delay_ms, driving_ms), MOST_MS)
    extra_ms = np.where(length_m >= LONG_M, -spared_ms, toll_ms).astype(np.int64)
    costs_ms: Int64s = np.minimum(delay_ms + extra_ms, MAX_COST_MS)
    return costs_ms


def _toll_ms(waiting_ms: Int64s, driving_ms: Int64s) -> Int64s:
    standing_ms: Int64s = np.maximum(waiting_ms - STANDING_MS - STANDING_FACTOR * driving_ms, 0)
    return STANDING_TOLL * standing_ms
