"""Fits factors to sums, from the widest groups to the narrowest.

A group's factor goes n / (n + k) of the way from 1 to the ratio of the time taken to the time that
all wider groups predict. The evidence n is what was driven, whatever time that took. Each level
takes the k at which a model of either half best predicts the other half, but never less than a
floor. Groups wider than a road keep only the part of their factors that `Evidence` trusts, and the
roads that were driven take up the rest.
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
from replanner.learning.evidence import WIDE_EXTENT_S, Evidence
from replanner.learning.sums import EXPECTED, TAKEN, Sums, scrambled, totals
from replanner.roads.attributes.typical import Typical
from replanner.units import Floats, Int64s

_PRIORS_S: Floats = 60.0 * np.exp2(np.arange(11, dtype=np.float64))
_MAP_PRIOR_S = 300.0
"""For the factor of the whole map, whose single group cannot show how groups differ."""
_PRIOR_PASSAGES: Floats = 2.0 * np.exp2(np.arange(9, dtype=np.float64))
_UNTESTED_PASSAGES = 4.0
"""For a level where no road has evidence in both halves."""
_SURE_PASSAGES = 10.0
"""With so many, a road gets half of what both halves show, however alike the other roads are."""
_MOST_LOG, _MOST_LOG_POWER = 0.04, 1.5
"""How far one passage moves a road's factor at one level at most, and how that grows with more."""
_LEAST_LOG = 0.005
"""A group whose factors are all closer to 1 is left out."""

_ALWAYS, _EACH = np.zeros(PERIODS, np.int64), np.arange(PERIODS)
_PART_OF_DAY = np.repeat(np.arange(6), [1, 4, 6, 4, 2, 4])
"""By period: the night, weekdays from 06:00, 10:00, 16:00 and 20:00, and the weekend."""
_WIDE_LEVELS = (
    ("layout", _ALWAYS),
    ("district", _ALWAYS),
    ("quarter", _ALWAYS),
    ("quarter and class", _ALWAYS),
    ("block", _ALWAYS),
    ("layout", _PART_OF_DAY),
    ("district", _PART_OF_DAY),
    ("quarter and class", _PART_OF_DAY),
    ("class", _EACH),
    ("district", _EACH),
)
_ROAD_LEVELS = (ROAD, _ALWAYS), (ROAD, _PART_OF_DAY), (ROAD, _EACH)
_SMALL_EXTENTS_S = {"quarter": 250.0, "quarter and class": 150.0, "block": 75.0}
"""In place of `WIDE_EXTENT_S`, for groups that have fewer roads."""


