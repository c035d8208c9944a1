"""Stores reports on criteria, such as risk or width, in the same table as those on travel time.

Each criterion has a *layer*: a range of numbers with one place for each segment. A report on
criterion `c` of segment `s` is filed under `s + (c + 1) × segment_count`, as a code that is higher
the worse the value is. So it shares the rule that the highest report counts, and expiry, snapshots
and the order of messages.
"""

from collections.abc import Iterator

import numpy as np

from replanner.roads.roadmap import Combine, RoadMap
from replanner.units import Bools, Floats, Int64s

_TOP = np.float64(np.inf).view(np.int64) + 1


def encode(combine: Combine, values: Floats) -> Int64s:
    """The bits of a float that is not negative sort as it does. NaN, no value, is the best one."""
    best = {Combine.SUM: 0.0, Combine.PRODUCT: 1.0, Combine.MIN: np.inf}[combine]
    bits = np.where(np.isnan(values), best, np.abs(values)).view(np.int64)
    codes: Int64s = bits + 1 if combine is Combine.SUM else _TOP - bits
    return codes


def decode(combine: Combine, codes: Int64s) -> Floats:
    values: Floats = (codes - 1 if combine is Combine.SUM else _TOP - codes).view(np.float64)
    return values


def unreported(roads: RoadMap) -> Int64s:
    """What every place in every layer holds with no report."""
    layers = [encode(combine, values) for combine, values in roads.criteria_by_name().values()]
    return np.concatenate([roads.time_ms, *layers])


def criterion_layers(roads: RoadMap, places: Int64s) -> Iterator[tuple[int, Combine, Bools]]:
    """Each criterion that some of the places are for: its row, its kind, and which they are."""
    layer = places // roads.segment_count
    for row, kind in enumerate(roads.criterion_kinds):
        if (chosen := layer == row + 1).any():
            yield row, Combine(kind), chosen
