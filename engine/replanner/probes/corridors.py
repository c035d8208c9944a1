"""Joins links that run straight on into one another, since a queue does not end at a junction."""

from typing import NamedTuple

import numpy as np

from replanner.matching.workspace import NONE
from replanner.probes.visits import ProbeRoads
from replanner.roads.network import Network
from replanner.units import Floats, Int32s, spread

_STRAIGHT_DEG = 40.0


class Corridors(NamedTuple):
    onward: Int32s
    """Two rows with a link or `NONE` for each link: the one ahead, and the one behind."""
    length_m: Floats


def find_corridors(network: Network, roads: ProbeRoads) -> Corridors:
    pieces, segments, last, lookup = (
        roads.pieces,
        roads.segments,
        roads.last_segment,
        network.lookup,
    )
    heads = segments["head"][last]
    rows, link = spread(lookup.first_out[heads], lookup.first_out[heads + 1])
    onto = lookup.out_segment[rows]
    turn = segments["first_bearing"][onto] - segments["last_bearing"][last[link]]
    angle = np.abs((turn + 180) % 360 - 180)
    straight = np.flatnonzero(angle < _STRAIGHT_DEG)
    straight = straight[np.argsort(-angle[straight], kind="stable")]  # The last one counts.
    link, ahead = link[straight], pieces["link"][network.copies.piece[onto[straight]]]
    onward = np.full((2, len(last)), NONE, np.int32)
    onward[0, link], onward[1, ahead] = ahead, link
    length_m = np.bincount(pieces["link"], segments["length_m"][pieces["segment"]])
    return Corridors(onward, length_m.astype(np.float64))
