"""The ways to name a place or a road."""

import math
from dataclasses import dataclass

from replanner.errors import InputError

MapId = int | str


@dataclass(frozen=True, slots=True)
class Node:
    """A node, by the map's own id."""

    id: MapId


@dataclass(frozen=True, slots=True)
class Edge:
    """A SUMO edge. A trip starts at its beginning and ends at its end."""

    id: str


@dataclass(frozen=True, slots=True)
class Point:
    """A coordinate, with the direction of travel in degrees clockwise from north if it is known."""

    lat: float
    lon: float
    heading: float | None = None

    def __post_init__(self) -> None:
        if not -90 <= self.lat <= 90:
            swapped = abs(self.lat) <= 180 and abs(self.lon) <= 90
            hint = "; latitude and longitude look swapped" if swapped else ""
            raise InputError("bad_place", f"lat {self.lat} is not between -90 and 90{hint}")
        if not -180 <= self.lon <= 180:
            raise InputError("bad_place", f"lon {self.lon} is not between -180 and 180")
        if self.heading is not None and not (
            math.isfinite(self.heading) and 0 <= self.heading <= 360
        ):
            raise InputError("bad_place", f"heading {self.heading} is not between 0 and 360")


@dataclass(frozen=True, slots=True)
class Way:
    """An OpenStreetMap way, in all its directions."""

    id: int


Place = Node | Edge | Point
