"""Read-only views of trips with stops and of car parks, under the rules of `fleet.views`."""

from typing import NamedTuple

from replanner.messages.answers import Track
from replanner.messages.stops import Leg, Notice
from replanner.planner import Planner
from replanner.units import INFINITY


class Itinerary(NamedTuple):
    legs: list[Leg]
    """Empty while there is no route. Their `last_node` is not set."""
    onward: list[Track]
    notices: tuple[Notice, ...]


def itinerary(planner: Planner, vehicle_id: str) -> Itinerary | None:
    """None for a trip with no stops."""
    journeys = planner.journeys
    journey = journeys.active.get(vehicle_id)
    if journey is None:
        return None
    paths = journeys.legs.paths(journey)
    times_ms = [journeys.legs.pricing(journey).path_ms(path) for path in paths]
    if not paths or max(times_ms) >= INFINITY:
        return Itinerary([], [], journey.notices)
    legs = journeys.telling.legs(journey, paths, times_ms)
    return Itinerary(legs, journeys.telling.tracks(paths[1:]), journey.notices)


def full_lots(planner: Planner) -> set[str]:
    """Of those that have reported."""
    spaces = planner.journeys.spaces
    return {lot for lot in spaces.reports if lot in spaces.lots and not spaces.spaces(lot)}
