"""Sums as bytes that fit any extract of the map. Every later release has to read them.

They are a MessagePack record, compressed by zlib, which has a checksum. It holds nothing of any
vehicle, and no time finer than an hour of the week.
"""

import zlib

import msgspec
import numpy as np
from msgspec import Struct

from replanner.errors import InputError
from replanner.formats.learned.groups import CLASSES, PERIODS, WEEK_HOURS, Links
from replanner.formats.learned.road_ids import RoadIds, overlaps, road_ids
from replanner.learning.sums import EXPECTED, TAKEN, Sums, merged
from replanner.units import spread

_VERSION = 1


class _Version(Struct):
    version: int


class _Record(_Version):
    """Bytes are little-endian arrays, laid out as in `Sums`."""

    aged_at: float
    """The Unix time up to which the sums have been aged."""
    roads: RoadIds
    cells: bytes
    """Of 32-bit integers: a row of `roads` times `PERIODS`, plus a period; in rising order."""
    by_cell: bytes
    """Of 32-bit floats, as is the next."""
    by_hour: bytes


def encode(links: Links, sums: Sums, aged_at: float) -> bytes:
    driven, row = np.unique(sums.cells // PERIODS, return_inverse=True)
    cells = (row * PERIODS + sums.cells % PERIODS).astype("<i4").tobytes()
    values = (each.astype("<f4").tobytes() for each in (sums.by_cell, sums.by_hour))
    record = _Record(_VERSION, aged_at, road_ids(links, driven), cells, *values)
    return zlib.compress(msgspec.msgpack.encode(record), 1)


def decode(links: Links, data: bytes) -> tuple[Sums, float]:
    """A road's sums are shared among the links that now have its segments. Raises `InputError`."""
    try:
        data = zlib.decompress(data)
        if msgspec.msgpack.decode(data, type=_Version).version > _VERSION:
            raise InputError("bad_file", "a later release wrote it")
        record = msgspec.msgpack.decode(data, type=_Record)
    except (zlib.error, msgspec.MsgspecError):
        raise InputError("bad_file", "it is damaged") from None
    cells = np.frombuffer(record.cells, "<i4")
    by_cell = np.frombuffer(record.by_cell, "<f4").reshape(-1, 2, 2)
    by_hour = np.frombuffer(record.by_hour, "<f4").reshape(CLASSES, WEEK_HOURS, 2, 2)

    found = overlaps(links, record.roads)
    then_s = np.array(record.roads.estimate_ms)[found.row] / 1000
    now_s = np.bincount(found.row, found.estimate_s)[found.row]
    shares = np.empty((len(found.row), 2, 1))
    # The estimate of a whole road may have changed, but not the time that it took.
    shares[:, TAKEN, 0] = found.estimate_s / np.where(
        found.is_whole[found.row], now_s, np.maximum(then_s, now_s)
    )
    shares[:, EXPECTED, 0] = shares[:, TAKEN, 0] * np.where(
        found.is_whole[found.row], now_s / then_s, 1
    )
    old, part = spread(
        *(np.searchsorted(cells, row * PERIODS) for row in (found.row, found.row + 1))
    )
    moved = merged(found.link[part] * PERIODS + cells[old] % PERIODS, by_cell[old] * shares[part])
    return Sums(*moved, by_hour.astype(np.float64)), record.aged_at
