"""Live route planning for fleets, with no broker and no clock.

The names below are the library's public surface, as docs/library.md describes them. Every module
of the package is private. The names are imported on first use, so that a client loads no Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = [
    "Avoid",
    "CarParks",
    "Edge",
    "Eta",
    "InputError",
    "Leg",
    "LimitUse",
    "MapError",
    "Match",
    "MatchPart",
    "Network",
    "Node",
    "Notice",
    "Parked",
    "Parking",
    "Planner",
    "Point",
    "Route",
    "Settings",
    "Step",
    "Stop",
    "Trace",
    "TrafficResult",
    "Turn",
    "Update",
    "UpdateColumns",
    "Vehicle",
    "Way",
    "learn_typical",
    "load_car_parks",
    "load_map",
    "load_traces",
    "load_typical",
    "match_trace",
]

if TYPE_CHECKING:
    from replanner.errors import InputError, MapError
    from replanner.formats.maps.loading import load_map
    from replanner.formats.traces.loading import load_traces
    from replanner.formats.traces.trace import Trace
    from replanner.formats.typical.loading import load_typical
    from replanner.learning.from_traces import learn_typical
    from replanner.matching.match_trace import match_trace
    from replanner.messages.answers import Eta, Route
    from replanner.messages.limits import LimitUse
    from replanner.messages.matches import Match, MatchPart
    from replanner.messages.stops import Leg, Notice, Parked, Parking, Stop
    from replanner.messages.traffic import TrafficResult, Turn, Update, UpdateColumns
    from replanner.messages.vehicles import Avoid, Vehicle
    from replanner.planner import Planner
    from replanner.roads.network import Network
    from replanner.roads.places import Edge, Node, Point, Way
    from replanner.roads.steps import Step
    from replanner.settings import Settings
    from replanner.stops.parking.directory import CarParks
    from replanner.stops.parking.loading import load_car_parks
else:
    _HOMES = {
        "errors": ("InputError", "MapError"),
        "formats.maps.loading": ("load_map",),
        "formats.traces.loading": ("load_traces",),
        "formats.traces.trace": ("Trace",),
        "formats.typical.loading": ("load_typical",),
        "learning.from_traces": ("learn_typical",),
        "matching.match_trace": ("match_trace",),
        "messages.answers": ("Eta", "Route"),
        "messages.limits": ("LimitUse",),
        "messages.matches": ("Match", "MatchPart"),
        "messages.stops": ("Leg", "Notice", "Parked", "Parking", "Stop"),
        "messages.traffic": ("TrafficResult", "Turn", "Update", "UpdateColumns"),
        "messages.vehicles": ("Avoid", "Vehicle"),
        "planner": ("Planner",),
        "roads.network": ("Network",),
        "roads.places": ("Edge", "Node", "Point", "Way"),
        "roads.steps": ("Step",),
        "settings": ("Settings",),
        "stops.parking.directory": ("CarParks",),
        "stops.parking.loading": ("load_car_parks",),
    }

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = value = getattr(import_module(f"replanner.{home}"), name)
                return value
        raise AttributeError(f"module 'replanner' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