class _Fit:
    """Three models of the same cells: one from each half, and one from both."""

    def __init__(self, taken_s: Floats, expected_s: Floats, evidence: Floats) -> None:
        """By cell, then by half. Priors are in the unit of `evidence`."""
        self._taken_s, self._expected_s, self._evidence = taken_s, expected_s, evidence
        self._of_half, self._of_both = np.ones_like(expected_s), np.ones(len(expected_s))

    def add_wide_level(
        self, group: Int64s, count: int, blur: Floats | None = None, prior: float | None = None
    ) -> Floats:
        """The logarithm of each group's factor. `blur` gives each a share of others' evidence."""
        unblurred = taken, own, both, evidence = self._totals(group, count)
        if blur is not None:
            taken, own, both, evidence = (blur @ each for each in unblurred)
        if prior is None:
            test = unblurred[0][:, ::-1], self._of_other_half(group, count)
            prior = _best_prior(_PRIORS_S, taken, own, evidence, *test) or np.inf
        self._of_half *= _shrunk(taken, own, evidence, prior)[group]
        logs = np.log(_shrunk(taken.sum(axis=1), both.sum(axis=1), evidence.sum(axis=1), prior))
        most = 2 * np.abs(_agreed(taken, both))
        return self._apply(group, np.clip(logs, -most, most))

    def add_road_level(self, group: Int64s, count: int) -> Floats:
        """The logarithm of each group's factor."""
        taken, own, both, evidence = self._totals(group, count)
        test = taken[:, ::-1], self._of_other_half(group, count)
        prior = _best_prior(_PRIOR_PASSAGES, taken, own, evidence, *test) or _UNTESTED_PASSAGES
        self._of_half *= _shrunk(taken, own, evidence, prior)[group]
        passages = evidence.sum(axis=1)
        logs = np.log(_shrunk(taken.sum(axis=1), both.sum(axis=1), passages, prior))
        sure = _agreed(taken, both) * passages**2 / (passages**2 + _SURE_PASSAGES**2)
        logs = np.where(abs(sure) > abs(logs), sure, logs)
        most = _MOST_LOG * passages**_MOST_LOG_POWER
        return self._apply(group, np.clip(logs, -most, most))

    def prior_for_others(self, group: Int64s, count: int, side: Int64s) -> float:
        """The prior at which the cells on one side, 0 or 1, best predict those on the other.

        So one slow road does not pass for a slow area, however often it is driven.
        """
        sides = 2 * group + side, 2 * count
        taken, own, _, evidence, other = (
            each.reshape(count, 2, 2)
            for each in (*self._totals(*sides), self._of_other_half(*sides))
        )
        test = taken[:, ::-1, ::-1], other[:, ::-1]
        return _best_prior(_PRIORS_S, taken, own, evidence, *test) or np.inf

    def _totals(self, group: Int64s, count: int) -> tuple[Floats, Floats, Floats, Floats]:
        """By group and half: taken, predicted by its own model and by that of both, evidence."""
        return (
            np.maximum(totals(group, self._taken_s, count), 0),
            totals(group, self._expected_s * self._of_half, count),
            totals(group, self._expected_s * self._of_both[:, None], count),
            totals(group, self._evidence, count),
        )

    def _of_other_half(self, group: Int64s, count: int) -> Floats:
        return totals(group, self._expected_s[:, ::-1] * self._of_half, count)

    def _apply(self, group: Int64s, logs: Floats) -> Floats:
        self._of_both *= np.exp(logs)[group]
        return logs


def fit(links: Links, sums: Sums, base: Typical | None = None) -> Model:
    """With `base`, the factors are on those times in place of the map's estimates."""
    link, period = np.divmod(sums.cells, PERIODS)
    taken_s, expected_s = sums.by_cell[:, TAKEN], sums.by_cell[:, EXPECTED]
    hourly_s, evidence = sums.by_hour[:, :, EXPECTED], Evidence(links, sums)
    if base is not None:
        expected_s, hourly_s = _under(base, links, sums)
    hours, trusted_hours = _fit_hours(sums.by_hour[:, :, TAKEN], hourly_s, evidence)
    weights = (hourly_s.sum(axis=2) + 1e-6).T
    weights /= totals(PERIOD_OF_HOUR, weights, PERIODS)[PERIOD_OF_HOUR]
    in_full, trusted = (
        totals(PERIOD_OF_HOUR, weights * np.exp(each.T), PERIODS)[period, links.road_class[link]]
        for each in (hours, trusted_hours)
    )
    groups: dict[str, Factors] = {}

    def level(grouping: str, times: Int64s) -> tuple[Int64s, int]:
        keys, row = np.unique(links.keys(grouping)[link], return_inverse=True)
        groups.setdefault(grouping, Factors(keys, np.zeros((len(keys), PERIODS), np.float32)))
        width = int(times.max()) + 1
        return row * width + times[period], len(keys) * width

    def keep(grouping: str, times: Int64s, logs: Floats) -> None:
        groups[grouping].logs[:] += logs.reshape(-1, times.max() + 1).astype(np.float32)[:, times]

    # Each level is fitted under the wider ones in full, or the same few drives would count at each.
    wide = _Fit(taken_s, expected_s * in_full[:, None], evidence.estimate_s)
    side = scrambled(link, link) % 2
    for grouping, times in _WIDE_LEVELS:
        group, count = level(grouping, times)
        logs = wide.add_wide_level(group, count, prior=wide.prior_for_others(group, count, side))
        needed_s = _SMALL_EXTENTS_S.get(grouping, WIDE_EXTENT_S)
        logs *= evidence.trust_in_cells(group, count, needed_s)
        trusted *= np.exp(logs)[group]
        keep(grouping, times, logs)
    roads = _Fit(taken_s, expected_s * trusted[:, None], evidence.passages)
    for grouping, times in _ROAD_LEVELS:
        keep(grouping, times, roads.add_road_level(*level(grouping, times)))
    return Model(trusted_hours, {grouping: _notable(own) for grouping, own in groups.items()})


