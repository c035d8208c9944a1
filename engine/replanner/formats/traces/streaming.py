"""Reads the fixes of a file in blocks and in its order, so that it may be larger than memory."""

import codecs
from collections.abc import Iterator
from pathlib import Path

from replanner.formats.traces.csv_reader import Rows, stream_csv
from replanner.formats.traces.gpx_reader import stream_gpx
from replanner.formats.traces.loading import load_traces
from replanner.formats.traces.trace import FIELDS, Trace
from replanner.text import MAX_BYTES, read_chunks
from replanner.text.decoding import unicode_encoding
from replanner.text.streaming import decode_lines, whole_lines


def stream_fixes(path: Path, max_bytes: int = MAX_BYTES) -> Iterator[Rows]:
    """A pipe, and text in UTF-16 or UTF-32, is read whole. Raises `InputError`."""
    start = next(read_chunks(path, max_bytes), b"") if path.is_file() else b""
    first = start.lstrip(b"\xef\xbb\xbf \t\r\n")[:1]
    if unicode_encoding(start) in (None, "utf-8"):
        if first == b"<":  # Only names can be in another code page, and they are not used.
            pieces = codecs.iterdecode(read_chunks(path, max_bytes), "utf-8", "replace")
            return map(rows_of, stream_gpx(pieces, str(path)))
        if first not in (b"", b"{", b"["):
            return stream_csv(_texts(path, max_bytes), str(path))
    return map(rows_of, load_traces(path, max_bytes=max_bytes))


def rows_of(trace: Trace) -> Rows:
    return Rows([trace.id] * len(trace), {name: getattr(trace, name) for name in FIELDS})


def _texts(path: Path, max_bytes: int) -> Iterator[str]:
    lines_before = 0
    for data in whole_lines(path, max_bytes):
        yield (text := decode_lines(data, str(path), lines_before))
        lines_before += text.count("\n")
