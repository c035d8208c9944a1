"""A grid of streets whose true times are known, and drives through it."""

from datetime import UTC, datetime
from itertools import pairwise

import numpy as np

from replanner import Node, Planner, Settings, Trace, load_map
from tests.osm_maps import OsmMap, lat_lon

SIZE, BLOCK_M, BLOCK_S = 6, 250, 30
"""By `driving="limits"`."""
MONDAY, HOUR = datetime(2026, 3, 2, tzinfo=UTC).timestamp(), 3600
ROWS = [[1 + x + SIZE * y for x in range(SIZE)] for y in range(SIZE)]
COLUMNS = [list(nodes) for nodes in zip(*ROWS, strict=True)]
PLACES = {ROWS[y][x]: (BLOCK_M * x, BLOCK_M * y) for y in range(SIZE) for x in range(SIZE)}
SLOW = ROWS[2][2], ROWS[2][3]


def write_town(path, remapped=False):
    """Each street sticks out at both ends. Remapped, it has other numbers and one more street."""
    osm = OsmMap(PLACES)
    for way, nodes in enumerate(ROWS + COLUMNS, 100):
        (x, y), (far_x, far_y) = PLACES[nodes[0]], PLACES[nodes[-1]]
        east, north = 100 * (x != far_x), 100 * (y != far_y)
        ends = {10 * way: (x - east, y - north), 10 * way + 1: (far_x + east, far_y + north)}
        osm.places |= ends
        nodes = [10 * way, *nodes, 10 * way + 1]
        if way == 102:
            osm.places[99] = 2.5 * BLOCK_M, 2 * BLOCK_M
            nodes.insert(nodes.index(SLOW[1]), 99)
        osm.way(way, nodes, "maxspeed=30")
    if remapped:
        osm.places[0] = 2.5 * BLOCK_M, 2.3 * BLOCK_M
        osm.way(1, [0, 99], "maxspeed=30")
    return osm.write(path)


def load_town(folder, remapped=False):
    return load_map(write_town(folder / f"town{remapped:d}.osm", remapped), driving="limits")


def true_s(road, moment):
    """One block is always slow eastward, and all are from 08:00 to 09:00."""
    return BLOCK_S * (3 if road == SLOW else 1) * (1.5 if moment // HOUR % 24 == 8 else 1)


def drive(nodes, departs, rng, halts=None, seconds=true_s):
    """Times, lats and lons, 5 s apart. `halts` has the seconds stood 60 m before some nodes."""
    times, places = [departs], [PLACES[nodes[0]]]
    for a, b in pairwise(nodes):
        whole_s = seconds((a, b), departs) * rng.uniform(0.85, 1.15)
        halt = np.array(PLACES[a]) * 0.24 + np.array(PLACES[b]) * 0.76
        times += list(
            times[-1] + np.cumsum([0.76 * whole_s, (halts or {}).get(b, 0), 0.24 * whole_s])
        )
        places += [halt, halt, PLACES[b]]
    fixed = np.append(np.arange(times[0], times[-1], 5), times[-1])
    east, north = (
        np.interp(fixed, times, own) + rng.normal(0, 3, len(fixed))
        for own in zip(*places, strict=True)
    )
    return fixed, *lat_lon(east, north)


def trace(nodes, departs, rng, **options):
    times, lat, lon = drive(nodes, departs, rng, **options)
    return Trace(lat, lon, times)


def fleet(rng, hours=(3, 8, 13), each=4):
    """Along every row but the last, both ways."""
    return [
        trace(row[::way], MONDAY + hour * HOUR + rng.integers(2400), rng)
        for hour in hours
        for row in ROWS[:-1]
        for way in (1, -1) * each
    ]


def promised_s(network, typical, a, b, moment):
    planner = Planner(network, Settings(timezone="UTC"), typical=typical)
    planner.request("van", Node(a), Node(b), now=moment)
    return planner.settle(moment)[-1].travel_time_s


def typical_s(network, typical, road, moment):
    """Of the block between two junctions, though a route might go round it."""
    ids, roads = network.roads.node_ids, network.roads
    nodes = [road[0], 99, road[1]] if set(road) == set(SLOW) else road
    slot, total_ms = typical.slot_of_minute[int(moment - MONDAY) // 60 % 10_080], 0
    for a, b in pairwise(nodes):
        (segment,) = np.flatnonzero((ids[roads.tail] == a) & (ids[roads.head] == b))
        profile, scale_ms = typical.roads[network.copies.piece[segment]]
        total_ms += scale_ms * typical.factors[slot, profile]
    return total_ms / 1000
