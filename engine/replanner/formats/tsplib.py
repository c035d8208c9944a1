"""Reads TSPLIB's TSP and ATSP files, with the distances that its documentation defines."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from replanner.errors import InputError
from replanner.units import MAX_COST_MS, Floats, Int64s

MOST_CITIES = 6000
"""The search holds a few full matrices, which at this size take about a gigabyte."""

_KEYWORD = re.compile(r"\s*([A-Za-z_]{3,})\s*(?::(.*)|\s([^:]*))?$")
_SIGNS = re.compile(r"(?im)^\s*(DIMENSION\s*[:\s]\s*\d|(NODE_COORD|EDGE_WEIGHT)_SECTION)")
_TRIANGLES = {
    # Reading one triangle by columns is reading the other by rows.
    **dict.fromkeys(("UPPER_ROW", "LOWER_COL"), (np.triu_indices, 1)),
    **dict.fromkeys(("LOWER_ROW", "UPPER_COL"), (np.tril_indices, -1)),
    **dict.fromkeys(("UPPER_DIAG_ROW", "LOWER_DIAG_COL"), (np.triu_indices, 0)),
    **dict.fromkeys(("LOWER_DIAG_ROW", "UPPER_DIAG_COL"), (np.tril_indices, 0)),
}

_Lines = list[tuple[int, list[str]]]


class Instance(NamedTuple):
    cities: list[int]
    """The file's own numbers."""
    cost: Int64s


def is_tsplib(text: str) -> bool:
    return bool(_SIGNS.search(text))


def parse_tsplib(text: str, name: str) -> Instance:
    header, sections = _split(text, name)
    kind = header.get("TYPE", "TSP")
    if kind not in ("TSP", "ATSP"):
        raise _error(name, f"TYPE is {kind}, and only TSP and ATSP can be solved")
    if "FIXED_EDGES_SECTION" in sections:
        raise _error(name, "a FIXED_EDGES_SECTION cannot be honoured: remove it")
    size = header.get("DIMENSION", "")
    if not re.fullmatch(r"[0-9]{1,9}", size) or not 1 <= int(size) <= MOST_CITIES:
        raise _error(name, f"DIMENSION must be from 1 to {MOST_CITIES}, not {size or 'missing'}")
    count, metric = int(size), header.get("EDGE_WEIGHT_TYPE", "missing")
    if metric == "EXPLICIT":
        layout = header.get("EDGE_WEIGHT_FORMAT", "missing")
        cities = list(range(1, count + 1))
        cost = _explicit(sections.get("EDGE_WEIGHT_SECTION", []), count, layout, name)
    elif metric in _METRICS:
        cities, x, y = _coordinates(sections.get("NODE_COORD_SECTION", []), count, name)
        cost = _METRICS[metric](x, y)
    else:
        known = ", ".join(_METRICS)
        raise _error(name, f"EDGE_WEIGHT_TYPE is {metric}: use {known} or EXPLICIT")
    np.fill_diagonal(cost, 0)
    if not (np.abs(cost) <= MAX_COST_MS).all():
        raise _error(name, f"a distance is beyond {MAX_COST_MS:.0e}: scale them down")
    return Instance(cities, cost.astype(np.int64))


def _error(where: str, message: str) -> InputError:
    return InputError("bad_file", f"{where}: {message}")


def _split(text: str, name: str) -> tuple[dict[str, str], dict[str, _Lines]]:
    header: dict[str, str] = {}
    sections: dict[str, _Lines] = {}
    section: _Lines | None = None
    for number, line in enumerate(text.split("\n"), 1):
        if match := _KEYWORD.match(line):
            key, words = match[1].upper(), (match[2] or match[3] or "").split()
            if key == "EOF":
                break
            if key.endswith("_SECTION"):
                section = sections.setdefault(key, [])
                section += [(number, words)] if words else []
            elif words:
                header[key] = words[0].upper()
        elif section is not None and line.strip() and not line.lstrip().startswith("#"):
            section.append((number, line.split()))
    if not sections:
        raise _error(name, "there is no NODE_COORD_SECTION or EDGE_WEIGHT_SECTION")
    return header, sections


def _numbers(words: list[str], where: str) -> Floats:
    try:
        values = np.array(words, np.float64)
    except ValueError:
        values = np.array([np.nan])
    if (np.abs(values) < 1e100).all():
        return values
    if len(words) == 1:
        raise _error(where, f"{words[0][:40]!r} is not a number such as 12 or 3.5")
    return np.concatenate([_numbers([word], where) for word in words])


def _explicit(lines: _Lines, count: int, layout: str, name: str) -> Floats:
    if layout == "FULL_MATRIX":
        rows, columns = np.divmod(np.arange(count * count), count)
    elif layout in _TRIANGLES:
        indices, offset = _TRIANGLES[layout]
        rows, columns = indices(count, offset)
    else:
        known = ", ".join(_TRIANGLES)
        raise _error(name, f"EDGE_WEIGHT_FORMAT is {layout}: use FULL_MATRIX, {known}")
    parts = [np.empty(0)]
    for number, words in lines:
        parts.append(_numbers(words, f"{name} line {number}"))
        if (parts[-1] % 1).any():
            raise _error(f"{name} line {number}", "weights must be whole numbers: scale them up")
    weights = np.concatenate(parts)
    if len(weights) != len(rows):
        needed = f"{layout} of {count} cities has {len(rows)}"
        raise _error(name, f"the EDGE_WEIGHT_SECTION has {len(weights)} weights, and {needed}")
    cost = np.zeros((count, count))
    cost[columns, rows] = weights
    cost[rows, columns] = weights
    return cost


def _coordinates(lines: _Lines, count: int, name: str) -> tuple[list[int], Floats, Floats]:
    places: dict[int, Floats] = {}
    for number, words in lines:
        where = f"{name} line {number}"
        values = _numbers(words, where)
        if len(values) != 3 or values[0] % 1:
            raise _error(where, "a city is its number and two coordinates")
        if int(values[0]) in places:
            raise _error(where, f"city {words[0]} is listed twice")
        places[int(values[0])] = values[1:]
    if len(places) != count:
        found = f"the NODE_COORD_SECTION has {len(places)} cities"
        raise _error(name, f"{found}, and DIMENSION says {count}")
    x, y = np.array(list(places.values())).T
    return list(places), x, y


def _squared(x: Floats, y: Floats) -> Floats:
    squares: Floats = (x[:, None] - x) ** 2 + (y[:, None] - y) ** 2
    return squares


def _geo(x: Floats, y: Floats) -> Floats:
    """Coordinates are degrees and minutes, as DDD.MM. The published optima need this rough π."""
    lat, lon = (3.141592 * (np.trunc(v) + 5 * (v - np.trunc(v)) / 3) / 180 for v in (x, y))
    q1, q2, q3 = np.cos(lon[:, None] - lon), np.cos(lat[:, None] - lat), np.cos(lat[:, None] + lat)
    angle = np.arccos(np.clip(((1 + q1) * q2 - (1 - q1) * q3) / 2, -1, 1))
    kilometres: Floats = np.floor(6378.388 * angle + 1)
    return kilometres


_METRICS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "EUC_2D": lambda x, y: np.floor(np.sqrt(_squared(x, y)) + 0.5),
    "CEIL_2D": lambda x, y: np.ceil(np.sqrt(_squared(x, y))),
    "ATT": lambda x, y: np.ceil(np.sqrt(_squared(x, y) / 10)),
    "GEO": _geo,
}
