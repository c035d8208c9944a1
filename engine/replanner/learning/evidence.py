"""How far a group's sums can speak for roads and hours that they do not hold.

That takes many drives, over many roads. Sums hold no ids, so the drives are estimated.
"""

import numpy as np

from replanner.formats.learned.groups import (
    CLASSES,
    PERIOD_OF_HOUR,
    PERIODS,
    WEEK_HOURS,
    Links,
)
from replanner.learning.sums import EXPECTED, Sums, totals
from replanner.units import Floats, Int64s

_DRIVE_S = 300.0
"""So much driving, by the map's estimate, counts as one more drive."""
_DRIVES = 5.0
WIDE_EXTENT_S = 500.0
"""A group is trusted by half with `_DRIVES` drives, over distinct roads that take this long."""


class Evidence:
    """Its trust is from 0 to 1, and depends on what was driven but never on how slowly."""

    def __init__(self, links: Links, sums: Sums) -> None:
        self._link, period = np.divmod(sums.cells, PERIODS)
        self._road_s = np.maximum(links.estimate_s[self._link], 1e-3)
        self.estimate_s = sums.by_cell[:, EXPECTED]
        """By cell and half, as is the next."""
        self.passages = self.estimate_s / self._road_s[:, None]
        self.hourly_s = sums.by_hour[:, :, EXPECTED].reshape(-1, 2)
        """By class and hour together, and by half."""
        extent_s = np.minimum(self.estimate_s.sum(axis=1), self._road_s)
        kinds = links.road_class[self._link].astype(np.int64) * PERIODS + period
        self._extent_s = totals(kinds, extent_s, CLASSES * PERIODS)

    def trust_in_cells(self, group: Int64s, count: int, needed_s: float) -> Floats:
        """`group` is of each cell, and `needed_s` takes the place of `WIDE_EXTENT_S`."""
        _, first, road = np.unique(self._link * count + group, True, True)
        passages, group_of = totals(road, self.passages, len(first)), group[first]
        drives = totals(group, self.estimate_s, count) / _DRIVE_S
        for half in 0, 1:  # There were at least as many as on the busiest road.
            np.maximum.at(drives[:, half], group_of, passages[:, half])
        extent_s = np.minimum(passages.sum(axis=1), 1) * self._road_s[first]
        return _trust(drives, totals(group_of, extent_s, count) / needed_s)

    def trust_in_hours(self, group: Int64s, count: int, blur: Floats | None) -> Floats:
        """`group` is of each class and hour. Its extent is that of its best period."""
        road_class, hour = np.divmod(np.arange(len(group)), WEEK_HOURS)
        kinds = (group * CLASSES + road_class) * PERIODS + PERIOD_OF_HOUR[hour]
        driven_s = totals(kinds, self.hourly_s.sum(axis=1), count * CLASSES * PERIODS)
        each_s = np.minimum(driven_s.reshape(count, -1), self._extent_s)
        extent_s = each_s.reshape(count, CLASSES, PERIODS).sum(axis=1).max(axis=1)
        drives = totals(group, self.hourly_s, count) / _DRIVE_S
        if blur is not None:
            drives, extent_s = blur @ drives, ((blur > 0) * extent_s).max(axis=1)
        return _trust(drives, extent_s / WIDE_EXTENT_S)

    def trust_in_map(self) -> float:
        return float(self.trust_in_cells(0 * self._link, 1, WIDE_EXTENT_S)[0])


def _trust(drives: Floats, extent: Floats) -> Floats:
    """Drives count only as far as both halves have them, so one vehicle's day counts for none."""
    odds = np.minimum(2 * drives.min(axis=1) / _DRIVES, extent) ** 3
    trust: Floats = odds / (1 + odds)
    return trust
