"""The one reader for text as people save it: any compression, encoding and spreadsheet dialect."""

from replanner.text.cells import parse_id
from replanner.text.decoding import MAX_BYTES, decode, read_chunks, read_text
from replanner.text.table import Column, Table, parse_table

__all__ = [
    "MAX_BYTES",
    "Column",
    "Table",
    "decode",
    "parse_id",
    "parse_table",
    "read_chunks",
    "read_text",
]
