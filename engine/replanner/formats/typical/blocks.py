"""The rows of a table, a block at a time, so that a file may be far larger than memory."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from replanner.errors import InputError
from replanner.formats.typical.layout import Layout, rows_of
from replanner.formats.typical.plain_cells import split_plain
from replanner.roads.roadmap import MapIds
from replanner.text import Column, decode, parse_id
from replanner.text.streaming import decode_lines, whole_lines
from replanner.units import Floats, Int64s

_NO_VALUE = {"na", "n/a", "#n/a", "nan", "null", "none", "-", "\\n"}


class Block(ABC):
    """Columns are named by their place in a row."""

    def __init__(self, layout: Layout, lines: Int64s) -> None:
        self._layout = layout
        self.lines = lines

    def error(self, row: int, message: str) -> InputError:
        return InputError("bad_row", f"{self._layout.name} line {self.lines[row]}: {message}")

    @abstractmethod
    def values(self) -> Floats:
        """The speeds or times of each row: not negative, and NaN where there is none."""

    @abstractmethod
    def distinct(self, column: int) -> tuple[list[str], Int64s]:
        """A column's different cells, and which of them each row has."""

    def ids(self, column: int) -> MapIds:
        texts, which = self.distinct(column)
        if "" in texts:
            raise self.error(int(np.argmax(which == texts.index(""))), "the road's id is missing")
        ids = [parse_id(text) for text in texts]
        if all(isinstance(own, int) for own in ids):
            return np.array(ids, np.int64)[which]
        return [ids[i] for i in which.tolist()]

    def parsed(self, column: int, parse: Callable[[str], int]) -> Int64s:
        """`parse` raises `ValueError` for a bad cell."""
        texts, which = self.distinct(column)
        numbers, problems = np.zeros(len(texts), np.int64), {}
        for i, text in enumerate(texts):
            try:
                numbers[i] = parse(text)
            except ValueError as problem:
                problems[i] = str(problem)
        if problems:
            row = int(np.argmax(np.isin(which, list(problems))))
            raise self.error(row, problems[int(which[row])])
        return numbers[which]


class _AnyBlock(Block):
    """Text in any dialect."""

    def __init__(self, layout: Layout, text: str, lines_before: int) -> None:
        table = rows_of(text, layout.name, layout.delimiter)
        kept = [
            (line + lines_before, row)
            for line, row in zip(table.lines, table.rows, strict=True)
            if line + lines_before >= layout.first_line and row != layout.header
        ]
        super().__init__(layout, np.array([line for line, _ in kept], np.int64))
        self._table = replace(table, lines=self.lines.tolist(), rows=[row for _, row in kept])
        least = max(*layout.values, *layout.road) + 1
        for index, row in enumerate(self._table.rows):
            if len(row) < least or any(row[layout.width :]):
                raise self.error(index, f"{len(row)} values, where the table has {layout.width}")
            row += [""] * (layout.width - len(row))

    def values(self) -> Floats:
        layout, table = self._layout, self._table
        names = [layout.unit]
        if len(layout.values) > 1:
            names = [f"{layout.unit} in column {at + 1}" for at in layout.values]
        rows = [
            ["" if row[at].lower() in _NO_VALUE else row[at] for at in layout.values]
            for row in table.rows
        ]
        columns = [Column(name, numeric=True) for name in names]
        positions = {name: at for at, name in enumerate(names)}
        table = replace(table, rows=rows, columns=columns, positions=positions)
        read = [table.numbers_and_problems(name, blank=np.nan) for name in names]
        if problems := [min(own.items()) for _, own in read if own]:
            raise min(problems, key=lambda problem: problem[0])[1]
        values = np.column_stack([numbers for numbers, _ in read])
        for row, at in np.argwhere(values < 0)[:1].tolist():
            message = f"{names[at]} is {values[row, at]:g}: leave it empty if it is not known"
            raise self.error(row, message)
        return values

    def distinct(self, column: int) -> tuple[list[str], Int64s]:
        seen: dict[str, int] = {}
        which = [seen.setdefault(row[column], len(seen)) for row in self._table.rows]
        return list(seen), np.array(which, np.int64)


class _PlainBlock(Block):
    """Text that `split_plain` has split."""

    def __init__(
        self, layout: Layout, lines: Int64s, data: bytes, cells: Floats, starts: Int64s
    ) -> None:
        super().__init__(layout, lines)
        self._data, self._cells, self._starts = data, cells, starts

    def values(self) -> Floats:
        return self._cells[:, _as_index(self._layout.values)]

    def distinct(self, column: int) -> tuple[list[str], Int64s]:
        _, rows, which = np.unique(self._cells[:, column], return_index=True, return_inverse=True)
        data, mark = self._data, self._layout.delimiter.encode()
        lines = (data[start : data.index(b"\n", start)] for start in self._starts[rows].tolist())
        return [line.split(mark, column + 1)[column].decode().strip() for line in lines], which

    def ids(self, column: int) -> MapIds:
        cells = self._cells[:, column]
        if (cells >= 0).all() and (np.floor(cells) == cells).all():
            return cells.astype(np.int64)
        return super().ids(column)


def read_head(path: Path, max_bytes: int) -> str:
    """The first lines of a file, enough to tell its layout."""
    return decode(next(whole_lines(path, max_bytes), b""), str(path))


def read_blocks(path: Path, max_bytes: int, layout: Layout) -> Iterator[Block]:
    """Every block has a row at least."""
    lines_before = 0
    for data in whole_lines(path, max_bytes):
        block = _plain_block(layout, data, lines_before) if lines_before else None
        if block is None:
            text = decode_lines(data, layout.name, lines_before)
            block = _AnyBlock(layout, text, lines_before)
            lines_before += text.count("\n")
        else:
            lines_before += len(block.lines)
        if len(block.lines):
            yield block


def _plain_block(layout: Layout, data: bytes, lines_before: int) -> Block | None:
    # Beside semicolons, a point may group thousands.
    odd = b'"#.' if layout.delimiter == ";" else b'"#'
    if not data.isascii() or not layout.delimiter.isascii() or any(byte in data for byte in odd):
        return None
    text = np.frombuffer(data, np.uint8)
    count = int(np.count_nonzero(text == ord("\n")))
    if count * layout.width > len(data):
        return None
    cells, starts = np.empty((count, layout.width)), np.empty(count, np.int64)
    if not split_plain(text, ord(layout.delimiter), cells, starts):
        return None
    lines = np.arange(lines_before + 1, lines_before + count + 1)
    block = _PlainBlock(layout, lines, data, cells, starts)
    has_gaps = np.isnan(cells[:, layout.road[0]]).any()
    return None if has_gaps or (block.values() < 0).any() else block


def _as_index(columns: Sequence[int]) -> slice | Sequence[int]:
    """Columns that lie side by side need no copy."""
    is_run = columns[-1] - columns[0] + 1 == len(columns)
    return slice(columns[0], columns[-1] + 1) if is_run else columns
