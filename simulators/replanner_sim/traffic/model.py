"""Seeded traffic as a function of time: the same seed and time give the same roads, at any pace.

Rush hours slow the busy roads in waves that roll towards the centre. Incidents begin on busy roads,
and their queues grow upstream, stand, and shrink. Their size and length follow the map's typical
trip, so a village and a country both get jams that matter.
"""

import heapq
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from replanner.units import Floats, Int64s
from replanner_sim.clock import DAY_S
from replanner_sim.maps.streets import Streets

CLOSED = math.inf
PEAKS_S, _PEAK_WIDTH_S = (8 * 3600, 17.5 * 3600), 3600
_RUSH_DELAY = 0.8
"""What the top of a wave adds to the busiest roads, as a share of free flow."""
_STEP = 1.1
"""Factors are powers of this, so that a feed sends only changes that matter."""
_LIFE_TRIPS = (0.3, 0.9)
_REACH_TRIPS = (0.1, 0.25)
_JAM_FACTORS = (4.0, 9.0)
_SIDE_ROAD = 3.0
"""A queue spreads this much more slowly into a road that is not the main way in."""
_MOST_QUEUED_ROADS = 2000


@dataclass(frozen=True)
class Incident:
    begin_s: float
    end_s: float
    closes: bool
    factor: float
    roads: Int64s
    """Its own road, then those upstream."""
    upstream: Floats
    """How far back each is, as a share of the longest queue."""

    def factors(self, time_s: float) -> Floats:
        age = (time_s - self.begin_s) / (self.end_s - self.begin_s)
        queue = max(min(age / 0.3, (1 - age) / 0.3, 1), 1e-9)
        depth = np.clip(1 - (self.upstream / queue) ** 2, 0, 1)
        factors: Floats = 1 + (self.factor - 1) * depth * min(2 * queue + 0.3, 1)
        if self.closes:
            factors[0] = CLOSED
        return factors


class TrafficModel:
    def __init__(
        self,
        streets: Streets,
        seed: int = 1,
        jams: float = 12,
        closures: float = 3,
        rush: bool = True,
        lasting: float = 1.0,
    ) -> None:
        """`jams` and `closures` are how many there are at a time, on average.

        Each is `lasting` so many times as long as usual.
        """
        self.streets = streets
        self._seed, self._rates = seed, (jams, closures)
        self._load, self._trip_s, remoteness = streets.survey
        self._period_s = lasting * self._trip_s
        self._busy = np.flatnonzero(self._load)
        load = self._load[self._busy]
        self._delay = rush * _RUSH_DELAY * np.minimum(load / np.quantile(load, 0.9), 1)
        self._phase = remoteness[self._busy] + np.random.default_rng(seed).random()
        weights = load * streets.free_s[self._busy]
        self._odds = weights / weights.sum()
        self._born_in = lru_cache(maxsize=8)(self._draw)

    def incidents(self, time_s: float) -> list[Incident]:
        last = math.floor(time_s / self._period_s)
        periods = range(last - math.ceil(_LIFE_TRIPS[1]), last + 1)
        return [i for p in periods for i in self._born_in(p) if i.begin_s <= time_s < i.end_s]

    def factors(self, time_s: float) -> Floats:
        """Each road's travel time over its free flow; `CLOSED` for a closed one."""
        apart_s = (time_s - np.array(PEAKS_S) + DAY_S / 2) % DAY_S - DAY_S / 2
        rush = np.exp(-0.5 * (apart_s / _PEAK_WIDTH_S) ** 2).max()
        wave = 0.65 + 0.35 * np.sin(2 * np.pi * (self._phase + time_s / (3 * self._trip_s)))
        factors = np.ones(len(self.streets))
        factors[self._busy] += rush * wave * self._delay
        for incident in self.incidents(time_s):
            factors[incident.roads] = np.maximum(factors[incident.roads], incident.factors(time_s))
        slow = np.flatnonzero(factors > 1)
        factors[slow] = np.round(_STEP ** np.rint(np.log(factors[slow]) / math.log(_STEP)), 2)
        return factors

    def _draw(self, period: int) -> list[Incident]:
        """Those that begin in one period, which is usually as long as a typical trip."""
        random, incidents = np.random.default_rng([self._seed, period % 2**63]), []
        for rate, closes in zip(self._rates, (False, True), strict=True):
            for _ in range(random.poisson(rate / np.mean(_LIFE_TRIPS))):
                begin_s = (period + random.random()) * self._period_s
                end_s = begin_s + random.uniform(*_LIFE_TRIPS) * self._period_s
                road = int(random.choice(self._busy, p=self._odds))
                queue = self._upstream(road, random.uniform(*_REACH_TRIPS) * self._trip_s)
                factor = random.uniform(*_JAM_FACTORS)
                incidents.append(Incident(begin_s, end_s, closes, factor, *queue))
        return incidents

    def _upstream(self, road: int, reach_s: float) -> tuple[Int64s, Floats]:
        streets, queue = self.streets, [(0.0, road)]
        back_s: dict[int, float] = {}
        while queue and queue[0][0] < reach_s and len(back_s) < _MOST_QUEUED_ROADS:
            here_s, road = heapq.heappop(queue)
            if road in back_s:
                continue
            back_s[road] = here_s
            feeders = streets.into(streets.tail[road])
            feeders = feeders[streets.tail[feeders] != streets.head[road]]
            for rank, feeder in enumerate(feeders[np.argsort(-self._load[feeders], kind="stable")]):
                side_s = _SIDE_ROAD * streets.free_s[feeder] if rank else 0
                heapq.heappush(queue, (here_s + streets.free_s[road] + side_s, int(feeder)))
        return np.array(list(back_s)), np.array(list(back_s.values())) / reach_s
