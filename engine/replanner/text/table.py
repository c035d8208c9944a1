"""Tables in delimited text: finds the delimiter, the header and the decimal mark."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from replanner.errors import InputError
from replanner.text.cells import doubtful_mark, parse_number, proves_decimal_mark
from replanner.units import Floats

_DELIMITERS = "\t;,| "
_SAMPLE_ROWS = 50
_SEP_LINE = re.compile(r'\s*"?sep=(.)"?[,;\t ]*$', re.IGNORECASE | re.MULTILINE)

_Row = tuple[int, list[str]]
"""A line number, from 1, and the cells of the row that starts there."""


@dataclass(frozen=True)
class Column:
    """A column to look for. Names match whatever their case, spaces and punctuation."""

    name: str
    aliases: tuple[str, ...] = ()
    required: bool = True
    numeric: bool = False
    """Such columns show the decimal mark, and the delimiter of a table that has no header."""


@dataclass(frozen=True)
class Table:
    """The rows below the header, less empty rows and `#` comments, with their cells trimmed."""

    name: str
    columns: Sequence[Column]
    delimiter: str
    header: list[str]
    """Empty where there is none."""
    positions: dict[str, int]
    """Where each column that was found is in a row."""
    rows: list[list[str]]
    lines: list[int]
    """Of each row, from 1."""

    def __contains__(self, column: str) -> bool:
        return column in self.positions

    def error(self, row: int, message: str) -> InputError:
        return InputError("bad_row", f"{self.name} line {self.lines[row]}: {message}")

    def texts(self, column: str) -> list[str]:
        """A column's cells, empty where a row ends early."""
        at = self.positions[column]
        return [row[at] if at < len(row) else "" for row in self.rows]

    def numbers(self, column: str, blank: float | None = None) -> Floats:
        """A column's finite numbers, and `blank` for empty cells. Raises at the first bad cell."""
        values, problems = self.numbers_and_problems(column, blank)
        if problems:
            raise problems[min(problems)]
        return values

    def numbers_and_problems(
        self, column: str, blank: float | None = None
    ) -> tuple[Floats, dict[int, InputError]]:
        """As `numbers`, but a bad cell gives NaN and an error under the index of its row."""
        cells = self.texts(column)
        trusted, joined = self._trusted_mark(cells), "".join(cells)
        if not any(odd in joined for odd in "_.," if odd != trusted):
            with suppress(ValueError):
                values = np.array([cell.replace(",", ".") for cell in cells], dtype=np.float64)
                if np.isfinite(values).all():
                    return values, {}
        values = np.full(len(cells), np.nan)
        problems = {}
        for row, cell in enumerate(cells):
            try:
                values[row] = blank if not cell and blank is not None else _number(cell, trusted)
            except ValueError as problem:
                problems[row] = self.error(row, f"{column} {problem}")
        return values, problems

    def require_even_rows(self) -> None:
        """Refuse a row longer than the header, whose cells may have slipped a column."""
        width = len(self.header)
        for index, row in enumerate(self.rows if width else ()):
            if len(row) > width and any(row[width:]):
                raise self.error(
                    index,
                    f"{len(row)} values under {width} column names: "
                    f"put quotes round a value that holds {self.delimiter!r}",
                )

    def _trusted_mark(self, cells: list[str]) -> str | None:
        """The mark that is surely decimal in a number such as `1,234` in this column."""
        proven = self._decimal_marks
        if proven:
            return next(iter(proven)) if len(proven) == 1 else None
        if self.delimiter != ";":
            return "."
        # Semicolons go with decimal commas, unless no number is without its point.
        return "." if all("." in cell for cell in cells if cell) else ","

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some number in the table proves to be decimal."""
        columns = [self.texts(c.name) for c in self.columns if c.numeric and c.name in self]
        return {
            mark
            for mark in ".,"
            for cells in columns
            if any(mark in cell and proves_decimal_mark(cell, mark) for cell in cells)
        }


def parse_table(text: str, name: str, columns: Sequence[Column], headerless: bool = False) -> Table:
    """Read decoded text as a table whose header names the required columns, in any order.

    With `headerless` the header may be absent, and the columns then stand in the order given.
    """
    lines = unicodedata.normalize("NFC", text).split("\n")
    delimiters = _DELIMITERS
    if declared := _SEP_LINE.match(text):
        lines[text.count("\n", 0, declared.end())] = ""
        delimiters = declared[1] if declared[1] not in '"\r' else delimiters
    samples = {mark: list(islice(_rows(lines, mark), _SAMPLE_ROWS)) for mark in delimiters}
    required = [column for column in columns if column.required]

    closest: tuple[int, dict[str, int]] = (0, {})
    for delimiter, sample in samples.items():
        for line, cells in sample:
            positions = _find_columns(cells, columns, f"{name} line {line}")
            if all(column.name in positions for column in required):
                rows = [row for row in _rows(lines, delimiter) if row[0] > line and row[1] != cells]
                return Table(name, columns, delimiter, cells, positions, *_body(rows))
            if len(positions) > len(closest[1]):
                closest = line, positions

    # A line that names most columns is a header with a slip in it, not data.
    if not headerless or len(closest[1]) >= 2:
        raise _no_header(name, required, *closest)
    delimiter = max(samples, key=lambda mark: _fit(samples[mark], required, mark))
    rows = list(_rows(lines, delimiter))
    first = next((i for i, row in enumerate(rows) if not _is_title(row[1], len(required))), 0)
    width = max([len(required), *(len(cells) for _, cells in rows)])
    positions = {column.name: at for at, column in enumerate(columns[:width])}
    return Table(name, columns, delimiter, [], positions, *_body(rows[first:]))


def _number(cell: str, trusted_mark: str | None) -> float:
    if not cell:
        raise ValueError("is missing")
    number = parse_number(cell)
    if number is None:
        raise ValueError(f"{cell[:40]!r} is not a number")
    mark = doubtful_mark(cell)
    if mark and mark != trusted_mark:
        whole = cell.replace(mark, "")
        raise ValueError(
            f"{cell!r} may mean {number:g} or {whole}: write {cell}0 or {whole} to tell which"
        )
    return number


def _body(rows: list[_Row]) -> tuple[list[list[str]], list[int]]:
    rows = [row for row in rows if not _is_comment(row[1])]
    return [cells for _, cells in rows], [line for line, _ in rows]


def _rows(lines: list[str], delimiter: str) -> Iterator[_Row]:
    """The rows that hold anything. A quote that is never closed spoils only its own line."""
    start = 0
    while start < len(lines):
        end = start + 1
        if '"' in lines[start]:
            cells, end = _quoted_row(lines, start, delimiter)
        else:
            cells = lines[start].split(None if delimiter == " " else delimiter)
        cells = list(map(str.strip, cells))
        if any(cells):
            yield start + 1, cells
        start = end


def _quoted_row(lines: list[str], start: int, delimiter: str) -> tuple[list[str], int]:
    onward = (lines[at] + "\n" for at in range(start, len(lines)))
    reader = csv.reader(onward, delimiter=delimiter, skipinitialspace=True, strict=True)
    with suppress(csv.Error):
        return next(reader), start + reader.line_num
    with suppress(csv.Error):
        alone = csv.reader([lines[start]], delimiter=delimiter, skipinitialspace=True)
        return next(alone), start + 1
    return lines[start].split(delimiter), start + 1


def _key(name: str) -> str:
    return re.sub(r"[\W_]+", "", name).casefold()


def _find_columns(cells: list[str], columns: Sequence[Column], where: str) -> dict[str, int]:
    keys = [_key(cell) for cell in cells]
    positions = {}
    for column in columns:
        for key in map(_key, (column.name, *column.aliases)):
            if key in keys:
                positions[column.name] = keys.index(key)
                break
    if all(column.name in positions for column in columns if column.required):
        for at in positions.values():
            if keys.count(keys[at]) > 1:
                message = f"{where}: two columns are named {cells[at]!r}: rename or remove one"
                raise InputError("bad_table", message)
    return positions


def _no_header(name: str, required: list[Column], line: int, found: dict[str, int]) -> InputError:
    needed = ", ".join(column.name for column in required)
    if not found:
        return InputError("bad_table", f"{name} has no header row: add one that names {needed}")
    missing = " or ".join(column.name for column in required if column.name not in found)
    message = f"{name} line {line}: there is no column {missing}: the header must name {needed}"
    return InputError("bad_table", message)


def _fit(sample: list[_Row], required: list[Column], delimiter: str) -> tuple[int, int, bool]:
    """How well a delimiter cuts rows into the required columns; more is better."""
    wide = [cells for _, cells in sample if len(cells) >= len(required)]
    if delimiter == " ":
        wide = [cells for cells in wide if not any(cell[-1:] in ",;|" for cell in cells)]
    numeric = [at for at, column in enumerate(required) if column.numeric]
    good = sum(all(parse_number(cells[at]) is not None for at in numeric) for cells in wide)
    return good, len(wide) if delimiter != " " else 0, not wide and delimiter == ","


def _is_title(cells: list[str], width: int) -> bool:
    filled = [cell for cell in cells if cell]
    return len(filled) < width and parse_number(filled[0]) is None


def _is_comment(cells: list[str]) -> bool:
    """A row such as `#12,#13,5` has ids that begin with the sign, and is no comment."""
    first = cells[0]
    return first[:1] == "#" and (first[1:2] in ("", " ", "#") or not any(cells[1:]))
