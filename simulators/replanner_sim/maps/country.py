"""A road-like map of any size: towns of irregular blocks, country roads, and motorways."""

import math

import numpy as np

from replanner.roads.roadmap import RoadMap
from replanner.units import whole_ms

_TOWN = 24
"""Nodes along a town's side."""
_GATES = (6, 12, 18)
"""The rows and columns that are main streets and lead on to the next town."""
_MOTORWAY_EVERY = 4
_SIDE_STREET_KMH, _MAIN_STREET_KMH, _MOTORWAY_KMH = 25, 55, 105
_BLOCK_M = 110


def generate_country(node_count: int, seed: int) -> RoadMap:
    rng = np.random.default_rng(seed)
    side = _TOWN * max(1, round(math.sqrt(node_count) / _TOWN))
    number = np.arange(side * side, dtype=np.int32).reshape(side, side)
    line, along = np.indices((side, side - 1))
    is_main = np.isin(line % _TOWN, _GATES)
    is_motorway = line % (_TOWN * _MOTORWAY_EVERY) == _GATES[1]
    is_border = along % _TOWN == _TOWN - 1
    kmh = np.select([is_motorway, is_main], [_MOTORWAY_KMH, _MAIN_STREET_KMH], _SIDE_STREET_KMH)
    roads = []
    for nodes in (number, number.T):
        built = is_main | (~is_border & (rng.random(line.shape) < 0.66))
        built &= is_motorway | ~is_border | (rng.random(line.shape) < 0.6)
        length_m = _BLOCK_M * rng.uniform(0.5, 1.5, line.shape) * np.where(is_border, 12, 1)
        roads.append((nodes[:, :-1][built], nodes[:, 1:][built], (3600 * length_m / kmh)[built]))
    a, b, ms = (np.concatenate(column) for column in zip(*roads, strict=True))
    return RoadMap(
        format="generated",
        node_ids=np.arange(1, side * side + 1),
        tail=np.concatenate([a, b]),
        head=np.concatenate([b, a]),
        time_ms=whole_ms(np.concatenate([ms, ms])),
    )
