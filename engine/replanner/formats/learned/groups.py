"""The groups of roads and of hours that share a learned factor. Files rely on their numbers."""

from functools import cached_property

import numpy as np

from replanner.roads.network import Network
from replanner.roads.roadmap import Feature
from replanner.units import Floats, Int64s

WEEK_HOURS = 7 * 24
_HOUR, _IS_WEEKEND = np.arange(WEEK_HOURS) % 24, np.arange(WEEK_HOURS) >= 5 * 24
PERIODS = 21
PERIOD_OF_HOUR = np.where(_IS_WEEKEND, 17 + (_HOUR - 6) // 4, _HOUR - 5) * (
    (_HOUR >= 6) & (_HOUR < 22)
)
"""The night, each hour from 06:00 to 22:00 on weekdays, and each four of them at the weekend."""

CLASSES = 8
ROAD = "road"
_AREAS_M = {"district": 4000, "quarter": 1200, "block": 400}
_DEGREE_M = 111_195
_CLASS_KMH = [100, 80, 65, 50, 40, 25, 15]
_WAITS_S, _LENGTHS_M = [0.25, 1.5, 5], [30, 80, 200]


class Links:
    """What learning needs to know of each link of a network."""

    def __init__(self, network: Network) -> None:
        self.network, roads, pieces = network, network.roads, network.graph.pieces
        self.first: Int64s = np.flatnonzero(np.diff(pieces["link"], prepend=-1, append=-1))
        """Link `i` has the pieces from `first[i]` to before `first[i + 1]`."""
        self.count = len(self.first) - 1
        self.estimate_s = self.total(pieces["free_ms"]) / 1000
        self.wait_s = self.total(pieces["wait_ms"]) / 1000
        self.length_m = self.total(pieces["length_m"])
        self._middle = middle = pieces["segment"][(self.first[:-1] + self.first[1:]) // 2]
        self.road_class: Int64s
        self.is_ferry = np.zeros(self.count, np.bool_)
        if roads.features is not None:
            self.is_ferry = roads.features[middle] & int(Feature.FERRY) > 0
        if roads.signs is not None:
            self.road_class = roads.signs.road_class[middle].astype(np.int64)
        else:
            self.road_class = np.digitize(3.6 * self.length_m / self.estimate_s, _CLASS_KMH)

    def total(self, by_piece: np.ndarray) -> Floats:
        return np.add.reduceat(by_piece, self.first[:-1], dtype=np.float64)

    def of_segments(self, segments: np.ndarray) -> Int64s:
        """-1 for a segment that no route can use."""
        pieces = self.network.copies.piece[segments]
        return np.where(pieces < 0, -1, self.network.graph.pieces["link"][pieces]).astype(np.int64)

    def turn_s(self, before: np.ndarray, after: np.ndarray) -> Floats:
        """The map's time for each turn from one segment onto another."""
        known, times_s = self._turns
        rows = np.searchsorted(known[:-1], asked := before.astype(np.int64) << 32 | after)
        return np.where(known[rows] == asked, times_s[rows], 0.0)

    @cached_property
    def _turns(self) -> tuple[Int64s, Floats]:
        """`TurnTimes.of` would build these for the whole map at every call."""
        if (turns := self.network.roads.turn_times) is None:
            return np.zeros(1, np.int64), np.zeros(1)
        known = turns.before.astype(np.int64) << 32 | turns.after
        return np.append(known, 0), np.append(turns.time_ms / 1000, 0)

    def keys(self, grouping: str) -> Int64s:
        """The group of each link. Only those of `ROAD` differ on another extract of the map."""
        if grouping == ROAD:
            return np.arange(self.count)
        if grouping == "class":
            return self.road_class
        if grouping == "layout":
            return 10 * np.digitize(self.wait_s, _WAITS_S) + np.digitize(self.length_m, _LENGTHS_M)
        if grouping == "quarter and class":
            return self.keys("quarter") * 10 + self.road_class
        return self._squares(_AREAS_M[grouping])

    def _squares(self, size_m: float) -> Int64s:
        """The row of a grid from the south pole, times a million, plus the column."""
        roads, size = self.network.roads, size_m / _DEGREE_M
        if roads.lat is None or roads.lon is None:
            return np.zeros(self.count, np.int64)
        nodes = roads.tail[self._middle]
        row = (roads.lat[nodes] + 90) // size
        column = (roads.lon[nodes] + 180) * np.abs(np.sin((row + 0.5) * np.radians(size))) // size
        squares: Int64s = (row * 10**6 + column).astype(np.int64)
        return squares


GROUPINGS = ("class", "layout", *_AREAS_M, "quarter and class", ROAD)
