"""Reads OpenStreetMap PBF and XML."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from replanner.formats.maps.arrays import ban_arrays
from replanner.formats.maps.options import ReadOptions
from replanner.formats.maps.osm.barriers import apply_barriers
from replanner.formats.maps.osm.extract import read_extract
from replanner.formats.maps.osm.junctions import Junctions
from replanner.formats.maps.osm.restrictions import apply_restrictions
from replanner.formats.maps.osm.segments import cut_ways
from replanner.roads.roadmap import RoadMap


def read(path: Path, options: ReadOptions) -> RoadMap:
    extract, places = read_extract(path, options.max_bytes)
    roads = cut_ways(extract, places)
    junctions = Junctions(roads)
    # Barriers come first, because a vehicle that they stop may turn round.
    apply_barriers(extract.barriers, junctions)
    apply_restrictions(extract, junctions)
    first_banned, banned_segments, banned_classes = ban_arrays(junctions.bans)
    soft = [run in junctions.soft for run in junctions.bans]
    return replace(
        roads,
        first_banned=first_banned,
        banned_segments=banned_segments,
        banned_classes=banned_classes,
        ban_is_soft=np.array(soft) if any(soft) else None,
        left_out=dict((+extract.left_out).most_common()),
    )
