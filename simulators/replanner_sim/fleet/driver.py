"""One vehicle's motion along its route. It knows nothing of MQTT, and time is an argument."""

import math

import numpy as np

from replanner.roads.geometry import bearing_deg, distance_m
from replanner.units import Floats, Int64s
from replanner_daemon.client import Place, Position
from replanner_sim.maps.streets import Streets


class Driver:
    def __init__(self, streets: Streets, node: int, max_speed_kmh: float | None = None) -> None:
        self.blocked = False
        """The next road is closed, or there is no route."""
        self._streets, self._node = streets, node
        self._pace_s_per_m = 3.6 / (max_speed_kmh or math.inf)
        self._roads: Int64s = np.empty(0, np.int64)
        """From the one it is on to the last."""
        self._share = 0.0
        self._stretch = 1.0
        self._speed_kmh = 0.0
        self._has_route = False

    @property
    def node(self) -> int:
        """The one that it stands at, or will reach next."""
        if not len(self._roads):
            return self._node
        return int((self._streets.head if self._share else self._streets.tail)[self._roads[0]])

    @property
    def at_end(self) -> bool:
        return self._has_route and len(self._roads) == 1 and self._share == 1

    def follow(self, roads: Int64s) -> None:
        """Take a new route, unless it has driven past the turn. The daemon will see that."""
        here = np.flatnonzero(roads == self._roads[0]) if self._share else roads[:0]
        onward = np.flatnonzero(self._streets.tail[roads] == self.node)
        if len(here):
            self._roads = roads[here[0] :]
        elif len(onward):
            self._roads = np.concatenate([self._roads[: int(self._share > 0)], roads[onward[0] :]])
        elif self.blocked or not self._has_route:
            self._roads, self._share = roads, 0.0
        self._has_route = True

    def halt(self) -> None:
        self._roads, self._has_route = self._roads[:1], False

    def expect(self, travel_time_s: float) -> None:
        """Where it is not told the traffic, it drives so that the rest takes this long."""
        if len(self._roads):
            free_s = self._streets.free_s[self._roads]
            left_s = free_s.sum() - self._share * free_s[0]
            self._stretch = travel_time_s / left_s if left_s > 0 and travel_time_s > 0 else 1.0

    def drive(self, seconds: float, factors: Floats | None = None) -> None:
        """It drives off a road that has closed under it, and waits in front of any other."""
        self.blocked, self._speed_kmh = not self._has_route, 0.0
        while seconds > 0 and self._has_route and not self.at_end:
            if self._share in (0, 1):
                entering = int(self._share)
                if factors is not None and factors[self._roads[entering]] == math.inf:
                    self.blocked, self._speed_kmh = True, 0.0
                    return
                self._roads, self._share = self._roads[entering:], 0.0
            length_m, time_s = self._measure(int(self._roads[0]), factors)
            self._speed_kmh = 3.6 * length_m / time_s
            needed_s = (1 - self._share) * time_s
            self._share = 1.0 if seconds >= needed_s else self._share + seconds / time_s
            seconds -= needed_s

    def place(self) -> Place:
        """A fix where the map has coordinates. Otherwise the next node, or the last but one."""
        streets = self._streets
        if streets.map.lat is None or not self._share or self.at_end:
            early = len(self._roads) == 1 and self._has_route and not self.at_end
            node = streets.tail[self._roads[0]] if early else self.node
            return Place(node=streets.map.node_ids[node].item())
        lat, lon = streets.shape(int(self._roads[0]))
        along_m = np.concatenate([[0], np.cumsum(distance_m(lat[:-1], lon[:-1], lat[1:], lon[1:]))])
        at_m = self._share * along_m[-1]
        end = max(int(np.searchsorted(along_m, at_m)), 1)
        heading = float(bearing_deg(lat[end - 1], lon[end - 1], lat[end], lon[end]))
        return Position(
            lat=float(np.interp(at_m, along_m, lat)),
            lon=float(np.interp(at_m, along_m, lon)),
            heading=heading if along_m[-1] else None,
            speed_kmh=self._speed_kmh,
        )

    def _measure(self, road: int, factors: Floats | None) -> tuple[float, float]:
        streets, lengths_m = self._streets, self._streets.map.length_m
        length_m = 0.0 if lengths_m is None else float(lengths_m[streets.segment[road]])
        factor = self._stretch if factors is None else float(factors[road])
        time_s = float(streets.free_s[road]) * (1.0 if factor == math.inf else factor)
        return length_m, max(time_s, length_m * self._pace_s_per_m)
