"""Fits factors to sums, from the widest groups to the narrowest.

A group's factor is (taken + k) / (predicted + k), where the prediction has the factors of all wider
groups. That is the posterior mean of a gamma-Poisson model whose prior is worth k seconds of
driving. Each level takes the k at which a model of either half best predicts the other half, so a
level that explains nothing gets no factors.
"""

import numpy as np

from replanner.formats.learned.groups import (
    CLASSES,
    PERIOD_OF_HOUR,
    PERIODS,
    ROAD,
    WEEK_HOURS,
    Links,
)
from replanner.formats.learned.model import Factors, Model, hourly_factors
from replanner.learning.sums import EXPECTED, TAKEN, Sums, scrambled, totals
from replanner.roads.attributes.typical import Typical
from replanner.units import Floats, Int64s

_PRIORS_S = 4.0 * 2 ** np.arange(15)
_MAP_PRIOR_S = 300.0
"""For the factor of the whole map, whose single group cannot show how groups differ."""
_UNTESTED_PRIOR_S = 1000.0
"""For a level where no group has evidence in both halves."""
_LEAST_LOG = 0.005
"""A group whose factors are all closer to 1 is left out."""

_ALWAYS, _EACH = np.zeros(PERIODS, np.int64), np.arange(PERIODS)
_PART_OF_DAY = np.repeat(np.arange(6), [1, 4, 6, 4, 2, 4])
"""By period: the night, weekdays from 06:00, 10:00, 16:00 and 20:00, and the weekend."""
_LEVELS = (
    ("layout", _ALWAYS),
    ("district", _ALWAYS),
    ("quarter", _ALWAYS),
    ("quarter and class", _ALWAYS),
    ("block", _ALWAYS),
    (ROAD, _ALWAYS),
    ("layout", _PART_OF_DAY),
    ("district", _PART_OF_DAY),
    ("quarter and class", _PART_OF_DAY),
    (ROAD, _PART_OF_DAY),
    ("class", _EACH),
    ("district", _EACH),
    (ROAD, _EACH),
)


class _Fit:
    """Three models of the same cells: one from each half, and one from both."""

    def __init__(self, taken_s: Floats, expected_s: Floats) -> None:
        """By cell, then by half."""
        self._taken_s, self._expected_s = taken_s, expected_s
        self._of_half, self._of_both = np.ones_like(expected_s), np.ones(len(expected_s))

    def add_level(
        self,
        group: Int64s,
        count: int,
        blur: Floats | None = None,
        prior_s: float | None = None,
    ) -> Floats:
        """The logarithm of each group's factor. `blur` gives each a share of others' evidence."""
        taken = np.maximum(totals(group, self._taken_s, count), 0)
        own = totals(group, self._expected_s * self._of_half, count)
        both = totals(group, self._expected_s * self._of_both[:, None], count).sum(axis=1)
        evidence = taken
        if blur is not None:
            evidence, own, both = blur @ taken, blur @ own, blur @ both
        if prior_s is None:
            other = totals(group, self._expected_s[:, ::-1] * self._of_half, count)
            prior_s = _best_prior_s(evidence, own, taken[:, ::-1], other)
        if prior_s == np.inf:
            return np.zeros(count)
        self._of_half *= ((evidence + prior_s) / (own + prior_s))[group]
        factors = (evidence.sum(axis=1) + prior_s) / (both + prior_s)
        self._of_both *= factors[group]
        logs: Floats = np.log(factors)
        return logs

    def prior_for_others_s(self, group: Int64s, count: int, side: Int64s) -> float:
        """The prior at which the cells on one side, 0 or 1, best predict those on the other.

        So one slow road does not pass for a slow area, however often it is driven.
        """
        taken, own, other = (
            np.maximum(totals(2 * group + side, each, 2 * count), 0).reshape(count, 2, 2)
            for each in (
                self._taken_s,
                self._expected_s * self._of_half,
                self._expected_s[:, ::-1] * self._of_half,
            )
        )
        return _best_prior_s(taken, own, taken[:, ::-1, ::-1], other[:, ::-1])


