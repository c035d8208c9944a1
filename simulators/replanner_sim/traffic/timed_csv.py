"""A timed CSV: each row is an update, with the time from which it holds."""

import math
import re
from datetime import UTC, datetime

from replanner.errors import InputError
from replanner.text import Column, Table, parse_id, parse_table
from replanner_daemon.client import TrafficUpdate
from replanner_sim.clock import DAY_S, parse_clock
from replanner_sim.traffic.recording import Recording

_NUMBERS = ("travel_time_s", "speed_kmh", "factor")
_UNIX_FROM_S = 1e9
_COLUMNS = (
    Column("time", ("time_s", "timestamp", "t", "begin", "at"), numeric=True),
    Column("from", ("source", "u", "from_id", "from_node"), required=False),
    Column("to", ("target", "v", "to_id", "to_node"), required=False),
    Column("edge", ("edge_id",), required=False),
    Column("way", ("way_id",), required=False),
    Column("travel_time_s", ("travel_time",), required=False, numeric=True),
    Column("speed_kmh", ("km/h", "kph", "speed_kph"), required=False, numeric=True),
    Column("factor", required=False, numeric=True),
    Column("closed", required=False),
)
_FLAGS = dict.fromkeys(("1", "true", "yes", "y", "x"), True) | dict.fromkeys(
    ("", "0", "false", "no", "n"), False
)


def parse_timed_csv(text: str, name: str) -> Recording:
    table = parse_table(text, name, _COLUMNS)
    table.require_even_rows()
    if not any(column in table for column in (*_NUMBERS, "closed")):
        words = "the header must name one of travel_time_s, speed_kmh, factor and closed"
        raise InputError("bad_table", f"{name}: {words}")
    recording = Recording(name, whole=False)
    numbers = {column: _amounts(table, column) for column in _NUMBERS if column in table}
    rows = zip(_times(table), _roads(table), _closures(table), strict=True)
    for row, (time_s, update, closed) in enumerate(rows):
        given = {column: cells[row] for column, cells in numbers.items() if cells[row] >= 0}
        if closed:
            update.closed = True
        elif len(given) > 1:
            raise table.error(row, f"it has {' and '.join(given)}: give only one")
        elif not given:
            update.clear = True
        elif given.get("travel_time_s") == 0 or given.get("factor") == 0:
            update.clear = True  # Nothing is driven in no time: it is how exports say "no data".
            recording.remarks["with a time of 0, taken as no data"] += 1
        else:
            setattr(update, *given.popitem())
        recording.moments.setdefault(time_s, []).append(update)
    return recording


def _amounts(table: Table, column: str) -> list[float]:
    """NaN for an empty cell."""
    values = table.numbers(column, blank=math.nan)
    if (negative := values < 0).any():
        row = int(negative.argmax())
        raise table.error(row, f"{column} is {values[row]:g}: it must be 0 or more")
    return [float(value) for value in values]


def _closures(table: Table) -> list[bool]:
    cells = table.texts("closed") if "closed" in table else [""] * len(table.rows)
    for row, cell in enumerate(cells):
        if cell.lower() not in _FLAGS:
            raise table.error(row, f"closed is {cell[:40]!r}: write true or false")
    return [_FLAGS[cell.lower()] for cell in cells]


def _roads(table: Table) -> list[TrafficUpdate]:
    if not (("from" in table and "to" in table) or "edge" in table or "way" in table):
        words = "the header must name from and to, or edge, or way"
        raise InputError("bad_table", f"{table.name}: {words}")
    blank, updates = [""] * len(table.rows), []
    cells = (
        table.texts(name) if name in table else blank for name in ("from", "to", "edge", "way")
    )
    for row, (tail, head, edge, way) in enumerate(zip(*cells, strict=True)):
        if tail and head:
            updates.append(TrafficUpdate(from_=parse_id(tail), to=parse_id(head)))
        elif edge or way:
            updates.append(TrafficUpdate(edge=edge) if edge else TrafficUpdate(way=parse_id(way)))
        else:
            raise table.error(row, "it names no road")
    return updates


def _times(table: Table) -> list[float]:
    """Seconds, clock times or dates. Dates count from the midnight before the first."""
    cells = table.texts("time")
    if not any(":" in cell or re.match(r"\d+[-/]", cell) for cell in cells):
        return _seconds(table)
    first_rows = dict(zip(reversed(cells), range(len(cells) - 1, -1, -1), strict=True))
    has_dates = parse_clock(cells[0]) is None
    seconds, midnight_s = {}, math.inf
    for cell, row in sorted(first_rows.items(), key=lambda item: item[1]):
        if has_dates and (moment := _date(cell)):
            seconds[cell] = moment.timestamp()
            midnight = moment.replace(hour=0, minute=0, second=0, microsecond=0)
            midnight_s = min(midnight_s, midnight.timestamp())
        elif not has_dates and (time_s := parse_clock(cell)) is not None:
            seconds[cell], midnight_s = time_s, 0
        else:
            forms = "seconds, as 07:30:00 or as 2025-03-31 07:30:00"
            raise table.error(
                row, f"time {cell[:40]!r} cannot be read: write every time in {forms}"
            )
    return [seconds[cell] - midnight_s for cell in cells]


def _seconds(table: Table) -> list[float]:
    times = [float(time_s) for time_s in table.numbers("time")]
    first, last = min(times, default=0), max(times, default=0)
    # A spreadsheet's bare number for a time counts days, from 1900 if it has a date.
    if (last < 1 or (first > 36_526 and last - first < 31)) and any(
        round(t, 3) != t for t in times
    ):
        words = "looks like a spreadsheet's count of days: format the column as a time"
        raise table.error(0, f"time {table.texts('time')[0]!r} {words}")
    midnight_s = first - first % DAY_S if first > _UNIX_FROM_S else 0
    return [time_s - midnight_s for time_s in times]


def _date(cell: str) -> datetime | None:
    """Also `31.03.2025` and `2025/03/31`. `03/04/2025` has two readings, and is not taken."""
    cell = re.sub(r"^(\d\d)\.(\d\d)\.(\d{4})", r"\3-\2-\1", cell).replace("/", "-")
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        return None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
