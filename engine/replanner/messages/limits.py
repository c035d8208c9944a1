"""What a request can prefer to the fastest route, and what a route reports about its limits."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, slots=True)
class LimitUse:
    limit: float
    used: float | None = None
    """By the whole trip: what has been driven, and the route."""
    best_possible: float | None = None
    """With no route, on each limit that cannot be met even alone."""


Preference = Literal["fastest", "slack", "main_roads"]
