"""What a planner tells vehicles."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from replanner.criteria.limits import LimitUse
from replanner.roads.network import Network
from replanner.roads.places import MapId
from replanner.roads.shapes import line
from replanner.roads.steps import Step
from replanner.units import Floats, Int32s

Status = Literal["ok", "no_route", "arrived", "cancelled", "unresolved"]
Reason = Literal["request", "traffic", "improved", "off_route", "position", "cancel", "restart"]


class Track(NamedTuple):
    """A path on the map, from a share along its first arc to a share along its last."""

    network: Network
    arcs: Int32s
    start_share: float
    end_share: float

    @property
    def segments(self) -> Int32s:
        return self.network.copies.segment[self.arcs]


@dataclass(slots=True)
class Route:
    """A new path or status. Figures that a status or a map does not have are None."""

    vehicle_id: str
    request_id: str | None
    revision: int
    status: Status
    reason: Reason
    traffic: Mapping[str, int]
    """The last `seq` of each source that it takes into account."""
    epsilon: float | None = None
    """It costs at most this many times the best route."""
    travel_time_s: float | None = None
    distance_m: float | None = None
    nodes: list[MapId] = field(default_factory=list)
    """Both ends of every segment that it runs along, wholly or in part."""
    edges: list[str] | None = None
    steps: list[Step] | None = None
    limits: dict[str, LimitUse] | None = None
    saved_s: float | None = None
    """Against the route that it replaces, under the same traffic; infinite if that is closed."""
    since: float | None = field(default=None, compare=False)
    """The time of the oldest event that it answers; None if an earlier route answered that."""
    track: Track | None = field(default=None, compare=False, repr=False)
    """Not public."""

    def coordinates(self) -> Floats | None:
        """Rows of lat and lon from the vehicle to the destination, where there is such a line."""
        if self.track is None or self.track.network.roads.lat is None:
            return None
        track = self.track
        return line(track.network.shapes, track.segments, track.start_share, track.end_share)


@dataclass(slots=True)
class Eta:
    """The route of this revision now has a notably different time or ε."""

    vehicle_id: str
    request_id: str | None
    revision: int
    travel_time_s: float
    epsilon: float
    traffic: Mapping[str, int]
