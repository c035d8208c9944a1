"""The Prometheus metrics. No label holds an id, so their number does not grow with the fleet."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from replanner import Eta, Planner, Route, hosting
from replanner.hosting.probes import coverage
from replanner_daemon.monitoring.coverage import AGES_S, Summary, summarize
from replanner_daemon.wire.topics import Kind

_SECONDS = sorted([0.02, *(step * 10.0**power for power in range(-4, 2) for step in (1, 2.5, 5))])
_EPSILONS = [1, 1.001, 1.005, 1.01, 1.02, 1.05, 1.1, 1.25, 1.5, 2, 3]
_RATIOS = [0.25, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1, 1.05, 1.1, 1.2, 1.3, 1.5, 2, 4]
_CAUSES = (
    "bad_payload",
    "old_seq",
    "overloaded",
    "too_many_vehicles",
    "too_many_sources",
    "internal",
)
"""They start at 0, since an alert on a counter's rate misses its first value."""
_COUNTS = {
    "expansions": ("expansions", "States expanded by searches"),
    "starts": ("searches", "Searches begun with no state"),
    "repairs": ("repairs", "Searches repaired after a change"),
    "restarts": ("restarts", "Searches begun again because a change spoiled too much"),
    "detours": ("detours", "Vehicles that a shared detour has spared a search"),
}


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self._collector: _PlannerCollector | None = None
        self.event_to_route = self._seconds(
            "event_to_route",
            "From the arrival of traffic or a position to sending the route it causes",
        )
        self.first_route = self._seconds(
            "request_to_first_route", "From the arrival of a request to sending its first route"
        )
        self.settle = self._seconds("settle", "From an event until every vehicle is settled")
        self.customization = self._seconds("customization", "Work for one refresh of the floor")
        self.loop_lag = self._seconds("event_loop_lag", "How late the event loop ran a timer")
        self.fsync = self._seconds("fsync", "One sync of the state to the disk")
        self.epsilon = self._histogram(
            "epsilon", "The proven bound of each route and eta", _EPSILONS
        )
        self.promised_to_taken = self._histogram(
            "promised_to_taken_ratio",
            "The time first promised for each finished trip, as a share of the time it took",
            _RATIOS,
        )
        self.refused_messages = self._counter(
            "refused_messages", "Messages refused or dropped, wholly or in part", "cause"
        )
        updates = self._counter("traffic_updates", "Updates in traffic messages", "outcome")
        self.applied_updates, self.refused_updates = (
            updates.labels("applied"),
            updates.labels("refused"),
        )
        self.merged_positions = self._counter(
            "merged_positions", "Waiting positions that gave way to a newer one"
        )
        self.map_changes = self._counter("map_changes", "Times the map was read again", "outcome")
        self.resyncs = self._counter("resyncs", "Snapshots asked of sources")
        self.undeliverable = self._counter(
            "undeliverable_messages", "Messages given up because the broker does not take them"
        )
        self.unacknowledged = self._counter(
            "broker_timeouts", "Connections given up because the broker dropped a message"
        )
        self._outputs: list[Callable[[], float]] = []
        self._gauge(
            "output_stalled_seconds", "How long the broker has left the next message waiting"
        ).set_function(self.output_stalled_s)
        self.connections = self._counter("broker_connections", "Connections made to the broker")
        self.connected = self._gauge("broker_connected", "1 while the daemon is online")
        self.inbox = self._gauge("inbox_messages", "Messages that wait for the planner")
        self.outbox = self._gauge("outbox_messages", "Messages that wait for the broker")
        self.learned = self._gauge(
            "learned_seconds", "With --learn, the driving that the times in use rest on"
        )
        self.shards = self._gauge("shards", "In a cluster, the shards that this worker holds")
        self.workers = self._gauge("workers", "In a cluster, the workers that this one knows of")
        received = self._counter("messages", "Messages received", "kind")
        self._received = {kind: received.labels(kind.value) for kind in Kind}
        self._routes = cache(self._counter("routes", "Routes sent", "reason").labels)
        self._etas = self._counter("etas", "Etas sent")
        for cause in _CAUSES:
            self.refused_messages.labels(cause)
        for outcome in ("changed", "unchanged", "failed"):
            self.map_changes.labels(outcome)
        for reason in ("request", "traffic", "improved", "off_route"):
            self._routes(reason)

    def output_stalled_s(self) -> float:
        return max((stalled_s() for stalled_s in self._outputs.copy()), default=0.0)

    @contextmanager
    def watching_output(self, stalled_s: Callable[[], float]) -> Iterator[None]:
        self._outputs.append(stalled_s)
        try:
            yield
        finally:
            self._outputs.remove(stalled_s)

    def ignored_position(self, reason: str) -> None:
        self.refused_messages.labels(f"{reason}_position").inc()

    def received(self, kind: Kind, count: int = 1) -> None:
        self._received[kind].inc(count)

    def told(self, answer: Route | Eta) -> None:
        (self._etas if isinstance(answer, Eta) else self._routes(answer.reason)).inc()
        if answer.epsilon is not None:
            self.epsilon.observe(answer.epsilon)

    def watch(self, planner: Planner) -> None:
        """In place of any earlier one, whose counts the new one's are added to."""
        hosting.time_floor_refreshes(planner, time.perf_counter, self.customization.observe)
        earlier = self._collector
        self._collector = _PlannerCollector(planner, earlier)
        if earlier:
            self.registry.unregister(earlier)
        self.registry.register(self._collector)

    def _seconds(self, name: str, about: str) -> Histogram:
        return self._histogram(f"{name}_seconds", about, [round(edge, 6) for edge in _SECONDS])

    def _histogram(self, name: str, about: str, buckets: list[float]) -> Histogram:
        return Histogram(f"replanner_{name}", about, buckets=buckets, registry=self.registry)

    def _counter(self, name: str, about: str, *labels: str) -> Counter:
        return Counter(f"replanner_{name}", about, labels, registry=self.registry)

    def _gauge(self, name: str, about: str) -> Gauge:
        return Gauge(f"replanner_{name}", about, registry=self.registry)


