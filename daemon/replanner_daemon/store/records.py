"""What the service gives the store, and gets back from it."""

from dataclasses import dataclass

from msgspec import Struct

from replanner_daemon.store.format import Lot, ReportBlock
from replanner_daemon.wire import messages
from replanner_daemon.wire.codec import Encoding


class StoreError(Exception):
    """The state cannot be opened or saved. What was saved before is as it was."""


class VehicleRecord(Struct):
    """`format.Vehicle` in the wire's types."""

    request: messages.Request
    encoding: Encoding
    seen: list[str]
    since: float = 0.0
    position: messages.Position | None = None
    revision: int = 0
    status: str | None = None
    reason: str | None = None
    last_node: messages.MapId | None = None
    spent: dict[str, float] = {}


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
    lots: dict[str, Lot]
