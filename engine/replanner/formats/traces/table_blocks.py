"""Reads a long table block by block, since its cells take ten times the memory of its numbers."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from replanner.text import Column, Table, parse_table

_BLOCK_CHARACTERS = 2**17


def parse_blocks(texts: Iterable[str], name: str, columns: Sequence[Column]) -> Iterator[Table]:
    """From pieces of whole rows, at least one table. All have the header of the first.

    Read them by column, not by `rows`.
    """
    blocks = (block for text in texts for block in _blocks(text))
    block = next(blocks, "")
    yield (first := parse_table(block, name, columns))
    quoted = ('"' + cell.replace('"', '""') + '"' for cell in first.header)
    top = f"sep={first.delimiter}\n{first.delimiter.join(quoted)}\n"
    lines_before = block.count("\n")
    for block in blocks:
        table = _plain_table(block, first, lines_before)
        if table is None:
            table, shift = parse_table(top + block, name, columns), lines_before - top.count("\n")
            table = replace(table, lines=[line + shift for line in table.lines])
        yield table
        lines_before += block.count("\n")


@dataclass(frozen=True)
class _PlainTable(Table):
    cells: list[str]
    """Row after row, with a line end as a cell of its own after each."""

    def texts(self, column: str) -> list[str]:
        return self.cells[self.positions[column] : -1 : len(self.header) + 1]


def _plain_table(block: str, first: Table, lines_before: int) -> Table | None:
    """A block as a program writes it, with full rows and nothing to trim, is split all at once."""
    mark, width, count = first.delimiter, len(first.header), block.count("\n")
    if mark == " " or not block.isascii() or not block.endswith("\n"):
        return None
    flat = mark + block.replace("\n", f"{mark}\n{mark}")
    blank_row, header = f"{mark * width}\n", mark.join(first.header)
    odd = ['"', "#", f" {mark}", f"{mark} ", blank_row, header, *"\t\v\f".replace(mark, "")]
    if any(piece in flat for piece in odd):
        return None
    cells = flat[1:].split(mark)
    if cells[width :: width + 1] != ["\n"] * count:
        return None
    lines = list(range(lines_before + 1, lines_before + count + 1))
    shared = first.name, first.columns, mark, first.header, first.positions
    return _PlainTable(*shared, [], lines, cells)


def _blocks(text: str) -> Iterator[str]:
    begin = 0
    while begin < len(text):
        end = text.find("\n", begin + _BLOCK_CHARACTERS) + 1 or len(text)
        is_quoted, longer = text.count('"', begin, end) % 2, end
        # A quoted cell may hold line ends. A quote that is not closed soon was a stray one.
        while is_quoted and longer < min(end + _BLOCK_CHARACTERS, len(text)):
            line, longer = longer, text.find("\n", longer) + 1 or len(text)
            is_quoted ^= text.count('"', line, longer) % 2
        end = end if is_quoted else longer
        yield text[begin:end]
        begin = end
