"""The file that `replanner learn` writes: one JSON object. Every later release has to read it."""

import re
from pathlib import Path
from typing import Annotated, NamedTuple

import msgspec
import numpy as np
from msgspec import Meta, Struct

from replanner.errors import InputError
from replanner.formats.learned.groups import CLASSES, GROUPINGS, PERIODS, ROAD, WEEK_HOURS, Links
from replanner.formats.learned.model import Factors, Model
from replanner.formats.learned.road_ids import RoadIds, overlaps, road_ids
from replanner.text import read_text
from replanner.units import Float32s

_VERSION = 1
_LEAST_KNOWN = 0.5
"""A link with less of its time on roads that the file names gets only part of their factor."""
_MOST_DRIFT = 0.05

_Factor = Annotated[float, Meta(ge=1e-4, le=1e4)]
_ByPeriod = _Factor | Annotated[list[_Factor], Meta(min_length=PERIODS, max_length=PERIODS)]
_ByHour = Annotated[list[_Factor], Meta(min_length=WEEK_HOURS, max_length=WEEK_HOURS)]


class _Version(Struct):
    replanner_learned_times: int


class _File(_Version):
    timezone: str
    hours: Annotated[list[_ByHour], Meta(min_length=CLASSES, max_length=CLASSES)]
    groups: dict[str, dict[Annotated[int, Meta(ge=0, le=2**62)], _ByPeriod]]
    roads: RoadIds
    road_factors: list[_ByPeriod]

    def __post_init__(self) -> None:
        if len(self.road_factors) != len(self.roads.segments):
            raise ValueError("there must be as many road_factors as roads")
        if unknown := self.groups.keys() - (set(GROUPINGS) - {ROAD}):
            raise ValueError(f"{min(unknown)!r} is no kind of group")


class Loaded(NamedTuple):
    model: Model
    summary: str
    warnings: list[str]


def is_learned(head: str) -> bool:
    """Whether a file that begins so is not a table."""
    return bool(re.match(r'\s*\{\s*"', head)) or "replanner_learned_times" in head


def encode(links: Links, model: Model, timezone: str) -> bytes:
    roads = model.groups[ROAD]
    groups = {
        grouping: dict(zip(own.keys.tolist(), _as_factors(own.logs), strict=True))
        for grouping, own in model.groups.items()
        if grouping != ROAD
    }
    hours, ids = _rounded(model.hours).tolist(), road_ids(links, roads.keys)
    file = _File(_VERSION, timezone, hours, groups, ids, _as_factors(roads.logs))
    return msgspec.json.encode(file) + b"\n"


def load(links: Links, path: Path, max_bytes: int) -> Loaded:
    file = _decode(read_text(path, max_bytes), path)
    groups = {
        grouping: Factors(np.array(sorted(own), np.int64), _as_logs([own[k] for k in sorted(own)]))
        for grouping, own in file.groups.items()
    }
    found, count = overlaps(links, file.roads), len(file.road_factors)
    keys, which = np.unique(found.link, return_inverse=True)
    shares = found.estimate_s / links.estimate_s[found.link]
    shares /= np.maximum(np.bincount(which, shares), _LEAST_KNOWN)[which]
    logs = np.zeros((len(keys), PERIODS), np.float32)
    np.add.at(logs, which, _as_logs(file.road_factors)[found.row] * shares[:, None])
    groups[ROAD] = Factors(keys, logs)

    warnings, missing = [], count - len(np.unique(found.row))
    if missing == count > 0:
        words = "learn it again on this map, or give the map that it was learned on"
        raise InputError("bad_file", f"{path}: none of its {count:,} roads is on this map: {words}")
    if missing:
        warnings.append(f"{missing:,} of its {count:,} roads are not on this map")
    if found.is_whole.any():
        now_ms = 1000 * found.estimate_s[found.is_whole[found.row]].sum()
        drift = now_ms / np.array(file.roads.estimate_ms)[found.is_whole].sum() - 1
        if abs(drift) > _MOST_DRIFT:
            warnings.append(
                f"the map's estimates differ by {drift:+.0%} from those that it was learned on: "
                "give the same --driving, or learn it again"
            )
    summary = f"learned times for every road, and their own for {len(keys):,}"
    summary += f", by the clock of {file.timezone}"
    return Loaded(Model(np.log(file.hours), groups), summary, warnings)


def _decode(text: str, path: Path) -> _File:
    try:
        version = msgspec.json.decode(text, type=_Version).replanner_learned_times
        if version <= _VERSION:
            return msgspec.json.decode(text, type=_File)
    except (msgspec.MsgspecError, RecursionError) as error:
        words = f"is not as `replanner learn` writes it ({error}): learn it again, or give a table"
        raise InputError("bad_file", f"{path} {words}") from None
    words = f"has format {version}, and this release reads up to {_VERSION}: upgrade replanner"
    raise InputError("bad_file", f"{path} {words}")


def _rounded(logs: np.ndarray) -> np.ndarray:
    factors: np.ndarray = np.exp(logs, dtype=np.float64).round(3).clip(0.001, 1000)
    return factors


def _as_factors(logs: Float32s) -> list[float | list[float]]:
    """One number stands for all periods."""
    factors = _rounded(logs)
    is_flat = np.ptp(logs, axis=1) < 0.01
    middles = _rounded(logs.mean(axis=1)).tolist()
    return [middles[i] if flat else factors[i].tolist() for i, flat in enumerate(is_flat.tolist())]


def _as_logs(factors: list[float | list[float]]) -> Float32s:
    table = np.empty((len(factors), PERIODS), np.float32)
    for row, own in enumerate(factors):
        table[row] = own
    return np.log(table)
