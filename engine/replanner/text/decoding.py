"""From bytes to text. Compression and encoding are told by content, never by a file's name."""

import bz2
import codecs
import gzip
import io
import re
import zlib
from collections.abc import Generator
from pathlib import Path

from replanner.errors import InputError

MAX_BYTES = 8 * 2**30
"""The default bound on what one input may hold once it is decompressed."""

_CHUNK_BYTES = 2**20
_BZIP2 = re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)")
_ARCHIVES = {b"PK\x03\x04": "a zip archive or a workbook", b"\xfd7zXZ\x00": "an xz archive"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Western words have an accent here and there. A whole word of high bytes is another alphabet,
# and the five single bytes have no meaning in Windows-1252.
_NOT_WESTERN = re.compile(rb"[\xc0-\xff]{4,}|[\x81\x8d\x8f\x90\x9d]")
_UTF8_LETTER = re.compile(rb"[\xc2-\xc5\xce-\xd1][\x80-\xbf]|[\xe2-\xe7][\x80-\xbf]{2}")


def read_text(path: Path, max_bytes: int = MAX_BYTES, code_page: str | None = None) -> str:
    """The text of a file, as `decode` gives it."""
    return _to_text(b"".join(read_chunks(path, max_bytes)), str(path), code_page)


def decode(data: bytes, name: str, max_bytes: int = MAX_BYTES, code_page: str | None = None) -> str:
    """Text with no byte-order mark, whose lines end in a line feed.

    What is not Unicode is read in `code_page`, or without one as Windows-1252 where that is
    plausible. `name` stands for the input in errors.
    """
    chunks = _unpack(io.BufferedReader(io.BytesIO(data)), name, max_bytes)
    return _to_text(b"".join(chunks), name, code_page)


def read_chunks(path: Path, max_bytes: int = MAX_BYTES) -> Generator[bytes, None, None]:
    """The bytes of a file piece by piece, decompressed if it is gzip or bzip2."""
    try:
        with path.open("rb") as file:
            yield from _unpack(file, str(path), max_bytes)
    except OSError as error:
        cause = (error.strerror or str(error)).lower()
        raise InputError("bad_file", f"cannot read {path}: {cause}") from error


def is_compressed(start: bytes) -> bool:
    """Whether the first ten bytes are those of gzip or bzip2."""
    return start.startswith(b"\x1f\x8b") or bool(_BZIP2.match(start))


def unicode_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark or the zero bytes of UTF-16 give away."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    sample = start[:4096]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) * 8 > len(sample) and min(even, odd) * 4 < max(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _unpack(file: io.BufferedReader, name: str, max_bytes: int) -> Generator[bytes, None, None]:
    start = file.peek(10)[:10]
    stream: io.BufferedIOBase = file
    if is_compressed(start):
        stream = bz2.BZ2File(file) if start.startswith(b"BZ") else gzip.GzipFile(fileobj=file)
    size = 0
    while True:
        try:
            chunk = stream.read(_CHUNK_BYTES)
        except (OSError, EOFError, zlib.error) as error:
            message = f"{name} is damaged or cut short ({error}): fetch or save it again"
            raise InputError("bad_file", message) from error
        if not chunk:
            return
        size += len(chunk)
        if size > max_bytes:
            message = f"{name} holds more than the limit of {max_bytes:,} bytes when unpacked"
            raise InputError("too_large", f"{message}: use a smaller one or raise the limit")
        yield chunk


def _to_text(data: bytes, name: str, code_page: str | None) -> str:
    for magic, kind in _ARCHIVES.items():
        if data.startswith(magic):
            raise InputError("bad_text", f"{name} is {kind}: unpack it or save it as plain text")
    encoding = unicode_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if not encoding and not code_page and _is_mostly_utf8(data):
            encoding = "utf-8"
        if encoding:
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            message = f"{name} line {line}: broken {encoding.upper()} text: save it again as UTF-8"
            raise InputError("bad_text", message) from error
        _refuse_binary(b"\0" in data, name)
        text = data.decode(code_page or _western(data, name), "replace")
    _refuse_binary("\0" in text, name)
    # Files joined end to end keep their marks, and DOS tools close a file with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _is_mostly_utf8(data: bytes) -> bool:
    """Another code page forms a UTF-8 letter only by chance, and far more often fails to."""
    return len(_UTF8_LETTER.findall(data)) >= data.decode("utf-8", "replace").count("\ufffd")


def _refuse_binary(has_zero: bool, name: str) -> None:
    if has_zero:
        raise InputError("bad_text", f"{name} holds binary data where text was expected")


def _western(data: bytes, name: str) -> str:
    if odd := _NOT_WESTERN.search(data):
        line = len(data[: odd.end()].splitlines())
        raise InputError(
            "bad_text",
            f"{name} line {line}: the bytes {odd[0][:8].hex(' ')} are neither UTF-8 nor Western "
            "European text, and their code page cannot be told: save it as UTF-8",
        )
    return "cp1252"
