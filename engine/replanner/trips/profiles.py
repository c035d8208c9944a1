"""What kind of vehicle it is and what it avoids, and the roads that this leaves it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from replanner.errors import InputError
from replanner.jit import kernel
from replanner.roads.areas import segments_in
from replanner.roads.network import Network
from replanner.roads.places import Point
from replanner.roads.roadmap import Feature, VehicleClass
from replanner.search.costs import DRIVER, suits
from replanner.units import Bools, Int32s, Int64s, Records

VehicleType = Literal["car", "van", "truck", "bus"]
_MOST_CORNERS = 2000


@dataclass(frozen=True, slots=True)
class Vehicle:
    """A size that is not given is taken to pass every limit."""

    type: VehicleType = "car"
    height_m: float | None = None
    width_m: float | None = None
    weight_t: float | None = None
    max_speed_kmh: float | None = None

    def __post_init__(self) -> None:
        if self.type.upper() not in VehicleClass.__members__:
            message = f"vehicle type {self.type!r} is none of car, van, truck and bus"
            raise InputError("bad_value", message)
        for name in ("height_m", "width_m", "weight_t", "max_speed_kmh"):
            value = getattr(self, name)
            if value is not None and not 0.001 <= value <= 1e6:
                raise InputError("bad_value", f"{name} must be a positive number, not {value:g}")


@dataclass(frozen=True, slots=True)
class Avoid:
    """Roads that a route never uses. A polygon bans every segment that is at all inside it."""

    tolls: bool = False
    motorways: bool = False
    ferries: bool = False
    polygons: Sequence[Sequence[Point]] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "polygons", tuple(tuple(ring) for ring in self.polygons))
        if any(len(ring) < 3 for ring in self.polygons):
            raise InputError("bad_value", "a polygon to avoid needs at least 3 corners")
        if sum(len(ring) for ring in self.polygons) > _MOST_CORNERS:
            message = f"the polygons to avoid may have {_MOST_CORNERS} corners in all"
            raise InputError("bad_value", message)


class Profile(NamedTuple):
    driver: Records
    """One `DRIVER` record, whose range of bans is not set."""
    bans: Int32s
    suited_kinds: Bools
    vehicle_class: int
    restricted: bool


class Profiles:
    def __init__(self, network: Network) -> None:
        self._network = network
        self.get = lru_cache(maxsize=256)(self._build)

    def may_drive(self, profile: Profile, arcs: Int64s) -> Bools:
        allowed: Bools = profile.suited_kinds[self._network.graph.kind[arcs]]
        if len(profile.bans):
            allowed &= profile.bans[np.searchsorted(profile.bans, arcs) % len(profile.bans)] != arcs
        return allowed

    def _build(self, vehicle: Vehicle, avoid: Avoid) -> Profile:
        network = self._network
        driver = np.zeros(1, DRIVER)
        driver["vehicle_class"] = vehicle_class = int(VehicleClass[vehicle.type.upper()])
        driver["avoided_features"] = (
            avoid.tolls * Feature.TOLL
            + avoid.motorways * Feature.MOTORWAY
            + avoid.ferries * Feature.FERRY
        )
        for name in ("height_m", "width_m", "weight_t"):
            driver[name] = getattr(vehicle, name) or 0
        if vehicle.max_speed_kmh is not None and network.roads.length_m is None:
            raise InputError("bad_value", "max_speed_kmh needs road lengths, which this map lacks")
        driver["pace_ms_per_m"] = 3600 / (vehicle.max_speed_kmh or math.inf)
        bans = np.empty(0, np.int32)
        if avoid.polygons:
            inside = np.concatenate([segments_in(network, ring) for ring in avoid.polygons])
            bans = np.unique(network.arcs_of(inside)[0]).astype(np.int32)
        suited = _suited(network.graph.kinds, driver)
        driver["restricted"] = restricted = len(bans) > 0 or not suited.all()
        return Profile(driver, bans, suited, vehicle_class, restricted)


@kernel
def _suited(kinds: Records, driver: Records) -> Bools:
    suited = np.empty(len(kinds), np.bool_)
    for i in range(len(kinds)):
        suited[i] = suits(kinds[i], driver[0])
    return suited
