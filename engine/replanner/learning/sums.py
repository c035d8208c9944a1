"""All that is kept of what vehicles drove: sums of the time taken and the time expected.

Each sum is kept in two *halves*, and what one vehicle drives in one day goes to one of them. How
well one half predicts the other shows how far the evidence goes.
"""

from dataclasses import dataclass, field
from datetime import tzinfo

import numpy as np

from replanner.clock.week import minutes_of_week
from replanner.formats.learned.groups import CLASSES, PERIOD_OF_HOUR, PERIODS, WEEK_HOURS, Links
from replanner.units import Bools, Floats, Int64s, Records

SAMPLE = np.dtype(
    [
        ("link", np.int64),
        ("vehicle", np.uint32),
        ("time", np.float64),
        ("taken_s", np.float64),  # Without the turn.
        ("share", np.float64),  # Of the link's estimate that was driven.
    ]
)
"""One vehicle on one link."""
TAKEN, EXPECTED = 0, 1
LONGEST_WAIT_S, LONGEST_HALT_S = 150.0, 90.0
"""A longer standstill is a stop: on a link with a signal or a sign, and on any other."""
_CONTROLLED_S = 1.5
MOST_HASTE = 4.0
"""No vehicle is so many times faster than the estimate."""
_MOST_TIMES = 10
"""A sample counts as at most this many times the estimate, plus the longest wait."""


@dataclass(eq=False)
class Sums:
    """The last two axes of its arrays are `TAKEN` or `EXPECTED`, and the half."""

    cells: Int64s = field(default_factory=lambda: np.empty(0, np.int64))
    """A link times `PERIODS`, plus a period; in rising order."""
    by_cell: Floats = field(default_factory=lambda: np.empty((0, 2, 2)))
    """Expected is the map's estimate."""
    by_hour: Floats = field(default_factory=lambda: np.zeros((CLASSES, WEEK_HOURS, 2, 2)))
    """By class and hour of the week. Expected is the map's estimate."""

    @classmethod
    def of(cls, links: Links, samples: Records, zone: tzinfo) -> "Sums":
        samples = samples[~links.is_ferry[samples["link"]]]
        link, hour = samples["link"], hours_of_week(samples["time"], zone)
        expected_s = samples["share"] * links.estimate_s[link]
        taken_s = np.minimum(samples["taken_s"], _MOST_TIMES * expected_s + LONGEST_WAIT_S)
        half = scrambled(samples["vehicle"], samples["time"] // 86_400) % 2
        values = np.zeros((len(samples), 2, 2))
        values[np.arange(len(samples)), :, half] = np.column_stack([taken_s, expected_s])
        by_hour = totals(links.road_class[link] * WEEK_HOURS + hour, values, CLASSES * WEEK_HOURS)
        cells = merged(link * PERIODS + PERIOD_OF_HOUR[hour], values)
        return cls(*cells, by_hour.reshape(CLASSES, WEEK_HOURS, 2, 2))

    def __add__(self, other: "Sums") -> "Sums":
        cells, values = np.append(self.cells, other.cells), np.vstack([self.by_cell, other.by_cell])
        return Sums(*merged(cells, values), self.by_hour + other.by_hour)

    @property
    def driven_s(self) -> float:
        return float(self.by_hour[:, :, TAKEN].sum())


def is_stop(links: Links, link: Int64s, stood_s: Floats) -> Bools:
    """Whether a standstill is too long to be a wait in traffic."""
    return stood_s >= np.where(links.wait_s[link] >= _CONTROLLED_S, LONGEST_WAIT_S, LONGEST_HALT_S)


def hours_of_week(times: Floats, zone: tzinfo) -> Int64s:
    days, day = np.unique(times // 86_400, return_inverse=True)
    local = [minutes_of_week(zone, int(each) * 1440, 1440) for each in days]
    hours: Int64s = (
        np.reshape(local, (-1, 1440))[day, (times % 86_400 // 60).astype(np.int64)] // 60
    )
    return hours.astype(np.int64)


def scrambled(one: np.ndarray, other: np.ndarray) -> Int64s:
    """A hash of pairs of whole numbers, by SplitMix64. It is not negative."""
    value = one.astype(np.uint64) + other.astype(np.int64).view(np.uint64) * 0x9E3779B97F4A7C15
    value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9
    value = (value ^ value >> 27) * 0x94D049BB133111EB
    hashes: Int64s = (value >> 33).astype(np.int64)
    return hashes


def merged(cells: Int64s, values: Floats) -> tuple[Int64s, Floats]:
    distinct, which = np.unique(cells, return_inverse=True)
    return distinct, totals(which, values, len(distinct))


def totals(group: Int64s, values: Floats, count: int) -> Floats:
    """Adds up the rows of each group."""
    sums = np.empty((count, *values.shape[1:]))
    for at in np.ndindex(values.shape[1:]):
        sums[:, *at] = np.bincount(group, values[:, *at], count)
    return sums
