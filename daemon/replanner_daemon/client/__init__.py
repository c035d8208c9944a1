"""The Python client, as docs/client.md describes it. Importing it loads no Numba.

The names below are public. Every module of the package is private.
"""

from replanner_daemon.client.client import Client
from replanner_daemon.client.errors import RefusedError
from replanner_daemon.client.feed import Feed
from replanner_daemon.client.trip import Trip
from replanner_daemon.wire.messages import (
    Avoid,
    Eta,
    Leg,
    LimitUse,
    Notice,
    Parked,
    Parking,
    Place,
    Position,
    Route,
    Step,
    Stop,
    TrafficUpdate,
    Vehicle,
)

__all__ = [
    "Avoid",
    "Client",
    "Eta",
    "Feed",
    "Leg",
    "LimitUse",
    "Notice",
    "Parked",
    "Parking",
    "Place",
    "Position",
    "RefusedError",
    "Route",
    "Step",
    "Stop",
    "TrafficUpdate",
    "Trip",
    "Vehicle",
]
