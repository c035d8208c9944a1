"""The uniform structured lattice of Shapiro, Waxman and Nir: blocks of streets within blocks."""

import numpy as np

from replanner.roads.roadmap import RoadMap

_BLOCK_M = 100.0
_BLOCK_MS = 10_000
_DEGREES_A_BLOCK = _BLOCK_M / 111_194.93


def structured_lattice(density: int, levels: int) -> RoadMap:
    """A square of `density ** levels` blocks a side, with nodes numbered from 1, row by row.

    Every `density ** (levels - 1)`th street is on level 1, every `density ** (levels - 2)`th of the
    others on level 2, and so on. All blocks take the same time, so only the levels differ.
    """
    side = density**levels + 1
    street_level = np.full(side, levels, np.uint8)
    for level in range(levels - 1, 0, -1):
        street_level[:: density ** (levels - level)] = level
    number = np.arange(side * side, dtype=np.int32).reshape(side, side)
    a = np.concatenate([number[:, :-1].ravel(), number.T[:, :-1].ravel()])
    b = np.concatenate([number[:, 1:].ravel(), number.T[:, 1:].ravel()])
    row, column = np.divmod(number.ravel(), side)
    return RoadMap(
        format="lattice",
        node_ids=np.arange(1, side * side + 1),
        lat=row * _DEGREES_A_BLOCK,
        lon=column * _DEGREES_A_BLOCK,
        tail=np.concatenate([a, b]),
        head=np.concatenate([b, a]),
        time_ms=np.full(2 * len(a), _BLOCK_MS),
        length_m=np.full(2 * len(a), _BLOCK_M),
        level=np.tile(np.repeat(street_level, side - 1), 4),
    )
