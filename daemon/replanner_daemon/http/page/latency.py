"""The latency shown on the page, read from the histogram that `/metrics` exports."""

from collections import deque
from typing import NamedTuple

import numpy as np
from prometheus_client import Histogram

from replanner.units import Floats

_WINDOW_S = 60.0


class _Reading(NamedTuple):
    time: float
    total_s: float
    counts: Floats


class Latency:
    """Over the last minute that had a route. The first reading covers all since the start."""

    def __init__(self, histogram: Histogram) -> None:
        self._histogram = histogram
        self._readings: deque[_Reading] = deque()
        self._figures: dict[str, float] | None = None

    def read(self, now: float) -> dict[str, float] | None:
        """The mean, and the edge of the bucket that holds the 99th percentile."""
        samples = [sample for family in self._histogram.collect() for sample in family.samples]
        buckets = [sample for sample in samples if sample.name.endswith("_bucket")]
        total_s = sum(sample.value for sample in samples if sample.name.endswith("_sum"))
        newest = _Reading(now, total_s, np.array([bucket.value for bucket in buckets]))
        readings = self._readings
        if not readings:
            readings.append(_Reading(now, 0.0, np.zeros(len(buckets))))
        readings.append(newest)
        while readings[1].time < now - _WINDOW_S:
            readings.popleft()
        counts = newest.counts - readings[0].counts
        if counts[-1] > 0:
            edge = buckets[int(np.searchsorted(counts, 0.99 * counts[-1]))].labels["le"]
            mean_s = (total_s - readings[0].total_s) / float(counts[-1])
            self._figures = {"mean": mean_s, "p99": float(edge)}
        return self._figures
