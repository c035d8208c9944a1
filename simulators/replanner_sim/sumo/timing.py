"""The planner's calendar in a simulation: when it starts, and what is typical then."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Self

from replanner import Network, Planner, Settings, load_typical
from replanner.clock.moments import parse_moment
from replanner.clock.zones import zone_named, zone_of_places
from replanner.errors import naming
from replanner.roads.attributes.typical import Typical
from replanner_sim.clock import parse_clock
from replanner_sim.sumo.links import LocalLink

_MONDAY = datetime.fromisoformat("2024-01-01")
_USUAL_HORIZON_S = 3600.0
"""As the planner's. It is given outright, so that the link knows when to repeat its reports."""


@dataclass(frozen=True)
class Timing:
    start: float = 0.0
    """The moment that the scenario's second 0 stands for."""
    timezone: str | None = None
    typical: Typical | None = None
    horizon_s: float | None = None
    warnings: Sequence[str] = ()
    """About the file of typical times."""

    @classmethod
    def read(
        cls,
        network: Network,
        start: str | None,
        timezone: str | None,
        typical: Path | None,
        horizon_s: float | None,
    ) -> Self:
        """From the command's options. A start with no date is on a Monday."""
        Settings(live_horizon_s=horizon_s)  # Refuses a bad one before anything has run.
        if start is None and typical is None:
            return cls(horizon_s=horizon_s)
        zone = zone_named(timezone or zone_of_places(network.roads.lat, network.roads.lon))
        if (time_s := parse_clock(start or "0:00")) is not None:
            start = (_MONDAY + timedelta(seconds=time_s)).isoformat()
        with naming("--start"):
            moment = parse_moment(start or "", zone)
        if typical is None:
            return cls(moment, zone.key, None, horizon_s)
        times = load_typical(network, typical)
        return cls(moment, zone.key, times, horizon_s or _USUAL_HORIZON_S, times.warnings)

    def link(self, network: Network, guidance: bool, probes: bool = False) -> LocalLink:
        """To a new planner."""
        settings = Settings(
            guidance=guidance, timezone=self.timezone, live_horizon_s=self.horizon_s, probes=probes
        )
        return LocalLink(Planner(network, settings, typical=self.typical), self.start)
