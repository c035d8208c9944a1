"""The live reports of one source, kept so that a snapshot can be made of them at any time."""

import math
import time
from collections.abc import Iterable
from typing import Any, NamedTuple

from replanner.errors import InputError
from replanner_daemon.client.moments import Period, period_of
from replanner_daemon.wire.messages import MapId, Place, Traffic, TrafficUpdate

VALUES = ("travel_time_s", "speed_kmh", "factor", "closed", "clear")
_ZERO_IS_ALLOWED = ("travel_time_s", "speed_kmh", "delay_s")
_LEAST_TTL_S = 0.001
_LONG_AGO = Period(None, 1.0, 1.0)
_LEAST_PRUNED = 1000


class _Named(NamedTuple):
    """A road that is not named by a pair of nodes."""

    edge: MapId | None
    way: MapId | None
    near: tuple[tuple[str, Any], ...] | None


class _Turn(NamedTuple):
    from_: MapId | None
    via: MapId | None
    to: MapId | None
    edge: MapId | None
    to_edge: MapId | None


class _Criterion(NamedTuple):
    """A criterion of a road. Its report is a `criteria` with that one entry."""

    road: "Road"
    name: str
    is_criterion: bool = True


class _Event(NamedTuple):
    """A report with a start, or a `clear`. Several of these can stand for one road."""

    road: "Road"
    period: Period | None
    clears: bool


Road = tuple[MapId, MapId] | _Named | _Turn | _Criterion | _Event
Report = tuple[str, Any, float, Period | None]
"""Which value it gives, that value, when it expires, and when it holds."""

_CLEAR: Report = ("clear", True, math.inf, None)


def reports_of(update: TrafficUpdate, now: float, row: int) -> list[tuple[Road, Report]]:
    cells = [(name, getattr(update, name)) for name in VALUES]
    period = period_of(update.starts_at, update.ends_at, row)
    if (update.via, update.to_edge, update.delay_s) != (None, None, None):
        turn, cells = _turn_of(update, row), [*cells, ("delay_s", update.delay_s)]
        given = [name for name, cell in cells if cell is not None and cell is not False]
        if update.criteria or given not in (["delay_s"], ["clear"]):
            raise InputError("bad_value", f"row {row}: give a turn exactly one of delay_s, clear")
        return [(turn, report_of(cells, update.ttl_s, now, row, period))]
    road = _road_of(update, row)
    if not update.criteria:
        return [(road, report_of(cells, update.ttl_s, now, row, period))]
    has_time = any(cell is not None and cell is not False for _, cell in cells)
    report = report_of(cells if has_time else [("clear", True)], update.ttl_s, now, row, period)
    return [(road, report)] * has_time + [
        (_Criterion(road, name), ("criteria", {name: value}, report[2], period))
        for name, value in update.criteria.items()
    ]


def _turn_of(update: TrafficUpdate, row: int) -> _Turn:
    turn = _Turn(update.from_, update.via, update.to, update.edge, update.to_edge)
    given = [name is not None for name in (*turn, update.way, update.near)]
    if given not in ([True] * 3 + [False] * 4, [False] * 3 + [True] * 2 + [False] * 2):
        words = "name the turn by from_, via and to, or by edge and to_edge"
        raise InputError("bad_road", f"row {row}: {words}")
    return turn


def _road_of(update: TrafficUpdate, row: int) -> Road:
    names = (update.edge, update.way, update.near)
    if update.from_ is not None and update.to is not None and names == (None, None, None):
        return update.from_, update.to
    if (update.from_, update.to) != (None, None) or names.count(None) != 2:
        words = "name the road by one of from_ with to, edge, way and near"
        raise InputError("bad_road", f"row {row}: {words}")
    fields = [name for name in Place.__struct_fields__ if name != "meta"]
    near = tuple((name, getattr(update.near, name)) for name in fields) if update.near else None
    return _Named(update.edge, update.way, near)


