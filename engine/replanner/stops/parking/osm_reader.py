"""Takes the car parks and the ways open to walkers from an OpenStreetMap file."""

import re
from array import array
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import osmium
from osmium.filter import KeyFilter, TagFilter

from replanner.errors import MapError
from replanner.formats.maps.osm.extract import objects, unpacked
from replanner.stops.parking.car_parks import CarPark, access_of
from replanner.stops.parking.footways import Lines

_NOT_FOR_WALKERS = {
    *("motorway", "motorway_link", "busway", "bus_guideway", "raceway", "via_ferrata"),
    *("construction", "proposed", "planned", "abandoned", "razed", "no"),
}
_CLOSED = ("no", "private", "use_sidepath", "military")

_Outline = list[tuple[int, float, float]]
"""Node id, lat and lon."""


def read_osm(path: Path, max_bytes: int) -> tuple[list[CarPark], Lines]:
    """A car park is named `n`, `w` or `r` and the id of its node, way or relation."""
    with unpacked(path, max_bytes) as file:
        try:
            return _read(file)
        except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
            message = f"{path} is not valid OpenStreetMap data, or is cut short: {error}"
            raise MapError(message) from error


def is_walkable(tags: Mapping[str, str]) -> bool:
    if "highway" not in tags:
        return False
    if "foot" in tags:
        return tags["foot"] not in _CLOSED
    barred = tags.get("access") in _CLOSED or tags.get("motorroad") == "yes"
    return not barred and tags["highway"] not in _NOT_FOR_WALKERS


def _read(file: Any) -> tuple[list[CarPark], Lines]:
    parking = TagFilter(("amenity", "parking"))
    locations = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
    locations.ignore_errors()
    found: dict[str, tuple[dict[str, str], _Outline]] = {}
    for node in objects(file, osmium.osm.NODE, locations, parking):
        if node.location.valid():
            found[f"n{node.id}"] = dict(node.tags), [(node.id, node.lat, node.lon)]
    rings: dict[int, _Outline] = {}
    for relation in objects(file, osmium.osm.RELATION, parking):
        outline: _Outline = []
        found[f"r{relation.id}"] = dict(relation.tags), outline
        rings |= {m.ref: outline for m in relation.members if m.type == "w" and m.role != "inner"}
    if rings:
        for way in objects(file, osmium.osm.WAY, osmium.filter.IdFilter(rings), locations):
            rings[way.id] += _outline(way)

    ids, lat, lon, joined = array("q"), array("d"), array("d"), array("b")
    for way in objects(file, osmium.osm.WAY, KeyFilter("highway", "amenity"), locations):
        if way.tags.get("amenity") == "parking":
            found[f"w{way.id}"] = dict(way.tags), _outline(way)
        if is_walkable(way.tags):
            follows = False
            for node in way.nodes:
                if known := node.location.valid():
                    ids.append(node.ref)
                    lat.append(node.lat)
                    lon.append(node.lon)
                    joined.append(follows)
                follows = known
    _, first, point = np.unique(ids, return_index=True, return_inverse=True)
    ends = np.flatnonzero(joined)
    lines = Lines(np.array(lat)[first], np.array(lon)[first], point[ends - 1], point[ends])
    lots = [_car_park(lot, *found[lot]) for lot in sorted(found) if found[lot][1]]
    return lots, lines


def _outline(way: Any) -> _Outline:
    return [(node.ref, node.lat, node.lon) for node in way.nodes if node.location.valid()]


def _car_park(lot: str, tags: Mapping[str, str], outline: _Outline) -> CarPark:
    """An area stands at the mean of its corners."""
    lat, lon = np.mean([corner[1:] for corner in dict.fromkeys(outline)], axis=0).round(7).tolist()
    modes = ("motorcar", "motor_vehicle", "vehicle", "access")
    access = access_of(next((tags[mode] for mode in modes if mode in tags), ""))
    capacity = re.fullmatch(r"~?\s*([0-9]{1,6})", tags.get("capacity", "").strip())
    fee = None if tags.get("fee", "unknown") == "unknown" else tags["fee"] != "no"
    spaces = int(capacity[1]) if capacity else None
    return CarPark(lot, lat, lon, tags.get("name", ""), access, spaces, fee)
