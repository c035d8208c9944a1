"""What one cell of a table holds: a number in any common spelling, or an id."""

import math
import re

_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([., '])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?", re.ASCII)
_TWO_READINGS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_WHOLE = re.compile(r"(0|-?[1-9]\d{0,18})(?:[.,]0{1,2})?", re.ASCII)
_GROUPED_WHOLE = re.compile(r"[1-9]\d{0,2}(?:(?:[, ']\d{3}){1,5}|(?:\.\d{3}){2,5})", re.ASCII)
_TYPOGRAPHY = str.maketrans("\u2212\u2019\u00a0\u202f\u2009", "-'   ")


def parse_number(cell: str) -> float | None:
    """A finite number, or None. A lone point or comma is taken as the decimal mark."""
    cell = _in_ascii(cell)
    if _PLAIN.fullmatch(cell):
        number = float(cell.replace(",", "."))
    elif grouped := _GROUPED.fullmatch(cell):
        number = float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}")
    else:
        return None
    return number if math.isfinite(number) else None


def doubtful_mark(cell: str) -> str | None:
    """The mark in a number such as `1,234`, which may be decimal or may group thousands."""
    match = _TWO_READINGS.fullmatch(_in_ascii(cell))
    return match[1] if match else None


def proves_decimal_mark(cell: str, mark: str) -> bool:
    """Whether the cell is a number that makes sense only with this decimal mark."""
    return (
        cell.count(mark) == 1
        and not any(other in cell.partition(mark)[2] for other in ".,")
        and doubtful_mark(cell) is None
        and parse_number(cell) is not None
    )


def parse_id(cell: str) -> int | str:
    """A whole number that fits in 64 bits, also as `17.0` or `25,345,339`; else the text.

    `007` and `1.234` stay text, since they may be names.
    """
    if cell.isdigit() and cell.isascii() and cell[0] != "0" and len(cell) < 19:
        return int(cell)
    if whole := _WHOLE.fullmatch(cell):
        number = int(whole[1])
        if abs(number) < 2**63:
            return number
    elif _GROUPED_WHOLE.fullmatch(plain := _in_ascii(cell)):
        return int(re.sub(r"\D", "", plain))
    return cell


def _in_ascii(cell: str) -> str:
    return cell if cell.isascii() else cell.translate(_TYPOGRAPHY)
