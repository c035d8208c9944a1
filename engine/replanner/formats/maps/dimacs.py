"""Graphs of the 9th DIMACS Challenge: arcs in a `.gr` file, coordinates in an optional `.co`."""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from replanner.errors import MapError
from replanner.formats.maps.options import ReadOptions
from replanner.roads.geometry import distance_m
from replanner.roads.roadmap import RoadMap
from replanner.text import read_text
from replanner.text.cells import doubtful_mark, parse_number
from replanner.units import MAX_COST_MS, Bools, Floats, Int32s, whole_ms

_PROBLEM = re.compile(r"^[ \t]*p[^\S\n].*", re.IGNORECASE | re.MULTILINE)
_GRAPH_SIZE = re.compile(r"\s*p\s+sp\s+(\d{1,18})\s+(\d{1,18})\s*", re.IGNORECASE)
_RECORD = np.dtype([("letter", "S2"), ("values", np.float64, 3)])
_MOST_UNUSED_NODES = 10_000_000
_MICRODEGREES = 1e6


@dataclass(frozen=True)
class _Records:
    """The lines below the problem line: each a letter and three numbers, as `form` shows."""

    path: Path
    body: str
    first_line: int
    form: str

    def values(self) -> Floats:
        letter = self.form[0]
        if re.search(rf"(?m)^{letter}", self.body):
            with suppress(ValueError):
                stream = io.BytesIO(self.body.encode())
                records = np.loadtxt(stream, _RECORD, comments="c", ndmin=1, encoding="latin-1")
                values: Floats = records["values"]
                if (records["letter"] == letter.encode()).all() and np.isfinite(values).all():
                    return values
        return np.array([self._parse(*line) for line in self._lines()]).reshape(-1, 3)

    def refuse(self, bad: Bools, problem: str) -> None:
        if bad.any():
            number, line = next(islice(self._lines(), int(bad.argmax()), None))
            raise MapError(f"{self.path} line {number}: {line[:60]!r} {problem}")

    def nodes(self, ids: Floats, count: int) -> Int32s:
        self.refuse((ids < 1) | (ids > count) | (ids % 1 != 0), f"names a node not in 1 to {count}")
        return ids.astype(np.int32) - np.int32(1)

    def _lines(self) -> Iterator[tuple[int, str]]:
        for number, line in enumerate(self.body.split("\n"), self.first_line):
            if line.strip()[:1] not in ("", "c", "C", "#"):
                yield number, line.strip()

    def _parse(self, number: int, line: str) -> list[float]:
        letter, *cells = line.split()
        values = [value for value in map(parse_number, cells) if value is not None]
        where = f"{self.path} line {number}"
        if letter.lower() != self.form[0] or not len(cells) == len(values) == 3:
            raise MapError(f"{where}: expected {self.form!r}, found {line[:60]!r}")
        for cell in cells:
            if doubtful_mark(cell) == ",":
                raise MapError(f"{where}: {cell!r} has two readings: write it without the comma")
        return values


def coordinate_file(path: Path, options: ReadOptions) -> Path | None:
    """The file given, or else the `.co` beside the graph."""
    if options.nodes is not None:
        return options.nodes
    stem = re.sub(r"(?i)(\.gr)?(\.gz|\.bz2)?$", "", path.name, count=1)
    # The Challenge's travel-time graphs share the coordinates of its distance graphs.
    for name in (stem, stem.replace("-road-t.", "-road-d.")):
        for suffix in (".co", ".co.gz", ".co.bz2", ".CO"):
            sibling = path.with_name(name + suffix)
            if sibling != path and sibling.is_file():
                return sibling
    return None


def read(path: Path, options: ReadOptions) -> RoadMap:
    problem, arcs = _split(path, options, "a FROM TO WEIGHT")
    size = _GRAPH_SIZE.fullmatch(problem)
    if size is None:
        raise MapError(f"{path} has no line 'p sp NODES ARCS': add it above the arcs")
    node_count, arc_count = int(size[1]), int(size[2])
    tails, heads, weights = arcs.values().T
    if len(weights) != arc_count:
        raise MapError(
            f"{path} announces {arc_count} arcs but holds {len(weights)}: "
            "it is cut short, or its 'p sp' line needs correcting"
        )
    if node_count > 2 * arc_count + _MOST_UNUSED_NODES:
        raise MapError(f"{path} has {node_count} nodes for {arc_count} arcs: check its 'p sp' line")
    tail, head = arcs.nodes(tails, node_count), arcs.nodes(heads, node_count)
    arcs.refuse(weights < 0, "has a negative weight")

    lat = lon = length_m = None
    if coordinates := coordinate_file(path, options):
        lat, lon = _read_coordinates(coordinates, options, node_count)
        length_m = distance_m(lat[tail], lon[tail], lat[head], lon[head])
    return RoadMap(
        format="dimacs",
        node_ids=np.arange(1, node_count + 1, dtype=np.int64),
        lat=lat,
        lon=lon,
        tail=tail,
        head=head,
        time_ms=whole_ms(np.minimum(weights, MAX_COST_MS / options.weight_ms) * options.weight_ms),
        length_m=length_m,
    )


def _split(path: Path, options: ReadOptions, form: str) -> tuple[str, _Records]:
    """The problem line, empty if there is none, and the records below it."""
    # Only comments can hold letters beyond ASCII, so their code page does not matter.
    text = read_text(path, options.max_bytes, code_page="latin-1")
    problem = _PROBLEM.search(text)
    end = problem.end() if problem else 0
    records = _Records(path, text[end:], text.count("\n", 0, end) + 1, form)
    return problem[0] if problem else "", records


def _read_coordinates(path: Path, options: ReadOptions, count: int) -> tuple[Floats, Floats]:
    _, records = _split(path, options, "v ID LONGITUDE LATITUDE")
    values = records.values()
    nodes = records.nodes(values[:, 0], count)
    points = values[:, 1:]
    in_degrees = (points % 1 != 0).any() and (np.abs(points) <= 180).all()
    x, y = (points if in_degrees else points / _MICRODEGREES).T
    records.refuse(
        (np.abs(x) > 180) | (np.abs(y) > 90),
        "is not a longitude and then a latitude, in millionths of a degree",
    )
    lat, lon = np.full(count, np.nan), np.full(count, np.nan)
    lat[nodes], lon[nodes] = y, x
    records.refuse((lat[nodes] != y) | (lon[nodes] != x), "is for a node that is placed twice")
    if (unplaced := np.isnan(lat)).any():
        raise MapError(
            f"{path} has no coordinates for node {unplaced.argmax() + 1}: "
            "it is cut short or belongs to another graph"
        )
    return lat, lon
