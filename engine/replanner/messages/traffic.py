"""Traffic updates as callers give them, and the result of a message of updates."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

from numpy.typing import ArrayLike

from replanner.errors import InputError
from replanner.roads.places import Edge, MapId, Place, Way
from replanner.roads.roadmap import MapIds


@dataclass(frozen=True, slots=True)
class Turn:
    """From one road straight onto the next. Each is a pair of neighbouring nodes, or an `Edge`."""

    before: tuple[MapId, MapId] | Edge
    after: tuple[MapId, MapId] | Edge

    def __post_init__(self) -> None:
        for road in self.before, self.after:
            if not (isinstance(road, Edge) or (isinstance(road, tuple) and len(road) == 2)):
                words = f"each road of a Turn is a pair of node ids or an Edge, not {road!r}"
                raise InputError("bad_road", words)


@dataclass(frozen=True, slots=True)
class Update:
    """One road, and exactly one of the five values.

    The road is a pair of node ids (one direction), a `Way`, or a place: an `Edge`, the road nearest
    a `Point` (one direction if it has a heading), or every road that touches a `Node`.
    In place of a road it may name a `Turn`, whose value is `delay_s` or `clear`.
    """

    road: tuple[MapId, MapId] | Way | Place | Turn
    _: KW_ONLY
    travel_time_s: float | None = None
    speed_kmh: float | None = None
    factor: float | None = None
    closed: bool = False
    clear: bool = False
    criteria: Mapping[str, float | None] | None = None
    """New values for criteria of the map, beside or in place of the five; None clears one."""
    ttl_s: float | None = None
    starts_at: float | None = None
    """It holds from this moment until `ends_at`. A source may schedule several for one road."""
    ends_at: float | None = None
    delay_s: float | None = None
    """On top of the map's own time for the turn."""


@dataclass(frozen=True, slots=True)
class UpdateColumns:
    """Many updates at once. A column may be one value for all rows; None or NaN leaves a gap."""

    from_nodes: MapIds
    to_nodes: MapIds
    _: KW_ONLY
    travel_time_s: ArrayLike | None = None
    speed_kmh: ArrayLike | None = None
    factor: ArrayLike | None = None
    closed: ArrayLike | None = None
    clear: ArrayLike | None = None
    ttl_s: ArrayLike | None = None
    starts_at: ArrayLike | None = None
    ends_at: ArrayLike | None = None


@dataclass(frozen=True, slots=True)
class TrafficResult:
    applied: int = 0
    refused: int = 0
    errors: Sequence[tuple[int, InputError]] = ()
    """The first ten refusals, each with the index of its update."""
    stale: bool = False
    """The message's `seq` was old, and it was dropped."""
    needs_snapshot: bool = False
    """Messages were missed, or the source seems to have restarted."""
