"""What is stored, whatever it is stored in. These types are format 1: fields may only be added.

Roads and places go by the map's own ids, never by the numbers that a release gives them.
"""

from dataclasses import dataclass

from msgspec import Struct

from replanner_daemon.wire import messages
from replanner_daemon.wire.codec import Encoding


class StoreError(Exception):
    """The state cannot be opened or saved. What was saved before is as it was."""


class VehicleRecord(Struct):
    request: messages.Request
    encoding: Encoding
    seen: list[str]
    """Digests of its latest requests, to know a retained one when the broker replays it."""
    position: messages.Position | None = None
    revision: int = 0
    status: str | None = None


class ReportBlock(Struct):
    """Reports of one source as columns. Bytes are little-endian 64-bit numbers, a row each."""

    source: str
    snapshot: bool
    """It replaces all that the source reported before."""
    from_ids: bytes | list[str]
    to_ids: bytes | list[str]
    parallel: bytes
    """Which of the segments between the two nodes, in the map's order. Empty if all are 0."""
    cost_ms: bytes
    """0 for no report, -1 for closed."""
    expires: bytes
    """Unix time, as floats. Empty if none expires."""


@dataclass(slots=True)
class TrafficChanges:
    sources: dict[str, int | None]
    """Every source, with its last `seq`."""
    blocks: list[ReportBlock]
    replaces_all: bool


@dataclass(slots=True)
class Saved:
    vehicles: dict[str, VehicleRecord]
    revision_floor: int
    sources: dict[str, int | None]
    reports: list[ReportBlock]