def _fit_hours(taken_s: Floats, expected_s: Floats, evidence: Evidence) -> tuple[Floats, Floats]:
    """In full, and as trusted. An hour borrows from its neighbours, and a day from the others."""
    cells = _Fit(taken_s.reshape(-1, 2), expected_s.reshape(-1, 2), evidence.hourly_s)
    in_full, trusted = np.zeros((2, CLASSES * WEEK_HOURS))
    road_class, hour = np.divmod(np.arange(len(trusted)), WEEK_HOURS)
    of_day, is_weekend = hour % 24, hour // 24 >= 5
    apart = np.abs(np.arange(24) - np.arange(24)[:, None])
    near = 0.5 ** np.minimum(apart, 24 - apart) * (np.minimum(apart, 24 - apart) <= 2)
    for group, blur in (
        (0 * hour, None),
        (of_day, near),
        (is_weekend * 24 + of_day, np.kron(np.eye(2), near)),
        (is_weekend * 24 + of_day, None),
        (hour, np.kron(np.eye(7), near)),
        (road_class, None),
        ((road_class * 2 + is_weekend) * 24 + of_day, np.kron(np.eye(2 * CLASSES), near)),
    ):
        count = int(group.max()) + 1
        logs = cells.add_wide_level(group, count, blur, _MAP_PRIOR_S if count == 1 else None)
        in_full += logs[group]
        trusted += (logs * evidence.trust_in_hours(group, count, blur))[group]
    return in_full.reshape(CLASSES, WEEK_HOURS), trusted.reshape(CLASSES, WEEK_HOURS)


def _ratio(taken: Floats, predicted: Floats) -> Floats:
    """It is 1 where nothing was driven."""
    return np.maximum((taken + 1e-9) / (predicted + 1e-9), 1e-2)


def _shrunk(taken: Floats, predicted: Floats, evidence: Floats, prior: float) -> Floats:
    return 1 + (_ratio(taken, predicted) - 1) * evidence / (evidence + prior)


def _agreed(taken: Floats, predicted: Floats) -> Floats:
    """The logarithm of the factor that both halves show at least; 0 if they differ in sign."""
    logs = np.log(_ratio(taken, predicted))
    agreed: Floats = np.clip(0, logs.min(axis=1), logs.max(axis=1))
    return agreed


def _best_prior(
    priors: Floats,
    taken: Floats,
    predicted: Floats,
    evidence: Floats,
    test: Floats,
    test_predicted: Floats,
) -> float | None:
    """The one with the highest Poisson likelihood of `test`.

    It is infinite if no factor is best, and None if there is nothing to test on.
    """
    is_telling = (predicted > 0) & (test_predicted > 0)
    taken, predicted, evidence, test, test_predicted = (
        each[is_telling] for each in (taken, predicted, evidence, test, test_predicted)
    )
    if not len(test):
        return None
    gains = []
    for prior in priors:
        factors = _shrunk(taken, predicted, evidence, prior)
        gains.append((test * np.log(factors) - (factors - 1) * test_predicted).sum())
    return float(priors[np.argmax(gains)]) if max(gains) > 0 else np.inf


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
