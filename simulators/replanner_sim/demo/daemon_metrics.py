"""The daemon's own figures, from the text of its /metrics."""

import math
from collections import defaultdict

from prometheus_client.parser import text_string_to_metric_families


class DaemonMetrics:
    def __init__(self, text: str = "") -> None:
        self._totals: dict[str, float] = defaultdict(float)
        self._buckets: dict[str, list[tuple[float, float]]] = defaultdict(list)
        for family in text_string_to_metric_families(text):
            for sample in family.samples:
                name = sample.name.removeprefix("replanner_")
                if "le" in sample.labels:
                    self._buckets[name].append((float(sample.labels["le"]), sample.value))
                elif sample.labels.get("within", "any") == "any":
                    self._totals[name] += sample.value

    def total(self, name: str) -> int:
        return round(self._totals[name])

    def coverage(self) -> str:
        share, heard = self._totals["probe_coverage_ratio"], self.total("probe_vehicles")
        age = f", on average {self.total('probe_age_seconds')} s ago" if share else ""
        return f"{heard:,} heard, {share:.0%} of roads timed{age}"

    def latency(self, name: str) -> str:
        """The mean is exact. Of a quantile, a histogram tells only the edge that it lies below."""
        if not (count := self._totals[f"{name}_seconds_count"]):
            return "none yet"
        buckets, words = self._buckets[f"{name}_seconds_bucket"], []
        for share in (0.5, 0.99):
            edge_s = next(edge for edge, below in buckets if below >= share * count)
            bound = f"≤ {_span(edge_s)}" if edge_s < math.inf else f"> {_span(buckets[-2][0])}"
            words.append(f"{share:.0%} {bound}")
        return ", ".join([f"mean {_span(self._totals[f'{name}_seconds_sum'] / count)}", *words])


def _span(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"