def fit(links: Links, sums: Sums, base: Typical | None = None) -> Model:
    """With `base`, the factors are on those times in place of the map's estimates."""
    link, period = np.divmod(sums.cells, PERIODS)
    road_class, expected_s = links.road_class[link], sums.by_cell[:, EXPECTED]
    hourly_s = sums.by_hour[:, :, EXPECTED]
    if base is not None:
        expected_s, hourly_s = _under(base, links, sums)
    hours = _fit_hours(sums.by_hour[:, :, TAKEN], hourly_s)
    weights = (hourly_s.sum(axis=2) + 1e-6).T
    by_period = totals(PERIOD_OF_HOUR, weights * np.exp(hours.T), PERIODS)
    by_period /= totals(PERIOD_OF_HOUR, weights, PERIODS)

    cells = _Fit(sums.by_cell[:, TAKEN], expected_s * by_period[period, road_class][:, None])
    groups: dict[str, Factors] = {}
    side = scrambled(link, link) % 2
    for grouping, times in _LEVELS:
        keys, row = np.unique(links.keys(grouping)[link], return_inverse=True)
        width = int(times.max()) + 1
        own_groups = row * width + times[period], len(keys) * width
        prior_s = None if grouping == ROAD else cells.prior_for_others_s(*own_groups, side)
        logs = cells.add_level(*own_groups, prior_s=prior_s)
        own = groups.setdefault(grouping, Factors(keys, np.zeros((len(keys), PERIODS), np.float32)))
        own.logs[:] += logs.reshape(-1, width).astype(np.float32)[:, times]
    return Model(hours, {grouping: _notable(own) for grouping, own in groups.items()})


def _fit_hours(taken_s: Floats, expected_s: Floats) -> Floats:
    """An hour borrows from its neighbours, and a day from the others."""
    cells, logs = (
        _Fit(taken_s.reshape(-1, 2), expected_s.reshape(-1, 2)),
        np.zeros(taken_s[..., 0].size),
    )
    road_class, hour = np.divmod(np.arange(len(logs)), WEEK_HOURS)
    of_day, is_weekend = hour % 24, hour // 24 >= 5
    apart = np.abs(np.arange(24) - np.arange(24)[:, None])
    near = 0.5 ** np.minimum(apart, 24 - apart) * (np.minimum(apart, 24 - apart) <= 2)
    logs += cells.add_level(0 * hour, 1, prior_s=_MAP_PRIOR_S)
    for group, blur in (
        (of_day, near),
        (is_weekend * 24 + of_day, np.kron(np.eye(2), near)),
        (is_weekend * 24 + of_day, None),
        (hour, np.kron(np.eye(7), near)),
        (road_class, None),
        ((road_class * 2 + is_weekend) * 24 + of_day, np.kron(np.eye(2 * CLASSES), near)),
    ):
        logs += cells.add_level(group, int(group.max()) + 1, blur)[group]
    return logs.reshape(CLASSES, WEEK_HOURS)


def _best_prior_s(taken: Floats, predicted: Floats, test: Floats, test_predicted: Floats) -> float:
    """The one with the highest Poisson likelihood of `test`; infinite if no factor is best."""
    is_telling = (predicted > 0) & (test_predicted > 0)
    taken, predicted, test, test_predicted = (
        each[is_telling] for each in (taken, predicted, test, test_predicted)
    )
    if not len(test):
        return _UNTESTED_PRIOR_S
    gains = []
    for prior_s in _PRIORS_S:
        factors = (taken + prior_s) / (predicted + prior_s)
        gains.append((test * np.log(factors) - (factors - 1) * test_predicted).sum())
    return float(_PRIORS_S[np.argmax(gains)]) if max(gains) > 0 else np.inf


def _under(base: Typical, links: Links, sums: Sums) -> tuple[Floats, Floats]:
    """What `base` expects by cell and by hour, if a cell's hours are driven as its class's are."""
    link, period = np.divmod(sums.cells, PERIODS)
    road_class, estimate_s = links.road_class[link], sums.by_cell[:, EXPECTED].sum(axis=1)
    weights = sums.by_hour[:, :, EXPECTED].sum(axis=2) + 1e-6
    weights /= totals(PERIOD_OF_HOUR, weights.T, PERIODS)[PERIOD_OF_HOUR].T
    of_cell, of_hour = np.zeros(len(link)), np.ones((CLASSES, WEEK_HOURS))
    for each in range(PERIODS):
        cells = np.flatnonzero(period == each)
        classes, own_s = road_class[cells], estimate_s[cells]
        whole_s = np.bincount(classes, own_s, CLASSES) + 1e-9
        for hour in np.flatnonzero(each == PERIOD_OF_HOUR):
            factors = hourly_factors(links, base, link[cells], int(hour))
            of_cell[cells] += weights[classes, hour] * factors
            of_hour[:, hour] = (np.bincount(classes, own_s * factors, CLASSES) + 1e-9) / whole_s
    by_cell, by_hour = sums.by_cell[:, EXPECTED], sums.by_hour[:, :, EXPECTED]
    return by_cell * of_cell[:, None], by_hour * of_hour[..., None]


def _notable(factors: Factors) -> Factors:
    is_kept = np.abs(factors.logs).max(axis=1) >= _LEAST_LOG
    return Factors(factors.keys[is_kept], factors.logs[is_kept])
