"""Traces from a table with a fix in each row."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from replanner.formats.traces.table_blocks import parse_blocks
from replanner.formats.traces.times import (
    are_spreadsheet_days,
    from_spreadsheet,
    from_unix,
    is_date_in_digits,
    parse_moment,
)
from replanner.formats.traces.trace import Trace, check_ranges
from replanner.text import Column, Table
from replanner.text.cells import parse_number
from replanner.units import Floats, Int32s

_UNKNOWN = {"", "nan", "nat", "na", "n/a", "#n/a", "null", "none", "-", "\\n"}
_KMH = {"speed_kmh": 1.0, "speed_mps": 3.6, "speed_mph": 1.609344, "speed_knots": 1.852}
"""A column named only `speed` is left out, since each of these units is common for it."""
_OWNERS = ("trace", "trip", "track", "trajectory", "traj", "vehicle", "device", "taxi", "unit")
_TIMES = ("timestamp", "datetime", "time_utc", "timestamp_utc", "fix_time", "gps_time", "time_s")
_MORE_TIMES = ("recorded_at", "unix_time", "epoch", "seconds", "utc", "ts", "t")


def _optional(name: str, *aliases: str, numeric: bool = True) -> Column:
    return Column(name, aliases, required=False, numeric=numeric)


_COLUMNS = (
    Column("lat", ("latitude", "lat_deg", "latitude_deg", "y"), numeric=True),
    Column("lon", ("lng", "long", "longitude", "lon_deg", "longitude_deg", "x"), numeric=True),
    _optional("id", numeric=False),
    _optional("trace_id", *(f"{owner}_id" for owner in _OWNERS), *_OWNERS, numeric=False),
    _optional("time", *_TIMES, *_MORE_TIMES, numeric=False),
    _optional("time_ms", "timestamp_ms"),
    _optional("date", numeric=False),
    _optional("heading", "course", "bearing", "heading_deg", "course_deg", "bearing_deg"),
    _optional("accuracy_m", "accuracy", "horizontal_accuracy", "hacc"),
    _optional("speed_kmh", "speed_kph", "kmh"),
    _optional("speed_mps", "speed_m_s"),
    _optional("speed_mph", "mph"),
    _optional("speed_knots", "speed_kn", "knots"),
)


class Rows(NamedTuple):
    ids: list[str]
    columns: dict[str, Floats]
    """Those of a `Trace` that the file has."""


def parse_csv(text: str, name: str, default_id: str) -> list[Trace]:
    """In the order in which their ids first appear, each with its fixes in the file's order."""
    numbers: dict[str, int] = {}
    owners: list[Int32s] = []
    blocks: dict[str, list[Floats]] = defaultdict(list)
    for ids, fixes in _rows([text], name, default_id):
        owners.append(np.array([numbers.setdefault(id, len(numbers)) for id in ids], np.int32))
        for field, values in fixes.items():
            blocks[field].append(values)
    owner = np.concatenate(owners)
    order, ends = np.argsort(owner, kind="stable"), np.bincount(owner).cumsum().tolist()
    columns = {field: np.concatenate(blocks.pop(field))[order] for field in list(blocks)}
    if "time" in columns and are_spreadsheet_days(columns["time"]):
        columns["time"] = from_spreadsheet(columns["time"])
    traces = [
        Trace(**{field: values[begin:end] for field, values in columns.items()}, id=id)
        for id, begin, end in zip(numbers, [0, *ends], ends, strict=False)
    ]
    # A line of text below the table, such as `Total`, stands in the column of ids but names none.
    return [t for t in traces if len(t) > 1 or not np.isnan([t.lat, t.lon, t.time]).all()]


def stream_csv(texts: Iterable[str], name: str) -> Iterator[Rows]:
    """From pieces of whole rows. The first block shows whether the times are a spreadsheet's."""
    are_days = None
    for rows in _rows(texts, name, "trace"):
        if are_days is None:
            are_days = "time" in rows.columns and are_spreadsheet_days(rows.columns["time"])
        if are_days:
            rows.columns["time"] = from_spreadsheet(rows.columns["time"])
        yield rows


def _rows(texts: Iterable[str], name: str, default_id: str) -> Iterator[Rows]:
    tables = parse_blocks(texts, name, _COLUMNS)
    first = next(tables)
    id_column = _id_column(first)
    for table in chain([first], tables):
        table.require_even_rows()
        ids = table.texts(id_column) if id_column else [default_id] * len(table.lines)
        if "" in ids:
            raise table.error(ids.index(""), "id is missing: every row must name its trace")
        yield Rows(ids, _fixes(table))


def _id_column(table: Table) -> str | None:
    """Beside a column such as `vehicle_id`, an `id` that never repeats only numbers the rows."""
    if "id" in table and "trace_id" in table:
        return "trace_id" if len(set(table.texts("id"))) == len(table.lines) > 1 else "id"
    return next((column for column in ("id", "trace_id") if column in table), None)


def _fixes(table: Table) -> dict[str, Floats]:
    plain = ("lat", "lon", "heading", "accuracy_m")
    columns = {name: _numbers(table, name) for name in plain if name in table}
    if speed := next((name for name in _KMH if name in table), None):
        columns["speed_kmh"] = _numbers(table, speed) * _KMH[speed]
    if "time_ms" in table and "time" not in table:
        columns["time"] = _numbers(table, "time_ms") / 1000
    elif "time" in table or "date" in table:
        columns["time"] = _times(table)
    check_ranges(columns, table.error)
    return columns


def _numbers(table: Table, column: str) -> Floats:
    values, problems = table.numbers_and_problems(column, blank=np.nan)
    cells = table.texts(column) if problems else []
    for row, problem in problems.items():
        if cells[row].lower() not in _UNKNOWN:
            raise problem
    return values


def _times(table: Table) -> Floats:
    column = "time" if "time" in table else "date"
    cells = table.texts(column)
    sample = next((cell for cell in cells if cell.lower() not in _UNKNOWN), "0")
    if parse_number(sample) is not None and not is_date_in_digits(sample):
        return from_unix(_numbers(table, column))
    if "date" in table and ":" in sample[:3]:
        pairs = zip(table.texts("date"), cells, strict=True)
        cells = [cell if cell.lower() in _UNKNOWN else f"{day} {cell}" for day, cell in pairs]
    times = []
    for row, cell in enumerate(cells):
        try:
            times.append(math.nan if cell.lower() in _UNKNOWN else parse_moment(cell))
        except ValueError as problem:
            raise table.error(row, str(problem)) from None
    return np.array(times, np.float64)
