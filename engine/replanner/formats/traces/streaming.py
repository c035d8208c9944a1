"""Reads the fixes of a file in blocks and in its order, so that it may be larger than memory."""

from collections.abc import Iterator
from pathlib import Path

from replanner.formats.traces.csv_reader import Rows, stream_csv
from replanner.formats.traces.loading import load_traces
from replanner.formats.traces.trace import FIELDS, Trace
from replanner.text import MAX_BYTES
from replanner.text.streaming import decode_lines, whole_lines


def stream_fixes(path: Path, max_bytes: int = MAX_BYTES) -> Iterator[Rows]:
    """Only CSV is read in blocks. Raises `InputError`."""
    if path.is_file():
        start = next(whole_lines(path, max_bytes), b"").lstrip(b"\xef\xbb\xbf \t\r\n")[:1]
        if start not in b"<{[":
            return stream_csv(_texts(path, max_bytes), str(path))
    return map(rows_of, load_traces(path, max_bytes=max_bytes))


def rows_of(trace: Trace) -> Rows:
    return Rows([trace.id] * len(trace), {name: getattr(trace, name) for name in FIELDS})


def _texts(path: Path, max_bytes: int) -> Iterator[str]:
    lines_before = 0
    for data in whole_lines(path, max_bytes):
        yield (text := decode_lines(data, str(path), lines_before))
        lines_before += text.count("\n")
