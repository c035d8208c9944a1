"""Sorts any number of fixes by vehicle and time, through temporary files.

What one vehicle drove on one day goes to one file, and only one file is in memory at a time.
"""

from collections.abc import Iterator
from hashlib import blake2b
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from replanner.formats.traces.csv_reader import Rows
from replanner.formats.traces.trace import FIELDS, Trace
from replanner.learning.sums import scrambled
from replanner.traffic.updates import LAST_MOMENT
from replanner.units import Records

_FILES = 256
_BUFFERED = 200_000
_DAY_S = 86_400
_ROW = np.dtype(
    [
        ("vehicle", np.uint64),
        *((name, np.float64) for name in FIELDS[:3]),
        *((name, np.float32) for name in FIELDS[3:]),
    ]
)


class Spool:
    def __init__(self, folder: Path) -> None:
        self.count = 0
        """Of the fixes that have a place and a time. Others are left out."""
        self._folder = folder
        self._buffer: list[Records] = []
        self._written = 0

    def add(self, rows: Rows) -> None:
        hashes = {name: _hash(name) for name in set(rows.ids)}
        own = np.empty(len(rows.ids), _ROW)
        own["vehicle"] = np.fromiter(map(hashes.__getitem__, rows.ids), np.uint64)
        for name in FIELDS:
            own[name] = rows.columns.get(name, np.nan)
        own = own[~np.isnan(own["lat"] + own["lon"]) & (np.abs(own["time"]) < LAST_MOMENT)]
        self._buffer.append(own)
        self.count += len(own)
        if self.count - self._written >= _BUFFERED:
            self._write()

    def days(self) -> Iterator[tuple[int, Trace]]:
        """Each day of each vehicle with a hash of both, in an order that is as good as random."""
        self._write()
        for path in sorted(self._folder.iterdir()):
            rows = np.fromfile(path, _ROW)
            path.unlink()
            rows = rows[np.lexsort((rows["time"], rows["vehicle"]))]
            is_new = (np.diff(rows["vehicle"]) != 0) | (np.diff(rows["time"] // _DAY_S) != 0)
            begins = np.append(0, np.flatnonzero(is_new) + 1)
            spans = pairwise([*begins.tolist(), len(rows)])
            for key, (begin, end) in zip(_keys(rows[begins]).tolist(), spans, strict=True):
                columns: dict[str, Any] = {name: rows[name][begin:end] for name in FIELDS}
                yield key // _FILES, Trace(**columns)

    def _write(self) -> None:
        rows = np.concatenate([np.empty(0, _ROW), *self._buffer])
        self._buffer, self._written, file = [], self.count, _keys(rows) % _FILES
        for number in np.unique(file).tolist():
            with (self._folder / str(number)).open("ab") as out:
                out.write(rows[file == number].tobytes())


def _keys(rows: Records) -> np.ndarray:
    return scrambled(rows["vehicle"], rows["time"] // _DAY_S)


def _hash(name: str) -> int:
    return int.from_bytes(blake2b(name.encode(errors="replace"), digest_size=8).digest())
