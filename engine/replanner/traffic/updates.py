"""Checks traffic updates, and finds the segments that they name and the costs that they give."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from replanner.errors import InputError
from replanner.messages.traffic import Turn, Update, UpdateColumns
from replanner.roads.lookup import UNKNOWN, unknown_node
from replanner.roads.network import Network
from replanner.roads.places import Edge, Node, Place, Way
from replanner.roads.roadmap import MapIds
from replanner.traffic.layers import encode
from replanner.traffic.named_turns import find_turns, why_not_found
from replanner.units import INFINITY, MAX_COST_MS, Bools, Floats, Int64s, whole_ms

NO_REPORT = 0
"""The cost that stands for `clear`."""
NEAR_M = 100.0
"""How far from a road a coordinate that names it may be."""
STARTS, ENDS, REPORTED_AT = range(3)
LAST_MOMENT = 1e11
"""In the year 5138. Unix milliseconds are beyond it."""
_MOST_ERRORS = 10

_NUMBERS = ("travel_time_s", "speed_kmh", "factor")
_VALUES = (*_NUMBERS, "closed", "clear", "delay_s")
_COLUMNS = (*_VALUES, "ttl_s", "starts_at", "ends_at")


class Batch(NamedTuple):
    """The good updates of a message, a row a segment, in the order given."""

    segments: Int64s
    costs_ms: Int64s
    ttl_s: Floats
    times: Floats | None = None
    """Columns of `STARTS`, `ENDS` and `REPORTED_AT`, with NaN for what is not given. The last is
    what a report fades from."""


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
        (rows,) = (bad & self.good).nonzero()
        if not len(rows):
            return []
        self.good[rows] = False
        return [int(row) for row in rows[:_MOST_ERRORS]]

    def require(self, ok: Bools, message: str, values: Floats | None = None) -> None:
        for row in self.refuse_all(~ok):
            shown = "" if values is None else f", not {values[row]:g}"
            self.refuse(row, InputError("bad_value", message + shown))

    def refusals(self) -> Refusals:
        errors = sorted(self._errors, key=lambda item: item[0])[:_MOST_ERRORS]
        return Refusals(len(self.good) - int(np.count_nonzero(self.good)), errors)


def resolve(network: Network, updates: Sequence[Update] | UpdateColumns) -> tuple[Batch, Refusals]:
    """Raises `InputError` only where the message as a whole makes no sense."""
    if isinstance(updates, UpdateColumns):
        count = len(updates.from_nodes)
        if len(updates.to_nodes) != count:
            message = f"from has {count} entries but to has {len(updates.to_nodes)}"
            raise InputError("bad_columns", message)
        checker = _Checker(count)
        given = {name: getattr(updates, name, None) for name in _COLUMNS}
        columns = _columns(given, count)
        roads = _by_nodes(network, updates.from_nodes, updates.to_nodes, np.arange(count), checker)
    else:
        count = len(updates)
        checker = _Checker(count)
        given = {name: [getattr(update, name) for update in updates] for name in _COLUMNS}
        columns = _columns(given, count)
        roads = _by_name(network, updates, checker)
        _check_turns(updates, columns, checker)
    criteria = (
        {} if isinstance(updates, UpdateColumns) else _check_criteria(network, updates, checker)
    )
    has_time = _check_values(network, columns, list(criteria), checker)
    good = (checker.good & has_time)[roads.row]
    part = 1.0 if roads.part is None else roads.part[good]
    segments, rows = roads.segments[good], roads.row[good]
    costs = _costs(
        network, segments, {name: column[rows] for name, column in columns.items()}, part
    )
    if criteria:
        filed = _filed(
            network, roads, {row: own for row, own in criteria.items() if checker.good[row]}
        )
        segments, costs, rows = (
            np.concatenate(pair) for pair in zip((segments, costs, rows), filed, strict=True)
        )
    ttl_s = (
        np.fmin(columns["ttl_s"][rows], np.inf)
        if "ttl_s" in columns
        else np.full(len(rows), np.inf)
    )
    times = None
    if "starts_at" in columns or "ends_at" in columns:
        times = np.full((len(rows), 3), np.nan)
        for column, name in (STARTS, "starts_at"), (ENDS, "ends_at"):
            times[:, column] = columns[name][rows] if name in columns else np.nan
    return Batch(segments, costs, ttl_s, times), checker.refusals()


def _columns(given: dict[str, ArrayLike | None], count: int) -> dict[str, Floats]:
    """Those that say anything, with NaN in the rows that they leave out."""
    columns = {}
    for name, values in given.items():
        if values is None or values is False:
            continue
        column = np.asarray(values, dtype=np.float64)
        if column.shape not in ((), (count,)):
            words = f"from has {count} entries but {name} has {len(column)}"
            raise InputError("bad_columns", words)
        if name in ("closed", "clear"):
            column = np.where(column == 0, np.nan, column)
        if np.count_nonzero(np.isnan(column)) < column.size:
            columns[name] = column if column.ndim else np.full(count, column)
    return columns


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
    if turns := {row: u.road for row, u in enumerate(updates) if isinstance(u.road, Turn)}:
        found.append(_by_turns(network, turns, checker))
    for row, update in enumerate(updates):
        if not isinstance(update.road, tuple | Turn):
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


def _by_turns(network: Network, turns: dict[int, Turn], checker: _Checker) -> _Roads:
    places, owner = find_turns(network, list(turns.values()))
    rows, missing = np.array(list(turns)), np.zeros(len(checker.good), np.bool_)
    missing[rows] = True
    missing[rows[owner]] = False
    for row in checker.refuse_all(missing):
        checker.refuse(row, why_not_found(network, turns[row]))
    return _Roads(places, rows[owner], None)


def _check_turns(updates: Sequence[Update], columns: dict[str, Floats], checker: _Checker) -> None:
    is_turn = np.array([isinstance(update.road, Turn) for update in updates], np.bool_)
    if "delay_s" in columns:
        checker.require(is_turn | np.isnan(columns["delay_s"]), "delay_s is for a turn, not a road")
    if is_turn.any():
        given = {name: ~np.isnan(columns.get(name, np.nan)) for name in _VALUES}
        is_good = given.pop("delay_s") ^ given.pop("clear")
        for other in *given.values(), np.array([bool(update.criteria) for update in updates]):
            is_good = is_good & ~other
        checker.require(is_good | ~is_turn, "give a turn exactly one of delay_s and clear: true")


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
    given = np.zeros(len(checker.good), np.int8)
    for name in columns.keys() & _VALUES:
        given += ~absent[name]
    enough = given == 1
    if with_criteria:
        enough[with_criteria] = given[with_criteria] <= 1
    checker.require(
        enough,
        "give exactly one of travel_time_s, speed_kmh, factor, closed: true and clear: true",
    )
    for name, column in columns.items():
        if name in ("travel_time_s", "speed_kmh", "delay_s"):
            ok = absent[name] | (np.isfinite(column) & (column >= 0))
            checker.require(ok, f"{name} must be a finite number, 0 or more", column)
        elif name in ("factor", "ttl_s"):
            ok = absent[name] | (np.isfinite(column) & (column > 0))
            checker.require(ok, f"{name} must be a finite number above 0", column)
        elif name in ("starts_at", "ends_at"):
            ok = absent[name] | (np.abs(column) <= LAST_MOMENT)
            checker.require(ok, f"{name} must be a moment in seconds", column)
    if "starts_at" in columns and "ends_at" in columns:
        is_empty = columns["ends_at"] <= columns["starts_at"]
        checker.require(~is_empty, "ends_at must be after starts_at")
    if network.roads.length_m is None and "speed_kmh" in columns:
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
    roads, ms = network.roads, np.zeros(len(segments))
    segments = np.minimum(segments, roads.segment_count - 1)  # A turn has no factor or speed.
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        if "travel_time_s" in values:
            ms = np.fmax(ms, values["travel_time_s"] * 1000 * part)
        if "factor" in values:
            ms = np.fmax(ms, values["factor"] * roads.time_ms[segments])
        if "speed_kmh" in values and roads.length_m is not None:
            ms = np.fmax(ms, roads.length_m[segments] * 3600 / values["speed_kmh"])
    costs = whole_ms(ms)
    if "speed_kmh" in values:
        costs[values["speed_kmh"] == 0] = INFINITY
    if "delay_s" in values:
        turns = np.flatnonzero(~np.isnan(values["delay_s"]))
        delay_ms = np.minimum(values["delay_s"][turns], MAX_COST_MS / 1000) * 1000
        costs[turns] = np.rint(delay_ms)  # With 0, it is `NO_REPORT`.
    for name, cost_ms in ("closed", INFINITY), ("clear", NO_REPORT):
        if name in values:
            costs[~np.isnan(values[name])] = cost_ms
    return costs
