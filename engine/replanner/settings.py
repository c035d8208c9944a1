"""The settings of a planner, with their defaults and their allowed ranges."""

import math
from dataclasses import dataclass
from typing import get_args
from zoneinfo import ZoneInfo

from replanner.errors import InputError
from replanner.messages.heuristics import HeuristicName


@dataclass(frozen=True, kw_only=True, slots=True)
class Settings:
    min_gain: float = 0.02
    """A vehicle is moved only to a route that saves this share of its time, and `min_gain_s`."""
    min_gain_s: float = 10.0
    guidance: bool = False
    """Plan on reported costs corrected for the vehicles that have been sent along each road."""
    heuristic: HeuristicName = "hierarchy"
    threads: int = 1
    """How many searches run at once."""
    max_snap_m: float = 2000.0
    """How far from a road a coordinate may be."""
    max_vehicles: int = 200_000
    max_sources: int = 256
    max_states: int = 20_000
    """A search that grows beyond this many states waits for the others, and is not kept."""

    max_labels: int = 500_000
    """The most paths that one search for a trip with limits may try."""
    order_search_s: float = 0.5
    """The most to spend on one search for the order of many stops, as counted work."""
    timezone: str | None = None
    """An IANA name. With one, `now` is Unix time, and the map's timed rules are obeyed."""
    live_horizon_s: float | None = None
    """A report with no end has faded into the typical time so long after it was made. By default
    none fades, or with typical times each does within an hour."""
    probes: bool = False
    """The vehicles' own fixes become traffic, as the source `fleet`."""

    def __post_init__(self) -> None:
        def require(ok: bool, name: str, what: str) -> None:
            if not ok:
                raise InputError(
                    "bad_setting", f"{name} must be {what}, not {getattr(self, name)!r}"
                )

        require(0 <= self.min_gain < 1, "min_gain", "a share from 0 to below 1, such as 0.02")
        require(0 <= self.min_gain_s <= 1e9, "min_gain_s", "a number of seconds, 0 or more")
        require(self.heuristic in get_args(HeuristicName), "heuristic", "hierarchy, line or none")
        require(0 < self.max_snap_m < math.inf, "max_snap_m", "a distance above 0")
        require(0.001 <= self.order_search_s <= 3600, "order_search_s", "from 0.001 to 3600")
        horizon_s = self.live_horizon_s
        require(horizon_s is None or 1 <= horizon_s <= 1e8, "live_horizon_s", "from 1 to 1e8")
        require(_is_zone(self.timezone), "timezone", "a name such as Europe/Lisbon")
        require(1 <= self.threads <= 256, "threads", "from 1 to 256")
        require(self.max_labels < 2**31, "max_labels", "below 2^31")
        for name in ("max_vehicles", "max_sources", "max_states", "max_labels"):
            require(getattr(self, name) >= 1, name, "1 or more")


def _is_zone(name: str | None) -> bool:
    try:
        return name is None or bool(ZoneInfo(name))
    except (KeyError, OSError, TypeError, ValueError):
        return False
