"""Following a vehicle by the positions it reports: on along its route, off it, or there."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from replanner.fleet.costing import forget_bound, path_cost
from replanner.fleet.ends import End, Ends, Origin
from replanner.fleet.profiles import Profiles
from replanner.fleet.table import NO_FLOOR, Table, Trips
from replanner.fleet.trip import Trip
from replanner.jit import inline, kernel, signed
from replanner.roads.geometry import bearing_deg, distance_m
from replanner.roads.network import Network
from replanner.roads.places import Edge, Node, Place, Point
from replanner.roads.shapes import WRONG_WAY_M, Fix, Shapes, as_fix, fit, line
from replanner.roads.snapping import AT_NODE_M
from replanner.search.costs import Costs, arc_cost
from replanner.search.states import NO_ARC
from replanner.units import INFINITY, Int32s, Records, UInt32s

ON_ROUTE_M = 25.0
"""A fix that fits the route this well is on it."""
OFF_ROUTE_M = 50.0
"""One that fits it worse than this is off it, if another road fits. In between, it takes two."""
CLEARLY_BETTER_M = 15.0
"""By how much another road has to fit better."""
LAG_M = 30.0
"""A fix this far back along the route is noise. One farther back corrects an earlier match."""
ARRIVAL_M = 15.0
REACTION_S = 3.0
"""A moving vehicle is not asked for a turn that it reaches sooner than this."""
STANDING_M_PER_S = 2.0
_STRAIGHT_DEG = 35.0
_LOOK_M = 1000.0
"""How far to look back, and beyond a good fit."""
_JUMP_CHARGE, _MOST_JUMP_CHARGE_M = 0.05, 12.0
"""Where a route passes a fix twice, as in a hairpin, the nearer pass is the likelier."""
_LIVE_SPEED = -1.0
_FASTEST = 55.0
"""In metres a second. A higher speed is a fault of the data."""


class Move(Enum):
    STAYED = auto()
    ADVANCED = auto()
    LEFT = auto()
    ARRIVED = auto()


class _Match(NamedTuple):
    """The vehicle is `share` along the route's arc at `place`; with 0, at that arc's tail."""

    place: int
    share: float


class Tracker:
    def __init__(self, network: Network, table: Table, ends: Ends, profiles: Profiles) -> None:
        self._network, self._table, self._ends, self._profiles = network, table, ends, profiles

    def follow(self, costs: Costs, trip: Trip, place: Place, speed_kmh: float | None) -> Move:
        """Raises `InputError`, and changes nothing, for a place that is not on the map."""
        self.tighten(trip)
        if isinstance(place, Point):
            return self._follow_fix(costs, trip, place, speed_kmh)
        match = self._match_exactly(trip, place) if self._has_route(trip) else None
        if match is None:
            origin = self._ends.origin(place, trip.profile)
            return self.start_from(trip, self._with_history(trip, origin))
        return self._advance(costs, trip, match, 0.0, 0.0)

    def start_from(self, trip: Trip, origin: Origin) -> Move:
        """Give up the route, if there is one, for a new origin."""
        if self._ends.coincide(origin.starts, trip.goals):
            return Move.ARRIVED
        table = self._table
        held = origin.held and self._short_of_goals(origin.held, trip.goals)
        _, arc, share = origin.starts[0]
        if held and arc != NO_ARC:
            held = [] if any(goal.arc == arc for goal in trip.goals) else [arc, *held]
        table.set_starts(trip.slot, origin.starts)
        table.set_route(trip.slot, np.array(held, np.int32))
        _set_out(table.trips, trip.slot, len(held), arc != NO_ARC, share)
        trip.doubtful_fix = trip.tracked = False
        return Move.LEFT

    def loosen(self, trip: Trip) -> bool:
        """Drop a commitment that may be what keeps a trip from a route. False with none left.

        The second, to the way that it came, is dropped only until `tighten`, and never for the
        sake of a limit.
        """
        record, vertices = self._table.trips.trip[trip.slot], self._starts(trip)["vertex"]
        if not record["held"]:
            freer = self._network.copies.restart_vertex[vertices]
            if (freer == vertices).all() or (trip.wish is not None and trip.wish.least):
                return False
            trip.strict_starts, vertices[:] = trip.strict_starts or vertices.tolist(), freer
        record["held"], record["bound_ms"], record["floor_version"] = 0, 0, NO_FLOOR
        record["resting"] = False
        return True

    def tighten(self, trip: Trip) -> None:
        """This leaves fewer routes, so the bound still holds."""
        if trip.strict_starts:
            self._starts(trip)["vertex"], trip.strict_starts = trip.strict_starts, None

    def _starts(self, trip: Trip) -> Records:
        trips = self._table.trips
        starts: Records = trips.starts[trip.slot, : trips.trip[trip.slot]["start_count"]]
        return starts

    def _is_near(self, point: Point, end: End, within_m: float) -> bool:
        network = self._network
        if end.arc == NO_ARC:
            node = network.copies.node[end.vertex]
            lat, lon = network.shapes.lat[node], network.shapes.lon[node]
        else:
            segments = network.copies.segment[[end.arc]]
            lat, lon = line(network.shapes, segments, end.share, end.share)[0]
        return bool(distance_m(point.lat, point.lon, lat, lon) < within_m)

    def _stays(self, trip: Trip, point: Point, standing: bool) -> bool:
        """Whether a fix is only noise round a vehicle with no route, or with no direction yet."""
        is_stranded = trip.status in ("no_route", "unresolved")
        starts = self._starts(trip)
        if not is_stranded and (len(starts) == 1 or (point.heading is not None and not standing)):
            return False
        start = End(*starts[0].item())
        if not self._is_near(point, start, LAG_M if is_stranded else ARRIVAL_M):
            return False
        if standing or point.heading is None or start.arc == NO_ARC or len(starts) > 1:
            return True
        return not _faces_back(
            self._network.shapes, int(self._network.copies.segment[start.arc]), as_fix(point)
        )

    def _with_history(self, trip: Trip, origin: Origin) -> Origin:
        """A vehicle that is still on its arc, or at the end of it, keeps the way that it came."""
        copies, (new, *_) = self._network.copies, origin.starts
        old, *others = (End(*start) for start in self._starts(trip).tolist())
        if others or self._has_route(trip):
            return origin
        if new.arc == NO_ARC and copies.node[new.vertex] == copies.node[old.vertex]:
            return Origin([End(old.vertex)], [])
        for start in origin.starts if old.arc != NO_ARC else ():
            if (
                start.arc != NO_ARC
                and copies.segment[start.arc] == copies.segment[old.arc]
                and start.share >= old.share
            ):
                return Origin([old._replace(share=start.share)], [])
        return origin

    def _has_route(self, trip: Trip) -> bool:
        return bool(self._table.trips.trip[trip.slot]["complete"])

    def _match_exactly(self, trip: Trip, place: Node | Edge) -> _Match | None:
        network, trips = self._network, self._table.trips
        if isinstance(place, Node):
            graph, node = network.graph, network.lookup.node(place.id)
            found = _find_node(
                trips.trip,
                trips.routes,
                trip.slot,
                graph.tail,
                graph.head,
                network.copies.node,
                node,
            )
            return None if found < 0 else _Match(found, 0.0)
        route, first = self._table.route(trip.slot), int(trips.trip[trip.slot]["first"])
        hits = np.flatnonzero(network.copies.segment[route] == network.lookup.edge(place.id))
        if len(hits) and any(goal.arc == route[hits[0]] for goal in trip.goals):
            return _Match(first + len(route), 0.0)
        # The least share above 0 puts the vehicle on the edge, not at the junction before it.
        return _Match(first + int(hits[0]), 1e-12) if len(hits) else None

    def _follow_fix(self, costs: Costs, trip: Trip, point: Point, speed_kmh: float | None) -> Move:
        network = self._network
        speed = _LIVE_SPEED if speed_kmh is None else min(speed_kmh / 3.6, _FASTEST)
        standing = 0 <= speed < STANDING_M_PER_S
        moving = not standing and (speed > 0 or point.heading is not None)
        place, share, misfit_m = 0, 0.0, np.inf
        if not self._has_route(trip) and self._is_near(point, trip.goals[0], ARRIVAL_M):
            return Move.ARRIVED
        if self._stays(trip, point, standing) and not self._is_near(
            point, trip.goals[0], ARRIVAL_M
        ):
            return Move.STAYED
        if self._has_route(trip):
            # The heading of a standing receiver wanders: alone, it takes nobody off a route.
            fix = as_fix(Point(point.lat, point.lon) if standing else point)
            place, share, misfit_m = _locate(
                costs, self._table.trips, trip.slot, network.shapes, network.copies.segment, fix
            )
        if misfit_m > ON_ROUTE_M:
            spot = self._ends.snap(point, trip.profile, "origin")
            if spot.misfit_m + CLEARLY_BETTER_M <= misfit_m:
                if misfit_m <= OFF_ROUTE_M and not trip.doubtful_fix:
                    trip.doubtful_fix = True
                    return Move.STAYED
                origin = self._ends.origin_at(spot, point.heading is not None, trip.profile)
                origin = self._with_history(trip, origin)
                if moving and len(origin.starts) == 1 and not origin.held:
                    origin = self._straight_on(costs, trip, origin.starts[0], speed)
                return self.start_from(trip, origin)
        trip.doubtful_fix = False
        record = self._table.trips.trip[trip.slot]
        advanced = (place, share) > (record["first"], record["start_share"])
        moving |= trip.tracked and advanced and not standing
        trip.tracked = True
        return self._advance(costs, trip, _Match(place, share), speed if moving else 0.0, ARRIVAL_M)

    def _advance(
        self, costs: Costs, trip: Trip, match: _Match, speed: float, arrival_m: float
    ) -> Move:
        there = _advance(costs, self._table.trips, trip.slot, *match, speed, arrival_m)
        return Move.ARRIVED if there else Move.ADVANCED

    def _straight_on(self, costs: Costs, trip: Trip, start: End, speed: float) -> Origin:
        """Hold a vehicle with no route to the road straight ahead, until it can react."""
        graph = self._network.graph
        held: list[int] = []
        arc = start.arc
        if arc == NO_ARC:
            return Origin([start], held)
        if speed == _LIVE_SPEED:
            speed = min(1000 * float(graph.length_m[arc]) / int(costs.live_ms[arc]), _FASTEST)
        ahead_m = float(graph.length_m[arc]) * (1 - start.share)
        while ahead_m < speed * REACTION_S:
            vertex = graph.head[arc]
            onward = graph.out_arc[graph.first_out[vertex] : graph.first_out[vertex + 1]].astype(
                np.int64
            )
            onward = onward[self._profiles.may_drive(trip.profile, onward)]
            onward = onward[
                self._network.copies.node[graph.head[onward]]
                != self._network.copies.node[graph.tail[arc]]
            ]
            turns = [self._turn_deg(arc, int(other)) for other in onward]
            if not turns or (len(turns) > 1 and min(turns) > _STRAIGHT_DEG):
                break
            arc = int(onward[np.argmin(turns)])
            if arc in held or costs.live_ms[arc] >= INFINITY:
                break
            held.append(arc)
            ahead_m += float(graph.length_m[arc])
        return Origin([start], held)

    def _turn_deg(self, arc: int, onward: int) -> float:
        shapes, segment = self._network.shapes, self._network.copies.segment
        end, begin = shapes.first_point[segment[arc] + 1], shapes.first_point[segment[onward]]
        a, b = shapes.point[[end - 2, begin]], shapes.point[[end - 1, begin + 1]]
        before, after = bearing_deg(shapes.lat[a], shapes.lon[a], shapes.lat[b], shapes.lon[b])
        return float(abs((after - before + 180) % 360 - 180))

    def _short_of_goals(self, arcs: list[int], goals: list[End]) -> list[int]:
        vertices = {goal.vertex for goal in goals}
        for count, arc in enumerate(arcs):
            if self._network.graph.tail[arc] in vertices:
                return arcs[:count]
        return arcs


@kernel
def _set_out(trips: Trips, slot: int, held: int, on_arc: bool, share: float) -> None:
    trip = trips.trip[slot]
    trip.held, trip.on_arc, trip.start_share = held, on_arc, share
    trip.complete, trip.cost_ms = False, INFINITY
    forget_bound(trip)
    trips.memory[slot].epsilon = 0


@kernel
def _faces_back(shapes: Shapes, segment: int, fix: Fix) -> bool:
    misfit_m, distance_m, _ = fit(shapes, segment, fix)
    return misfit_m - distance_m > WRONG_WAY_M / 2


@kernel
def _find_node(
    trips: Records,
    routes: Int32s,
    slot: int,
    tail: UInt32s,
    head: UInt32s,
    nodes: Int32s,
    node: int,
) -> int:
    """The place on the route ahead where it next leaves a node or ends there; -1 if nowhere."""
    trip = trips[slot]
    if not trip.on_arc and nodes[tail[routes[trip.first]]] == node:
        return signed(trip.first)
    for place in range(trip.first, trip.end):
        if nodes[head[routes[place]]] == node:
            return place + 1
    return -1


@kernel
def _locate(
    costs: Costs, trips: Trips, slot: int, shapes: Shapes, segment: Int32s, fix: Fix
) -> tuple[int, float, float]:
    """Where on its route a fix fits best, and how well."""
    trip, length_m = trips.trip[slot], costs.graph.length_m
    place = trip.first
    along_m = -trip.start_share * length_m[trips.routes[place]]
    while place > trip.begin and along_m > -_LOOK_M:
        place -= 1
        along_m -= length_m[trips.routes[place]]
    best, best_score, best_along_m = (trip.first, trip.start_share, np.inf), np.inf, np.inf
    for i in range(place, trip.end):
        if best[2] <= ON_ROUTE_M and along_m > max(best_along_m, 0.0) + _LOOK_M:
            break
        arc = trips.routes[i]
        misfit_m, _, share = fit(shapes, segment[arc], fix)
        here_m = along_m + share * length_m[arc]
        along_m += length_m[arc]
        if i == trip.end - 1:
            misfit_m += max((share - trip.end_share) * length_m[arc] - OFF_ROUTE_M, 0.0)
        score = misfit_m + min(_JUMP_CHARGE * abs(here_m), _MOST_JUMP_CHARGE_M)
        if score < best_score:
            best_score, best_along_m = score, here_m
            # Noise may have put it on a road that is now closed, which it has yet to enter.
            is_shut_out = i < trip.first and costs.live_ms[trips.routes[trip.first]] >= INFINITY
            if -LAG_M <= here_m <= 0 and not is_shut_out:
                best = (trip.first, trip.start_share, misfit_m)
            elif (1 - share) * length_m[arc] < AT_NODE_M:
                best = (i + 1, 0.0, misfit_m)
            else:
                best = (i, share if share * length_m[arc] >= AT_NODE_M else 0.0, misfit_m)
    return best


@kernel
def _advance(
    costs: Costs, trips: Trips, slot: int, place: int, share: float, speed: float, arrival_m: float
) -> bool:
    """Move a vehicle along its route. True if that brings it to the end.

    Going forward, its bound falls by what it has driven, since a better route from here would have
    been one from before too.
    """
    trip, driver, graph = trips.trip[slot], trips.driver[slot], costs.graph
    if place == trip.end or _ends_within(costs, trips, slot, place, share, arrival_m):
        return True
    held_until = trip.first + trip.held
    if (place, share) != (trip.first, trip.start_share):
        on_arc = share > 0
        if (place, share) < (trip.first, trip.start_share):
            forget_bound(trip)
        else:
            driven, end_share = trips.routes[trip.first : place + on_arc], share if on_arc else 1.0
            driven_ms = path_cost(costs, driver, driven, trip.on_arc, trip.start_share, end_share)
            trip.bound_ms, trip.floor_version = max(trip.bound_ms - driven_ms, 0), NO_FLOOR
        arc, start = trips.routes[place], trips.starts[slot, 0]
        start.vertex = graph.head[arc] if on_arc else graph.tail[arc]
        start.arc, start.share = arc if on_arc else NO_ARC, share
        trip.first, trip.on_arc, trip.start_share, trip.start_count = place, on_arc, share, 1
        trips.memory[slot].epsilon = 0
    trip.held = _arcs_to_hold(costs, trips, slot, speed)
    if held_until > trip.first + max(trip.held, trip.on_arc):
        forget_bound(trip)
    return False


@inline
def _ends_within(
    costs: Costs, trips: Trips, slot: int, place: int, share: float, reach_m: float
) -> bool:
    trip, length_m = trips.trip[slot], costs.graph.length_m
    if place == trip.end - 1 and share >= trip.end_share:
        return True
    left_m = -share * length_m[trips.routes[place]]
    for i in range(place, trip.end):
        left_m += length_m[trips.routes[i]] * (trip.end_share if i == trip.end - 1 else 1.0)
        if left_m >= reach_m:
            return False
    return True


@inline
def _arcs_to_hold(costs: Costs, trips: Trips, slot: int, speed: float) -> int:
    """The leading arcs that begin before the driver can react; 0 if that is only its own."""
    trip, length_m = trips.trip[slot], costs.graph.length_m
    if trip.start_count > 1:
        return 0
    arc = trips.routes[trip.first]
    if speed == _LIVE_SPEED:
        speed = min(1000 * length_m[arc] / arc_cost(costs, trips.driver[slot], arc), _FASTEST)
    count = signed(trip.on_arc)
    ahead_m = length_m[arc] * (1 - trip.start_share) if trip.on_arc else 0.0
    while ahead_m < speed * REACTION_S and trip.first + count < trip.end - 1:
        arc = trips.routes[trip.first + count]
        if costs.live_ms[arc] >= INFINITY:
            break
        ahead_m += length_m[arc]
        count += 1
    return int(count) if count > trip.on_arc else 0
