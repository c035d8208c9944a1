"""Vehicles that keep to a schedule on a drawn map, and send noisy fixes to a planner."""

import math

import numpy as np

from replanner import Node, Planner, Point, Route, Settings, load_map
from tests.osm_maps import OsmMap, lat_lon

START = 1_800_000_000.0
MAIN, BYPASS = [1, 2, 3, 4, 5], [1, 2, 6, 7, 4, 5]
_STRAIGHT_ON, _RIGHT = [(0, 0), (1200, 0), (1600, 0)], [(0, 0), (1200, 0), (1200, -400)]


def street_map(folder, block_m=None):
    """Everyone drives 10 m/s. From 1 to 5 takes 160 s, or 200 s by the bypass.

        6 - - - 7
    1 - 2 - 3 - 4 - 5     2 is at 400 m, and 4 at 1200 m.
                8
    """
    places = {1: (0, 0), 2: (400, 0), 3: (800, 0), 4: (1200, 0), 5: (1600, 0), 8: (1200, -400)}
    osm = OsmMap(places | {6: (400, 200), 7: (1200, 200)})
    for way, nodes in enumerate([[1, 2], [2, 3, 4], [4, 5], [2, 6, 7, 4], [4, 8]], 1):
        osm.way(way, nodes, "maxspeed=36")
    if block_m:  # Side streets cut 2 to 4 into short links.
        junctions = {1000 + x: (x, 0) for x in range(400 + block_m, 1200, block_m)}
        del osm.places[3]
        osm.places |= junctions | {node + 1000: (x, -60) for node, (x, _) in junctions.items()}
        osm.way(2, [2, *junctions, 4], "maxspeed=36")
        for node in junctions:
            osm.way(node, [node, node + 1000])
    return osm.write(folder / "street.osm")


def free():
    return [(0, 0), (160, 1600)]


def waits(at_m, seconds):
    """A schedule is a list of seconds since setting off, each with the metres driven by then."""
    return [(0, 0), (at_m / 10, at_m), (at_m / 10 + seconds, at_m), (160 + seconds, 1600)]


def crawls(m_per_s):
    """From 2 to 4."""
    return [(0, 0), (40, 400), (40 + 800 / m_per_s, 1200), (80 + 800 / m_per_s, 1600)]


def fixes_of(schedule, departs, every_s=5, noise_m=5.0, seed=0, turns_right=False):
    """By second: lat and lon, with an error that drifts."""
    rng, kept = np.random.default_rng(seed), math.exp(-every_s / 30)
    corners, error = np.array(_RIGHT if turns_right else _STRAIGHT_ON), rng.normal(0, noise_m, 2)
    seconds, metres = np.array(schedule, float).T
    found = {}
    for second in range(0, int(seconds[-1]) + 1, every_s):
        along_m = np.interp(second, seconds, metres)
        error = kept * error + math.sqrt(1 - kept**2) * rng.normal(0, noise_m, 2)
        place = [np.interp(along_m, [0, 1200, 1600], axis) for axis in corners.T]
        found[departs + second] = lat_lon(*(place + error))
    return found


class Street:
    def __init__(self, network, typical=None, **settings):
        self.planner = Planner(network, Settings(probes=True, **settings), typical=typical)
        self.second, self.routes, self._fixes = 0, [], {}

    @classmethod
    def drawn_in(cls, folder):
        return cls(load_map(street_map(folder), driving="limits"))

    @property
    def now(self):
        return START + self.second

    def send(self, schedule, after_s=0, name=None, **options):
        options.setdefault("seed", len(self._fixes))
        name = name or f"probe-{len(self._fixes)}"
        self._fixes[name] = fixes_of(schedule, self.second + after_s, **options)

    def run(self, seconds):
        for _ in range(seconds):
            for name, fixes in self._fixes.items():
                if place := fixes.get(self.second):
                    self.planner.position(name, Point(*place), now=self.now, time=self.now)
            self.routes += [a for a in self.planner.settle(self.now) if isinstance(a, Route)]
            self.second += 1

    def route(self, origin=1, destination=5):
        ends = (Node(end) if isinstance(end, int) else end for end in (origin, destination))
        self.planner.request("asker", *ends, now=self.now)
        answers = self.planner.settle(self.now)
        self.planner.forget("asker")
        return [a for a in answers if isinstance(a, Route) and a.vehicle_id == "asker"][-1]

    def main_s(self):
        """The time from 2 to 4 for a vehicle that is already on its way."""
        return self.route(Point(*lat_lon(401, 0), 90), Point(*lat_lon(1199, 0))).travel_time_s

    def worst_s(self, seconds):
        """The longest that 1 to 5 is said to take meanwhile."""
        worst_s = 0
        for _ in range(seconds // 10):
            self.run(10)
            worst_s = max(worst_s, self.route().travel_time_s)
        return worst_s
