"""Turn-by-turn directions: a step wherever a driver has a choice to make or a new street to see."""

from dataclasses import dataclass
from enum import StrEnum
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from replanner.roads.adjacency import SegmentsByNode
from replanner.roads.geometry import bearing_deg
from replanner.roads.roadmap import Feature, RoadMap
from replanner.units import Floats, Int32s

_STRAIGHT_DEG = 20
_SLIGHT_DEG = 50
_SHARP_DEG = 130
_REVERSAL_DEG = 170
_CLEARLY_DEG = 25
"""How much straighter than any other a road must be for a driver to take it unasked."""
_COMPASS = ("north", "northeast", "east", "southeast", "south", "southwest", "west", "northwest")


class Maneuver(StrEnum):
    DEPART = "depart"
    CONTINUE = "continue"
    SLIGHT_LEFT = "slight_left"
    LEFT = "left"
    SHARP_LEFT = "sharp_left"
    SLIGHT_RIGHT = "slight_right"
    RIGHT = "right"
    SHARP_RIGHT = "sharp_right"
    U_TURN = "u_turn"
    ROUNDABOUT = "roundabout"
    FERRY = "ferry"
    ARRIVE = "arrive"


_VERBS = {
    Maneuver.CONTINUE: "Continue",
    Maneuver.SLIGHT_LEFT: "Bear left",
    Maneuver.LEFT: "Turn left",
    Maneuver.SHARP_LEFT: "Turn sharp left",
    Maneuver.SLIGHT_RIGHT: "Bear right",
    Maneuver.RIGHT: "Turn right",
    Maneuver.SHARP_RIGHT: "Turn sharp right",
    Maneuver.U_TURN: "Make a U-turn",
}


@dataclass(frozen=True)
class Step:
    maneuver: Maneuver
    street: str
    """The one to drive next; empty where it has no name."""
    instruction: str
    node: int | str
    """The map's id of the node where the maneuver is made."""
    distance_m: float
    """From here to the next step, as is the travel time."""
    travel_time_s: float
    exit: int | None = None
    """Which exit of a roundabout to take, from 1."""


class _Cue(NamedTuple):
    at: int
    """The place in the route of the first segment after the maneuver."""
    maneuver: Maneuver
    street: str
    instruction: str
    exit: int | None = None


