"""Checks traffic updates, and finds the segments that they name and the costs that they give."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from replanner.errors import InputError
from replanner.messages.traffic import Update, UpdateColumns
from replanner.roads.lookup import UNKNOWN, unknown_node
from replanner.roads.network import Network
from replanner.roads.places import Edge, Node, Place, Way
from replanner.roads.roadmap import MapIds
from replanner.traffic.layers import encode
from replanner.units import INFINITY, Bools, Floats, Int64s, whole_ms

NO_REPORT = 0
"""The cost that stands for `clear`."""
NEAR_M = 100.0
"""How far from a road a coordinate that names it may be."""
_MOST_ERRORS = 10

_NUMBERS = ("travel_time_s", "speed_kmh", "factor")
_VALUES = (*_NUMBERS, "closed", "clear")


class Batch(NamedTuple):
    """The good updates of a message, a row a segment, in the order given."""

    segments: Int64s
    costs_ms: Int64s
    ttl_s: Floats


@dataclass(slots=True)
class Refusals:
    count: int = 0
    errors: list[tuple[int, InputError]] = field(default_factory=list)
    """The first few, each with the index of its update."""


class _Roads(NamedTuple):
    segments: Int64s
    row: Int64s
    part: Floats | None
    """Each segment's part of its row's travel time, where that is not all of it."""


class _Checker:
    """Keeps the first fault of each row."""

    def __init__(self, row_count: int) -> None:
        self.good = np.ones(row_count, np.bool_)
        self._errors: list[tuple[int, InputError]] = []

    def refuse(self, row: int, error: InputError) -> None:
        self.good[row] = False
        self._errors.append((row, error))

    def refuse_all(self, bad: Bools) -> list[int]:
        """Refuse rows, and return those whose fault is worth putting into words."""
        rows = np.flatnonzero(bad & self.good)
        self.good[rows] = False
        return [int(row) for row in rows[:_MOST_ERRORS]]

    def require(self, ok: Bools, message: str, values: Floats | None = None) -> None:
        for row in self.refuse_all(~ok):
            shown = "" if values is None else f", not {values[row]:g}"
            self.refuse(row, InputError("bad_value", message + shown))

    def refusals(self) -> Refusals:
        errors = sorted(self._errors, key=lambda item: item[0])[:_MOST_ERRORS]
        return Refusals(int((~self.good).sum()), errors)


def resolve(network: Network, updates: Sequence[Update] | UpdateColumns) -> tuple[Batch, Refusals]:
    """Raises `InputError` only where the message as a whole makes no sense."""
    if isinstance(updates, UpdateColumns):
        count = len(updates.from_nodes)
        if len(updates.to_nodes) != count:
            message = f"from has {count} entries but to has {len(updates.to_nodes)}"
            raise InputError("bad_columns", message)
        checker = _Checker(count)
        columns = {
            name: _column(getattr(updates, name), name, count) for name in (*_VALUES, "ttl_s")
        }
        roads = _by_nodes(network, updates.from_nodes, updates.to_nodes, np.arange(count), checker)
    else:
        count = len(updates)
        checker = _Checker(count)
        columns = {
            name: _column([getattr(update, name) for update in updates], name, count)
            for name in (*_VALUES, "ttl_s")
        }
        roads = _by_name(network, updates, checker)
    criteria = (
        {} if isinstance(updates, UpdateColumns) else _check_criteria(network, updates, checker)
    )
    has_time = _check_values(network, columns, list(criteria), checker)
    good = (checker.good & has_time)[roads.row]
    part = 1.0 if roads.part is None else roads.part[good]
    segments, rows = roads.segments[good], roads.row[good]
    costs = _costs(network, segments, {name: columns[name][rows] for name in _VALUES}, part)
    if criteria:
        filed = _filed(
            network, roads, {row: own for row, own in criteria.items() if checker.good[row]}
        )
        segments, costs, rows = (
            np.concatenate(pair) for pair in zip((segments, costs, rows), filed, strict=True)
        )
    ttl_s = np.nan_to_num(columns["ttl_s"][rows], nan=np.inf, posinf=np.inf)
    return Batch(segments, costs, ttl_s), checker.refusals()


def _column(values: ArrayLike | None, name: str, count: int) -> Floats:
    column = np.asarray(np.nan if values is None else values, dtype=np.float64)
    if column.shape not in ((), (count,)):
        raise InputError("bad_columns", f"from has {count} entries but {name} has {len(column)}")
    if name in ("closed", "clear"):
        column = np.where(column == 0, np.nan, column)
    return np.broadcast_to(column, count)


def _by_nodes(
    network: Network, from_ids: MapIds, to_ids: MapIds, rows: Int64s, checker: _Checker
) -> _Roads:
    tails, heads = network.lookup.nodes(from_ids), network.lookup.nodes(to_ids)
    segments, pairs = network.lookup.between(tails, heads)
    missing = np.zeros(len(checker.good), np.bool_)
    missing[rows] = True
    missing[rows[pairs]] = False
    for row in checker.refuse_all(missing):
        i = int(np.searchsorted(rows, row))
        a, b = from_ids[i], to_ids[i]
        if UNKNOWN in (tails[i], heads[i]):
            checker.refuse(row, unknown_node(a if tails[i] == UNKNOWN else b))
        elif len(network.lookup.between(heads[i : i + 1], tails[i : i + 1])[0]):
            message = f"the road between nodes {a} and {b} is one-way, from {b} to {a}"
            checker.refuse(row, InputError("unknown_road", message))
        else:
            message = f"nodes {a} and {b} are not neighbours on this map"
            checker.refuse(row, InputError("unknown_road", message))
    return _Roads(segments, rows[pairs], None)


def _by_name(network: Network, updates: Sequence[Update], checker: _Checker) -> _Roads:
    pairs = {row: u.road for row, u in enumerate(updates) if isinstance(u.road, tuple)}
    from_ids, to_ids = [a for a, _ in pairs.values()], [b for _, b in pairs.values()]
    found = [_by_nodes(network, from_ids, to_ids, np.array(list(pairs), np.int64), checker)]
    if len(pairs) == len(updates):
        return found[0]
    for row, update in enumerate(updates):
        if not isinstance(update.road, tuple):
            try:
                segments, part = _named_road(network, update.road)
            except InputError as error:
                checker.refuse(row, error)
            else:
                found.append(_Roads(segments, np.full(len(segments), row), part))
    rows = np.concatenate([roads.row for roads in found])
    parts = [np.ones(len(roads.row)) if roads.part is None else roads.part for roads in found]
    order = np.argsort(rows, kind="stable")
    segments = np.concatenate([roads.segments for roads in found])
    return _Roads(segments[order], rows[order], np.concatenate(parts)[order])


def _named_road(network: Network, road: Way | Place) -> tuple[Int64s, Floats | None]:
    if isinstance(road, Edge):
        return np.array([network.lookup.edge(road.id)]), None
    if isinstance(road, Node):
        return network.lookup.touching(network.lookup.node(road.id)), None
    if not isinstance(road, Way):
        return np.array(network.snapper.snap(road, NEAR_M).segments), None
    # A travel time is that of the whole way, driven once.
    roads, segments = network.roads, network.lookup.way(road.id)
    size = (roads.time_ms if roads.length_m is None else roads.length_m)[segments] + 1e-9
    ends = np.sort([roads.tail[segments], roads.head[segments]], axis=0)
    _, once = np.unique(ends, axis=1, return_index=True)
    return segments, size / size[once].sum()


def _check_values(
    network: Network, columns: dict[str, Floats], with_criteria: list[int], checker: _Checker
) -> Bools:
    """Returns which rows say something of time."""
    absent = {name: np.isnan(column) for name, column in columns.items()}
    given = np.sum([~absent[name] for name in _VALUES], axis=0)
    enough = given == 1
    enough[with_criteria] = given[with_criteria] <= 1
    checker.require(
        enough,
        "give exactly one of travel_time_s, speed_kmh, factor, closed: true and clear: true",
    )
    for name in ("travel_time_s", "speed_kmh"):
        ok = absent[name] | (np.isfinite(columns[name]) & (columns[name] >= 0))
        checker.require(ok, f"{name} must be a finite number, 0 or more", columns[name])
    for name in ("factor", "ttl_s"):
        ok = absent[name] | (np.isfinite(columns[name]) & (columns[name] > 0))
        checker.require(ok, f"{name} must be a finite number above 0", columns[name])
    if network.roads.length_m is None:
        checker.require(
            ~(columns["speed_kmh"] > 0),
            "speed_kmh needs road lengths, which this map lacks: send travel_time_s or factor",
        )
    has_time: Bools = given == 1
    return has_time


def _check_criteria(
    network: Network, updates: Sequence[Update], checker: _Checker
) -> dict[int, Mapping[str, float | None]]:
    known = network.roads.criteria_by_name()
    criteria = {row: update.criteria for row, update in enumerate(updates) if update.criteria}
    for row, values in criteria.items():
        for name, value in values.items():
            if not checker.good[row]:
                break
            if name not in known:
                own = ", ".join(known) or "none"
                message = f"criteria: {name!r} is not one of this map's own, which are: {own}"
                checker.refuse(row, InputError("unknown_criterion", message))
            elif value is not None and not known[name][0].allows(value):
                message = f"criteria: {name} must be {known[name][0].range}, not {value:g}"
                checker.refuse(row, InputError("bad_value", message))
    return criteria


def _filed(
    network: Network, roads: _Roads, criteria: dict[int, Mapping[str, float | None]]
) -> tuple[Int64s, Int64s, Int64s]:
    """The places in the layers of criteria, their codes and their rows."""
    parts = [np.empty((3, 0), np.int64)]
    for layer, (name, (combine, _)) in enumerate(network.roads.criteria_by_name().items(), 1):
        given = {row: values[name] for row, values in criteria.items() if name in values}
        chosen = np.isin(roads.row, list(given))
        rows = roads.row[chosen]
        values = np.array([given[row] for row in rows.tolist()], np.float64)
        codes = np.where(np.isnan(values), NO_REPORT, encode(combine, values))
        parts.append(
            np.array([roads.segments[chosen] + layer * network.roads.segment_count, codes, rows])
        )
    places, codes, rows = np.concatenate(parts, axis=1)
    return places, codes, rows


def _costs(
    network: Network, segments: Int64s, values: dict[str, Floats], part: Floats | float
) -> Int64s:
    roads = network.roads
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        ms = np.fmax(
            values["travel_time_s"] * 1000 * part, values["factor"] * roads.time_ms[segments]
        )
        if roads.length_m is not None:
            ms = np.fmax(ms, roads.length_m[segments] * 3600 / values["speed_kmh"])
    costs = whole_ms(np.nan_to_num(ms))
    costs[(values["speed_kmh"] == 0) | ~np.isnan(values["closed"])] = INFINITY
    costs[~np.isnan(values["clear"])] = NO_REPORT
    return costs
