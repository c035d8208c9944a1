"""What the service gives the store, and gets back from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

import msgspec
from msgspec import Struct

from replanner_daemon.store.format import AppliedPacket, Lot, ReportBlock, Vehicle
from replanner_daemon.wire import messages
from replanner_daemon.wire.codec import Encoding

MOST_PACKETS = 2**15
"""How many applied messages of QoS 1 are remembered. It is half of all packet ids, so a broker that
counts them up never gives a new message an id that is still remembered."""
UNSYNCED_REVISIONS = 500
"""A route whose revision is a multiple of this waits for the disk. So a power cut sets no saved
revision back by more, and the jump after an unclean end makes up for it."""
OVER = ("arrived", "cancelled")
"""The statuses of a trip that has ended."""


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
    error: tuple[str, str] | None = None
    promise: tuple[float, float] | None = None


@dataclass(slots=True)
class TrafficChanges:
    sources: dict[str, int | None]
    """Every source, with its last `seq`."""
    blocks: list[ReportBlock]
    replaces_all: bool


@dataclass(slots=True)
class PacketChanges:
    added: list[AppliedPacket]
    replaces_all: bool


@dataclass(slots=True)
class Saved:
    vehicles: dict[str, VehicleRecord]
    revision_floor: int
    sources: dict[str, int | None]
    reports: list[ReportBlock]
    lots: dict[str, Lot]
    packets: list[AppliedPacket] = field(default_factory=list)


class StateStore(Protocol):
    """SQLite for a single daemon, JetStream for a worker. Both raise `StoreError`."""

    def load(self) -> Saved:
        """Once, before the first `save`."""

    def save(
        self,
        vehicles: dict[str, VehicleRecord | None],
        revision_floor: int,
        traffic: TrafficChanges | None,
        lots: Mapping[str, Lot],
        packets: PacketChanges | None,
    ) -> None:
        """A vehicle with None is deleted."""


def stored_vehicle(record: VehicleRecord) -> bytes:
    return msgspec.json.encode(msgspec.convert(record, Vehicle, from_attributes=True))


def read_vehicle(stored: bytes | msgspec.Raw) -> VehicleRecord:
    vehicle = msgspec.json.decode(stored, type=Vehicle)
    return msgspec.convert(vehicle, VehicleRecord, from_attributes=True)
