"""Learned times, and the typical times that they give on one network.

A road's time in some hour is the map's estimate, times the factor of its class for that hour, times
a factor for each group that it is in. All factors are held as logarithms.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from replanner.formats.learned.groups import PERIOD_OF_HOUR, PERIODS, Links
from replanner.roads.attributes.typical import NO_PROFILE, ROAD, WEEK_MINUTES, Typical
from replanner.roads.network import Network
from replanner.units import Float32s, Floats, Int64s, spread

BUDGET_BYTES = 32 * 2**20
"""The most that all profiles of typical times may take."""
_STEPS = (0.01, 0.03, 0.1, 0.3, np.inf)
"""Roads share a profile if their factors round alike, to the finest step that fits the budget."""


class Factors(NamedTuple):
    keys: Int64s
    """Of some groups, in rising order."""
    logs: Float32s
    """By group, then by period."""

    def rows(self, keys: Int64s) -> Int64s:
        """`len(self.keys)` for a group that it lacks."""
        rows = np.searchsorted(self.keys, keys)
        return np.where(np.append(self.keys, -1)[rows] == keys, rows, len(self.keys))


@dataclass(frozen=True, eq=False)
class Model:
    hours: Floats
    """By class, then by hour of the week."""
    groups: dict[str, Factors]
    """By grouping."""

    def scaled(self, factor: float) -> "Model":
        return replace(self, hours=self.hours + np.log(factor))


def no_typical(network: Network) -> Typical:
    """Every road keeps the map's estimate."""
    roads = np.zeros(len(network.graph.pieces), ROAD)
    return Typical(roads, np.zeros((1, 1), np.float32), np.zeros(WEEK_MINUTES, np.int32))


def as_typical(links: Links, model: Model, base: Typical | None = None) -> Typical:
    """With `base`, the factors multiply those times in place of the map's estimates."""
    base, pieces = base or no_typical(links.network), links.network.graph.pieces
    level, shape, classes, by_period = _levels_and_shapes(links, model)
    has_base = base.roads["profile"] != NO_PROFILE
    scale_ms = np.where(has_base, base.roads["scale_ms"], pieces["free_ms"])
    # Where a profile has no factor the estimate holds, which differs for the roads that share it.
    has_gaps = (base.factors == 0).any(axis=0)[base.roads["profile"]]
    estimate = np.log(pieces["free_ms"] / scale_ms) * has_gaps

    for step in _STEPS:
        hours = model.hours if step < np.inf else model.hours.mean(keepdims=True)
        hours = np.broadcast_to(hours, model.hours.shape)
        periods = _rounded(by_period, step)
        own, of_shape = _distinct(classes * (step < np.inf), *periods.T)
        moments = np.vstack([hours, periods.any() * PERIOD_OF_HOUR])
        slot_hour = _distinct(*moments)[1][np.arange(WEEK_MINUTES) // 60]
        minutes, slot_of_minute = _distinct(base.slot_of_minute, slot_hour)
        gap = _rounded(estimate, min(step, 0.1))
        firsts, profile = _distinct(of_shape[shape[pieces["link"]]], base.roads["profile"], gap)
        if 4 * len(minutes) * len(firsts) <= BUDGET_BYTES:
            break

    hour, shapes = minutes[:, None] // 60, own[of_shape[shape[pieces["link"][firsts]]]]
    factors = np.zeros((len(minutes), len(firsts) + 1), np.float32)
    given = base.factors[base.slot_of_minute[minutes][:, None], base.roads["profile"][firsts]]
    factors[:, 1:] = np.where(given > 0, given, np.exp(gap[firsts]))
    factors[:, 1:] *= np.exp(hours[classes[shapes], hour] + periods[shapes, PERIOD_OF_HOUR[hour]])
    roads = np.empty(len(pieces), ROAD)
    roads["profile"], roads["scale_ms"] = profile + 1, scale_ms * np.exp(level[pieces["link"]])
    roads[links.is_ferry[pieces["link"]]] = NO_PROFILE, 0
    return Typical(roads, factors, slot_of_minute.astype(np.int32))


def hourly_factors(links: Links, base: Typical, chosen: Int64s, hour: int) -> Floats:
    """What `base` makes of the estimates of some links, in the middle of an hour of the week."""
    pieces, owner = spread(links.first[chosen], links.first[chosen + 1])
    road, free_ms = base.roads[pieces], links.network.graph.pieces["free_ms"][pieces]
    factor = base.factors[base.slot_of_minute[hour * 60 + 30], road["profile"]]
    typical_ms = np.where(factor > 0, factor * road["scale_ms"], free_ms)
    return np.bincount(owner, typical_ms, len(chosen)) / 1000 / links.estimate_s[chosen]


def _levels_and_shapes(links: Links, model: Model) -> tuple[Floats, Int64s, Int64s, Float32s]:
    """Each link's mean factor and its shape; each shape's class and its factors by period."""
    level, varying = np.zeros(links.count), []
    for grouping, factors in model.groups.items():
        logs = np.vstack([factors.logs, np.zeros(PERIODS, np.float32)])
        rows, mean = factors.rows(links.keys(grouping)), logs.mean(axis=1)
        level += mean[rows]
        rows[(np.ptp(logs, axis=1) < _STEPS[0])[rows]] = len(logs) - 1
        varying.append((rows, logs - mean[:, None]))
    firsts, shape = _distinct(links.road_class, *(rows for rows, _ in varying))
    by_period = np.zeros((len(firsts), PERIODS), np.float32)
    for rows, logs in varying:
        by_period += logs[rows[firsts]]
    return level, shape, links.road_class[firsts], by_period


def _rounded(logs: np.ndarray, step: float) -> np.ndarray:
    return np.rint(logs / step) * step if step < np.inf else np.zeros_like(logs)


def _distinct(*columns: np.ndarray) -> tuple[Int64s, Int64s]:
    """One of each different row, and for every row which of those it equals."""
    order = np.lexsort(columns)
    is_new = np.arange(len(order)) == 0
    for column in columns:
        is_new[1:] |= np.diff(column[order]) != 0
    which = np.empty(len(order), np.int64)
    which[order] = is_new.cumsum() - 1
    return order[is_new], which