class Directions:
    """Built once for a map; after that a route costs time in proportion to its own length."""

    def __init__(self, roads: RoadMap) -> None:
        self._roads = roads
        self._out = SegmentsByNode(roads.tail, roads.node_count)

    def steps(self, segments: Int32s, time_s: Floats, distance_m: Floats) -> list[Step]:
        """The steps of a route, given what is spent on each segment. An empty route has none."""
        route: list[int] = np.asarray(segments).tolist()
        if not route:
            return []
        cues = [self._depart(route[0])]
        cues += filter(None, (self._cue(route, at) for at in range(1, len(route))))
        cues.append(_Cue(len(route), Maneuver.ARRIVE, self._street(route[-1]), "Arrive"))
        nodes = np.append(self._roads.tail[route], self._roads.head[route[-1]])
        return [
            Step(
                maneuver=cue.maneuver,
                street=cue.street,
                instruction=cue.instruction,
                node=self._roads.node_ids[nodes[cue.at]].item(),
                distance_m=float(np.sum(distance_m[cue.at : following.at])),
                travel_time_s=float(np.sum(time_s[cue.at : following.at])),
                exit=cue.exit,
            )
            for cue, following in pairwise([*cues, cues[-1]])
        ]

    def _depart(self, segment: int) -> _Cue:
        street, bearing = self._street(segment), self._bearing(segment, at_end=False)
        verb = "Set off" if bearing is None else f"Head {_COMPASS[round(bearing / 45) % 8]}"
        if self._has(segment, Feature.FERRY):
            return _Cue(0, Maneuver.DEPART, street, f"Set off on the ferry {street}".strip())
        return _Cue(0, Maneuver.DEPART, street, f"{verb} on {street}" if street else verb)

    def _cue(self, route: list[int], at: int) -> _Cue | None:
        before, after = route[at - 1], route[at]
        street = self._street(after)
        same_street = street == self._street(before)
        if self._has(after, Feature.FERRY):
            if self._has(before, Feature.FERRY) and same_street:
                return None
            return _Cue(at, Maneuver.FERRY, street, f"Take the ferry {street}".strip())
        if self._has(before, Feature.FERRY):
            return _Cue(at, Maneuver.CONTINUE, street, _onto("Leave the ferry", street))
        if self._has(after, Feature.ROUNDABOUT):
            return None if self._has(before, Feature.ROUNDABOUT) else self._roundabout(route, at)
        if self._has(before, Feature.ROUNDABOUT):
            if not all(self._has(route[i], Feature.ROUNDABOUT) for i in range(at - 1, -1, -1)):
                return None  # The exit was announced at the entry.
            return _Cue(at, Maneuver.CONTINUE, street, _onto("Leave the roundabout", street))

        maneuver = self._maneuver(before, after)
        if maneuver is None:
            return None
        verb = _VERBS[maneuver]
        if street and same_street:
            return _Cue(at, maneuver, street, f"{verb} to stay on {street}")
        ramp = self._has(after, Feature.RAMP) and not self._has(before, Feature.RAMP)
        return _Cue(at, maneuver, street, _onto(verb, street or ("the ramp" if ramp else "")))

    def _roundabout(self, route: list[int], entry: int) -> _Cue:
        exits = 0
        for at in range(entry + 1, len(route)):
            segment = route[at]
            if not self._has(segment, Feature.ROUNDABOUT):
                street = self._street(segment)
                text = _onto(f"At the roundabout, take the {_ordinal(exits + 1)} exit", street)
                return _Cue(entry, Maneuver.ROUNDABOUT, street, text, exits + 1)
            others = self._out[self._roads.tail[segment]]
            exits += any(not self._has(other, Feature.ROUNDABOUT) for other in others)
        return _Cue(entry, Maneuver.ROUNDABOUT, self._street(route[entry]), "Enter the roundabout")

    def _maneuver(self, before: int, after: int) -> Maneuver | None:
        """None where the driver need only follow the road."""
        head, came_from = self._roads.head, self._roads.tail[before]
        if head[after] == came_from:
            angle = self._angle(before, after)
            if angle is None or abs(angle) > _SHARP_DEG:
                return Maneuver.U_TURN
        street = self._street(after)
        same_street = street == self._street(before)
        straight_on = Maneuver.CONTINUE if street and not same_street else None
        others = [s for s in self._out[head[before]] if s != after and head[s] != came_from]
        angle = self._angle(before, after) if others else None
        if angle is None:
            return straight_on

        rivals = {
            other: turn
            for other in others
            if (turn := self._angle(before, other)) is not None
            and abs(turn) < abs(angle) + _CLEARLY_DEG
        }
        if not rivals and same_street and (street or abs(angle) <= _SLIGHT_DEG):
            return None
        if abs(angle) > _STRAIGHT_DEG:
            return _turn(angle)
        if not rivals:
            return straight_on
        # A fork. Staying on a named road that the other branches leave needs no word.
        if street and same_street and all(self._street(other) != street for other in rivals):
            return None
        if angle < min(rivals.values()):
            return Maneuver.SLIGHT_LEFT
        return Maneuver.SLIGHT_RIGHT if angle > max(rivals.values()) else Maneuver.CONTINUE

    def _angle(self, before: int, after: int) -> float | None:
        """Degrees of turn, positive to the right."""
        arriving, leaving = self._bearing(before, at_end=True), self._bearing(after, at_end=False)
        if arriving is None or leaving is None:
            return None
        return (leaving - arriving + 180) % 360 - 180

    def _bearing(self, segment: int, at_end: bool) -> float | None:
        roads = self._roads
        if roads.lat is None or roads.lon is None:
            return None
        ends = roads.tail[segment], roads.head[segment]
        points = [(roads.lat[node], roads.lon[node]) for node in ends]
        if not (roads.first_bend is None or roads.bend_lat is None or roads.bend_lon is None):
            bends = slice(roads.first_bend[segment], roads.first_bend[segment + 1])
            points[1:1] = zip(roads.bend_lat[bends], roads.bend_lon[bends], strict=True)
        pieces = [(start, end) for start, end in pairwise(points) if start != end]
        if not pieces:
            return None
        start, end = pieces[-1 if at_end else 0]
        return float(bearing_deg(start[0], start[1], end[0], end[1]))

    def _street(self, segment: int) -> str:
        street = self._roads.street
        return "" if street is None else self._roads.street_names[int(street[segment])]

    def _has(self, segment: int, feature: Feature) -> bool:
        features = self._roads.features
        return features is not None and bool(int(features[segment]) & feature.value)


def _turn(angle: float) -> Maneuver:
    if abs(angle) > _REVERSAL_DEG:
        return Maneuver.U_TURN
    how = "slight_" if abs(angle) <= _SLIGHT_DEG else "sharp_" if abs(angle) > _SHARP_DEG else ""
    return Maneuver(how + ("right" if angle > 0 else "left"))


def _onto(action: str, street: str) -> str:
    return f"{action} onto {street}" if street else action


def _ordinal(number: int) -> str:
    endings = {} if 11 <= number % 100 <= 13 else {1: "st", 2: "nd", 3: "rd"}
    return f"{number}{endings.get(number % 10, 'th')}"
