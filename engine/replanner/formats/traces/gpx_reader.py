"""Traces from GPX 1.0 or 1.1: one for each track, with its segments joined, and for each route."""

import math
from array import array
from collections.abc import Iterable, Iterator
from xml.parsers import expat

import numpy as np

from replanner.errors import InputError
from replanner.formats.traces.times import from_unix, is_date_in_digits, parse_moment
from replanner.formats.traces.trace import FIELDS, Trace, check_ranges
from replanner.text.cells import parse_number

_PATHS, _POINTS = ("trk", "rte"), ("trkpt", "rtept")
_FIGURES = {
    "course": ("heading", 1.0),
    "bearing": ("heading", 1.0),
    "speed": ("speed_kmh", 3.6),
    "hacc": ("accuracy_m", 1.0),
    "accuracy": ("accuracy_m", 1.0),
    "accuracy_horizontal": ("accuracy_m", 1.0),
}
"""The field and the factor for an element of a point or of its extensions, in any namespace."""
_PIECE_CHARACTERS = 2**20


def parse_gpx(text: str, name: str, default_id: str) -> list[Trace]:
    reader = _Reader(name)
    pieces = (text[at : at + _PIECE_CHARACTERS] for at in range(0, len(text), _PIECE_CHARACTERS))
    for _ in reader.read(pieces):
        pass
    traces = reader.traces
    names, given = {trace.id for trace in traces}, {""}
    for number, trace in enumerate(traces, 1):
        if trace.id in given:
            trace.id = f"{trace.id or default_id}-{number}" if len(traces) > 1 else default_id
            while trace.id in names or trace.id in given:
                trace.id += f"-{number}"
        given.add(trace.id)
    return traces


def stream_gpx(pieces: Iterable[str], name: str) -> Iterator[Trace]:
    """A long track comes in parts. The id of each is the number of its track."""
    reader, number = _Reader(name), 0
    for _ in reader.read(pieces):
        reader.cut_path()
        traces, reader.traces = reader.traces, []
        for own, trace in enumerate(traces, number):
            trace.id, number = str(own), own
            yield trace


class _Reader:
    def __init__(self, name: str) -> None:
        self.traces: list[Trace] = []
        self._name, self._lines_skipped, self._has_path = name, 0, False
        self._open: list[str] = []
        self._text: list[str] = []
        self._point: dict[str, float] | None = None
        self._begin_path()
        # With no handler for external entities, Expat opens no other file or address.
        self._parser = parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text.append
        parser.EntityDeclHandler = self._refuse_entity

    def read(self, pieces: Iterable[str]) -> Iterator[None]:
        """Pauses after each piece."""
        has_begun = False
        try:
            for piece in pieces:
                # XML allows nothing before its declaration, but editors add lines.
                first = 0 if has_begun else len(piece.partition("<")[0])
                self._lines_skipped += piece.count("\n", 0, first)
                if first < len(piece):
                    has_begun = True
                    self._parser.Parse(piece[first:])
                    yield
            self._parser.Parse("", True)
            yield
        except expat.ExpatError as error:
            words = f"the XML is broken or cut short ({expat.ErrorString(error.code)})"
            raise self._error(f"{words}: export it again", error.lineno) from None
        if not self._has_path:
            words = "has no track or route: waypoints are not matched"
            raise InputError("bad_file", f"{self._name} {words}")

    def _begin_path(self) -> None:
        self._id, self._lines = "", array("q")
        self._columns = {field: array("d") for field in FIELDS}

    def cut_path(self) -> None:
        """Add the whole points of the path under way to `traces`, though there may be none."""
        unfinished = self._lines[len(self._columns["lat"]) :]
        self._end_path()
        self._lines = unfinished

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2].lower()
        if not self._open and tag != "gpx":
            raise self._error(f"this XML starts with <{tag[:40]}>: give traces as GPX or CSV")
        self._open.append(tag)
        self._text.clear()
        if tag in _POINTS and self._open[1] in _PATHS and self._point is None:
            if "lat" not in attributes or "lon" not in attributes:
                raise self._error(f"a <{tag}> needs both lat and lon")
            self._point = {axis: self._number(attributes[axis], axis) for axis in ("lat", "lon")}
            self._lines.append(self._parser.CurrentLineNumber)

    def _end(self, _: str) -> None:
        tag, point = self._open.pop(), self._point
        if point is None:
            if tag == "name" and len(self._open) == 2 and self._open[1] in _PATHS:
                self._id = " ".join("".join(self._text).split())
            elif tag in _PATHS and len(self._open) == 1:
                self._has_path = True
                self._end_path()
        elif tag in _POINTS:
            for field, values in self._columns.items():
                values.append(point.get(field, math.nan))
            self._point = None
        elif tag == "time" and self._open[-1] in _POINTS:
            point["time"] = self._time("".join(self._text).strip())
        elif tag in _FIGURES:
            field, factor = _FIGURES[tag]
            # Anyone may define an extension, so one of the same name may hold something else.
            if (number := parse_number("".join(self._text).strip())) is not None:
                point.setdefault(field, number * factor)

    def _end_path(self) -> None:
        columns = {field: np.array(values) for field, values in self._columns.items()}
        check_ranges(columns, lambda fix, words: self._error(words, self._lines[fix]))
        self.traces.append(Trace(**columns, id=self._id))
        self._begin_path()

    def _number(self, text: str, what: str) -> float:
        number = parse_number(text.strip())
        if number is None and text.strip().lower() not in ("", "nan"):
            raise self._error(f"{what} {text[:40]!r} is not a number")
        return math.nan if number is None else number

    def _time(self, text: str) -> float:
        if text.replace(".", "", 1).isdecimal() and not is_date_in_digits(text):
            return float(from_unix(np.array([self._number(text, "time")]))[0])
        try:
            return parse_moment(text) if text else math.nan
        except ValueError as problem:
            raise self._error(str(problem)) from None

    def _refuse_entity(self, *_: object) -> None:
        raise self._error("GPX has no use for entities, and none are read: remove the <!DOCTYPE>")

    def _error(self, words: str, line: int | None = None) -> InputError:
        line = (line or self._parser.CurrentLineNumber) + self._lines_skipped
        return InputError("bad_file", f"{self._name} line {line}: {words}")
