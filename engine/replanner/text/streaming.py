"""Reads text in pieces of whole lines, so that a file may be far larger than memory."""

import re
from collections.abc import Iterator
from pathlib import Path

from replanner.errors import InputError
from replanner.text.decoding import decode, read_chunks, read_text, unicode_encoding

_HEAD_BYTES = 2**17
_BLOCK_BYTES = 2**21


def decode_lines(data: bytes, name: str, lines_before: int) -> str:
    try:
        return decode(data, name)
    except InputError as error:
        own_line = re.compile(f"(?<=^{re.escape(name)} line )\\d+")
        message = own_line.sub(lambda line: str(int(line[0]) + lines_before), str(error))
        raise InputError(error.code, message) from None


def whole_lines(path: Path, max_bytes: int) -> Iterator[bytes]:
    """Pieces that end in a line feed. The first is a short one."""
    rest, size = b"", _HEAD_BYTES
    for chunk in _chunks(path, max_bytes):
        rest += chunk
        while end := _row_end(rest, size):
            yield rest[:end]
            rest, size = rest[end:], _BLOCK_BYTES
    if rest := rest.removesuffix(b"\x1a"):
        yield rest if rest.endswith(b"\n") else rest + b"\n"


def _row_end(data: bytes, least: int) -> int:
    """After a line feed outside quotes, or 0. A quote that is not closed soon was a stray one."""
    first = end = data.find(b"\n", least) + 1
    is_quoted = b'"' in data and data.count(b'"', 0, end) % 2
    while end and is_quoted:
        if end > first + _HEAD_BYTES:
            return first
        line, end = end, data.find(b"\n", end) + 1
        is_quoted ^= data.count(b'"', line, end) % 2
    return end


def _chunks(path: Path, max_bytes: int) -> Iterator[bytes]:
    """Only a file that cannot be cut at the byte of a line feed is read whole."""
    chunks = read_chunks(path, max_bytes)
    start = next(chunks, b"")
    if unicode_encoding(start) in (None, "utf-8") and b"\n" in start:
        yield start
        yield from chunks
    else:
        chunks.close()
        data = read_text(path, max_bytes).encode()
        yield from (data[at : at + _BLOCK_BYTES] for at in range(0, len(data), _BLOCK_BYTES))