class _PlannerCollector(Collector):
    """Reads the planner while its thread runs, so it copies each collection in one step."""

    def __init__(self, planner: Planner, earlier: "_PlannerCollector | None") -> None:
        self._planner = planner
        self._earlier: dict[str, int] = earlier.totals() if earlier else {}
        self._earlier_fixes: int = earlier.probes().fixes if earlier else 0

    def totals(self) -> dict[str, int]:
        counts = hosting.search_counts(self._planner)
        return {name: self._earlier.get(name, 0) + getattr(counts, name) for name in _COUNTS}

    def probes(self) -> Summary:
        own = summarize(self._planner.network, coverage(self._planner))
        return own._replace(fixes=self._earlier_fixes + own.fixes)

    def collect(self) -> Iterator[Metric]:
        planner = self._planner
        counts = hosting.search_counts(planner)
        for count, total in self.totals().items():
            name, about = _COUNTS[count]
            yield CounterMetricFamily(f"replanner_{name}", about, total)
        for name, about, value in [
            ("backlog", "Vehicles that wait for a review or a search", hosting.backlog(planner)),
            ("state_bytes", "Memory of all searches at rest", counts.state_bytes),
            ("vehicle_limit", "The most vehicles on a trip", planner.settings.max_vehicles),
            ("sources", "Known sources of traffic", hosting.source_count(planner)),
        ]:
            yield GaugeMetricFamily(f"replanner_{name}", about, value)
        statuses = hosting.status_counts(planner)
        vehicles = GaugeMetricFamily("replanner_vehicles", "Vehicles by status", labels=["status"])
        for status in (None, "ok", "no_route", "unresolved", "arrived", "cancelled"):
            vehicles.add_metric([status or "planning"], statuses[status])
        yield vehicles
        yield from _probe_metrics(self.probes())


def _probe_metrics(own: Summary) -> Iterator[Metric]:
    name = "replanner_probe"
    yield CounterMetricFamily(f"{name}_fixes", "Fixes used for timing roads", own.fixes)
    yield GaugeMetricFamily(f"{name}_vehicles", "Vehicles lately heard as probes", own.vehicles)
    about = "Mean time since the roads that are covered were last driven"
    yield GaugeMetricFamily(f"{name}_age_seconds", about, own.age_s)
    about = "Share of the roads' length that probes have timed within so many seconds"
    shares = GaugeMetricFamily(f"{name}_coverage_ratio", about, labels=["within"])
    for within, share in zip([*AGES_S, "any"], [*own.newer_shares, own.share], strict=True):
        shares.add_metric([str(within)], share)
    yield shares
