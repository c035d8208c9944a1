"""Converts the lists that readers gather into the arrays of a `RoadMap`."""

from collections.abc import Iterable, Sequence, Sized
from itertools import chain

import numpy as np

from replanner.errors import MapError
from replanner.roads.roadmap import Texts
from replanner.text import parse_id
from replanner.units import Int32s, Int64s, UInt8s

_LONGEST_ID = 1000

Bans = dict[tuple[int, ...], int]
"""Sequences of segments, and the `VehicleClass` bits that may not drive each in a row."""


def id_array(cells: Sequence[str]) -> Int64s | Texts:
    """Numbers if every id is a whole number, else the texts as they stand."""
    ids = [parse_id(cell) for cell in cells]
    if all(isinstance(value, int) for value in ids):
        return np.array(ids, dtype=np.int64)
    return text_array(cells)


def text_array(ids: Sequence[str]) -> Texts:
    # Every entry takes the room of the longest, so one runaway cell could exhaust the memory.
    longest = max(ids, key=len, default="")
    if len(longest) > _LONGEST_ID:
        raise MapError(f"the id {longest[:40]!r}... is longer than {_LONGEST_ID} characters")
    return np.array(ids, dtype=np.str_)


def street_index(names: Iterable[str]) -> tuple[Int32s | None, list[str]]:
    """`street` and `street_names`; the first is None where nothing has a name."""
    index = {"": 0}
    street = np.array([index.setdefault(name, len(index)) for name in names], dtype=np.int32)
    return street if len(index) > 1 else None, list(index)


def offsets(groups: Iterable[Sized]) -> Int32s:
    """Where each group starts when they are laid end to end, and where the last one ends."""
    return np.cumsum([0, *map(len, groups)], dtype=np.int32)


def ban_arrays(bans: Bans) -> tuple[Int32s, Int32s, UInt8s] | tuple[None, None, None]:
    """`first_banned`, `banned_segments` and `banned_classes`."""
    if not bans:
        return None, None, None
    segments = np.fromiter(chain.from_iterable(bans), dtype=np.int32)
    return offsets(bans), segments, np.fromiter(bans.values(), dtype=np.uint8)
