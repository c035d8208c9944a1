"""Bollards, gates and height restrictors."""

from itertools import product

import numpy as np

from replanner.formats.maps.osm.access import Tags, barrier_access
from replanner.formats.maps.osm.junctions import Junctions
from replanner.formats.maps.osm.ways import limits
from replanner.roads.roadmap import ALL_CLASSES


def apply_barriers(barriers: dict[int, Tags], junctions: Junctions) -> None:
    """Ban driving through those that block, and narrow in place the segments beside the others.

    A vehicle may drive up to any barrier from either side, and turn round there.
    """
    roads = junctions.roads
    for osm_id, tags in barriers.items():
        node = junctions.node(osm_id)
        if node is None:
            continue
        allowed, local = barrier_access(tags)
        into, out = junctions.into[node], junctions.out[node]
        for before, after in product(into, out):
            if not junctions.turns_round(before, after):
                junctions.ban((before, after), ALL_CLASSES & ~allowed)

        beside = into + out
        junctions.local[beside] |= junctions.allowed[beside] & np.uint8(local)
        arrays = roads.max_height_m, roads.max_width_m, roads.max_weight_t
        for array, limit in zip(arrays, limits(tags), strict=True):
            if array is not None:
                array[beside] = np.minimum(array[beside], limit)
