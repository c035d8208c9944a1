"""Names links by the map's own ids, and finds them again on this or another extract."""

from typing import NamedTuple

import numpy as np
from msgspec import Struct

from replanner.formats.learned.groups import Links
from replanner.units import Bools, Floats, Int64s, spread


class RoadIds(Struct, omit_defaults=True):
    """Links as columns."""

    nodes: list[int | str]
    """All nodes of the first link, then those of the second, and so on."""
    segments: list[int]
    """How many each link has."""
    estimate_ms: list[int]
    """The map's time for each link."""
    parallel: list[int] = []
    """For each segment, which of those between its two nodes it is. Empty if all are the first."""

    def __post_init__(self) -> None:
        count = sum(self.segments)
        if (
            min(self.segments + self.estimate_ms, default=1) < 1
            or len(self.nodes) != count + len(self.segments)
            or len(self.estimate_ms) != len(self.segments)
            or len(self.parallel) not in (0, count)
        ):
            raise ValueError("the columns of the roads do not fit each other")


class Overlaps(NamedTuple):
    """A row for each named link and link of the network that have segments in common."""

    row: Int64s
    link: Int64s
    estimate_s: Floats
    """Of those segments, on the network."""
    is_whole: Bools
    """For each named link, whether the network has all its segments."""


def road_ids(links: Links, chosen: Int64s) -> RoadIds:
    network, roads = links.network, links.network.roads
    pieces, _ = spread(links.first[chosen], links.first[chosen + 1])
    segments, counts = network.graph.pieces["segment"][pieces], np.diff(links.first)[chosen]
    ends = counts.cumsum()
    nodes = np.insert(roads.tail[segments], ends, roads.head[segments[ends - 1]])
    parallel = network.lookup.parallel_numbers()[segments]
    return RoadIds(
        roads.node_ids[nodes].tolist(),
        counts.tolist(),
        np.rint(1000 * links.estimate_s[chosen]).astype(np.int64).tolist(),
        parallel.tolist() if parallel.any() else [],
    )


def overlaps(links: Links, ids: RoadIds) -> Overlaps:
    lookup, counts = links.network.lookup, np.array(ids.segments, np.int64)
    row = np.repeat(np.arange(len(counts)), counts)
    nodes, places = lookup.nodes(ids.nodes), np.arange(len(row)) + row
    segments, named = lookup.between(nodes[places], nodes[places + 1])
    parallel = np.array(ids.parallel)[named] if ids.parallel else 0
    link = links.of_segments(segments)
    is_it = (lookup.parallel_numbers()[segments] == parallel) & (link >= 0)
    row = row[named[is_it]]
    pairs, pair = np.unique(row * links.count + link[is_it], return_inverse=True)
    estimate_s = np.bincount(pair, links.network.roads.time_ms[segments[is_it]]) / 1000
    is_whole = np.bincount(row, minlength=len(counts)) == counts
    return Overlaps(pairs // links.count, pairs % links.count, estimate_s, is_whole)