def report_of(
    cells: Iterable[tuple[str, Any]],
    ttl_s: float | None,
    now: float,
    row: int,
    period: Period | None,
) -> Report:
    """Refuses what the daemon would, since that must not take a good report's place here."""
    given = [(name, cell) for name, cell in cells if cell is not None and cell is not False]
    if len(given) != 1:
        raise InputError("bad_value", f"row {row}: give exactly one of {', '.join(VALUES)}")
    for name, value in given if ttl_s is None else (*given, ("ttl_s", ttl_s)):
        if not (0 < value < math.inf or (value == 0 and name in _ZERO_IS_ALLOWED)):
            least = "0 or more" if name in _ZERO_IS_ALLOWED else "above 0"
            words = f"{name} must be a finite number, {least}, not {value}"
            raise InputError("bad_value", f"row {row}: {words}")
    return *given[0], math.inf if ttl_s is None else now + ttl_s, period


class Reports:
    def __init__(self) -> None:
        self._reports: dict[Road, Report] = {}
        """Oldest first, since two names may overlap and the later one wins."""
        self._only_pairs, self._has_periods = True, False
        self._prune_at = _LEAST_PRUNED

    def put(self, reports: list[tuple[Road, Report]], replace_all: bool) -> None:
        if replace_all:
            self._reports, self._only_pairs, self._has_periods = {}, True, False
        for road, report in reports:
            if (period := report[3]) or self._has_periods:
                self._only_pairs, self._has_periods = False, True
                if (clears := _clears(report)) or (period and period.starts_at is not None):
                    road = _Event(road, period, clears)
                    report = (report[0], report[1], math.inf, period) if clears else report
            self._only_pairs &= len(road) == 2
            self._reports.pop(road, None)
            if report[0] != "clear" or not self._only_pairs:
                self._reports[road] = report
        if self._has_periods and len(self._reports) > self._prune_at:
            self._drop_past_events(time.monotonic())

    def snapshot(self, now: float) -> Traffic:
        if self._has_periods:
            self._drop_past_events(now)
            # A `clear` would take a road's events too, so what has expired is sent as having ended.
            rows = [
                _row(road, r if r[2] > now else (r[0], r[1], math.inf, _LONG_AGO), now)
                for road, r in self._reports.items()
            ]
            return Traffic(snapshot=True, updates=rows)
        if self._only_pairs:
            self._reports = {road: r for road, r in self._reports.items() if r[2] > now}
            return self._columns(now)
        # What has ended may have replaced a part of an older report, so it is sent as a `clear`.
        rows = [_row(road, r if r[2] > now else _CLEAR, now) for road, r in self._reports.items()]
        return Traffic(snapshot=True, updates=rows)

    def _drop_past_events(self, now: float) -> None:
        unix_now = time.time()
        self._reports = {
            road: report
            for road, report in self._reports.items()
            if not isinstance(road, _Event)
            or (report[2] > now and (road.period is None or road.period.over_at > unix_now))
        }
        self._prune_at = _LEAST_PRUNED + 2 * len(self._reports)

    def _columns(self, now: float) -> Traffic:
        roads: list[Any] = list(self._reports)
        reports = self._reports.values()
        columns: dict[str, Any] = {
            name: [value if given == name else None for given, value, _, _ in reports]
            for name in {report[0] for report in reports}
        }
        if any(report[2] < math.inf for report in reports):
            columns["ttl_s"] = [_ttl_s(report, now) for report in reports]
        from_, to = [road[0] for road in roads], [road[1] for road in roads]
        return Traffic(snapshot=True, from_=from_, to=to, **columns)


def _clears(report: Report) -> bool:
    return report[0] == "clear" or (report[0] == "criteria" and None in report[1].values())


def _ttl_s(report: Report, now: float) -> float | None:
    return None if report[2] == math.inf else max(report[2] - now, _LEAST_TTL_S)


def _row(road: Road, report: Report, now: float) -> TrafficUpdate:
    if isinstance(road, _Event):
        return _row(road.road, report, now)
    if isinstance(road, _Criterion):
        report = ("criteria", {road.name: None}, math.inf, None) if report is _CLEAR else report
        return _row(road.road, report, now)
    update = TrafficUpdate(ttl_s=_ttl_s(report, now), **{report[0]: report[1]})
    if period := report[3]:
        update.starts_at, update.ends_at = period.starts_at, period.ends_at
    if isinstance(road, _Turn):
        update.from_, update.via, update.to, update.edge, update.to_edge = road
    elif isinstance(road, _Named):
        update.edge, update.way = road.edge, road.way
        update.near = None if road.near is None else Place(**dict(road.near))
    else:
        update.from_, update.to = road
    return update
