"""One SUMO vehicle: how far it has come, what it is still free to choose, and its new routes.

A route is cut into *legs* at its stops and via edges, and only the present leg is ever replaced.
Places on a route are indices into it. SUMO keeps the edges already driven when a route changes.
"""

from collections.abc import Sequence
from contextlib import suppress

from replanner.messages.vehicles import VehicleType
from replanner_sim.sumo.edge_times import Turn
from replanner_sim.sumo.roads import Roads
from replanner_sim.sumo.session import Sumo

REACTION_S = 5.0
LANE_CHANGE_M = 80.0
"""Nearer to a junction than this and the reaction time, a driver keeps to the turn it planned."""


class SumoVehicle:
    def __init__(self, sumo: Sumo, roads: Roads, name: str, type: VehicleType) -> None:
        self.name, self.type = name, type
        self.route: tuple[str, ...] = ()
        self.index = self.fixed = 0
        """The edge that it is on or has just left for a junction, and the last it has to take."""
        self.next_turn: list[Turn] = []
        """The one off the edge at `index`, if the planner knows that."""
        self.has_stops = False
        self._sumo, self._roads = sumo, roads
        self._route_id = ""
        self._after_legs: list[int] = []
        """For each leg, how many edges follow it. Replacing an earlier leg leaves that as it is."""
        self._read_route()

    @property
    def has_legs(self) -> bool:
        return bool(self._after_legs)

    @property
    def leg_end(self) -> int:
        if not self._after_legs:
            return len(self.route) - 1
        ends = (len(self.route) - 1 - after for after in self._after_legs)
        return next((end for end in ends if end > self.fixed), len(self.route) - 1)

    def turns(self, begin: int, end: int) -> list[Turn]:
        """Off the edges between these places, if the planner knows them."""
        route, number = self.route, self._roads.number
        return [
            (number[route[i]], route[i + 1] if i + 1 < len(route) else None)
            for i in range(begin, end)
            if route[i] in number
        ]

    def advance(self) -> list[Turn]:
        """Catch up with SUMO, and return the turns that it has taken since the last time."""
        vehicle, before = self._sumo.vehicle, self.index
        if vehicle.getRouteID(self.name) == self._route_id:
            self.index = vehicle.getRouteIndex(self.name)
            if self.index == before:
                return []
            self.next_turn = self.turns(self.index, self.index + 1)
        else:
            self._read_route()
        return self.turns(before, self.index)

    def look_ahead(self, closed: set[str]) -> None:
        """Move `fixed` to the first edge at whose end the driver can still choose."""
        vehicle, route, length_m = self._sumo.vehicle, self.route, self._roads.length_m
        if self.fixed == len(route) - 1 and not closed:
            return
        fixed, ahead_m = self.index, 0.0
        if vehicle.getRoadID(self.name) != route[fixed]:  # In a junction, or being teleported.
            fixed = min(fixed + 1, len(route) - 1)
        else:
            ahead_m = -vehicle.getLanePosition(self.name)
        ahead_m += length_m.get(route[fixed], 0.0)
        needed_m = LANE_CHANGE_M + REACTION_S * vehicle.getSpeed(self.name)
        while (
            (ahead_m < needed_m or fixed < self.fixed)
            and fixed + 1 < len(route)
            and route[fixed + 1] not in closed
        ):
            fixed += 1
            ahead_m += length_m.get(route[fixed], 0.0)
        self.fixed = fixed

    def is_let_through(self, closed: set[str]) -> bool:
        """Whether closures lie ahead, and all of them make an exception for its class."""
        ahead = closed.intersection(self.route[self.index + 1 :])
        name = self._sumo.vehicle.getVehicleClass(self.name)
        return bool(ahead) and all(self._roads.admits(edge, name) for edge in ahead)

    def take(self, edges: Sequence[str]) -> bool:
        """Drive the present leg by these edges. False if it is too late, or SUMO does not agree."""
        route = splice(self.route, self.fixed, self.leg_end, edges)
        if route is None or route == self.route:
            return route is not None
        vehicle, old = self._sumo.vehicle, self.route
        was_valid = vehicle.isRouteValid(self.name)
        try:
            vehicle.setRoute(self.name, route[self.index :])
        except self._sumo.TraCIException:
            return False
        # Where route errors are ignored, SUMO accepts any edges at all.
        taken = not was_valid or bool(vehicle.isRouteValid(self.name))
        if not taken:
            vehicle.setRoute(self.name, old[self.index :])
        ahead = self.fixed - self.index
        self._read_route()
        self.fixed += ahead
        return taken

    def _read_route(self) -> None:
        vehicle, name = self._sumo.vehicle, self.name
        self._route_id, self.route = vehicle.getRouteID(name), tuple(vehicle.getRoute(name))
        self.index = self.fixed = vehicle.getRouteIndex(name)
        self.next_turn = self.turns(self.index, self.index + 1)
        stops = [(s.lane.rpartition("_")[0], s.endPos) for s in vehicle.getStops(name)]
        vias = [(edge, 0.0) for edge in vehicle.getVia(name)]
        self.has_stops = bool(stops)
        ends = {*_places(self.route, self.index, stops), *_places(self.route, self.index, vias)}
        self._after_legs = [len(self.route) - 1 - end for end in sorted(ends)]


def splice(
    route: Sequence[str], fixed: int, leg_end: int, edges: Sequence[str]
) -> tuple[str, ...] | None:
    """`route` with `edges` from `fixed` to `leg_end`; None if the vehicle is past their turn."""
    if route[fixed] not in edges or edges[-1] != route[leg_end]:
        return None
    return (*route[:fixed], *edges[edges.index(route[fixed]) :], *route[leg_end + 1 :])


def _places(route: Sequence[str], index: int, points: list[tuple[str, float]]) -> list[int]:
    """Where the route passes each point in turn. A point is an edge and a distance along it."""
    places, last_m = [], 0.0
    for edge, along_m in points:
        is_behind = edge == route[index] and along_m < last_m
        with suppress(ValueError):  # A via edge that has been passed.
            index, last_m = route.index(edge, index + is_behind), along_m
            places.append(index)
    return places
