"""The visits that a planner makes of its vehicles' fixes, and how much of the map they cover."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from replanner.planner import Planner
from replanner.units import Floats, Int32s, Records


class Coverage(NamedTuple):
    segments: Int32s
    """Those on which any vehicle has lately been timed."""
    age_s: Floats
    """Of the newest visit of each."""
    vehicles: Int32s
    vehicles_heard: int
    fixes_used: int


def hears_all(planner: Planner) -> bool:
    """Whether it has a use for the fixes of vehicles with no trip."""
    return planner._probes is not None


def listen(planner: Planner, listener: Callable[[Records], None]) -> None:
    """Tell `listener`, beside any others, of the `VISIT`s of this planner's own vehicles.

    Without `Settings.probes` they are then timed, but make no reports.
    """
    planner._with_probes().listeners.append(listener)


def add_visits(planner: Planner, visits: Records) -> None:
    """Those of another planner on the same map. No listener is told of them."""
    if planner._probes is not None:
        planner._probes.add_visits(visits)


def coverage(planner: Planner) -> Coverage | None:
    """None without `Settings.probes`."""
    if (probes := planner._probes) is None or not probes.reports:
        return None
    links, newest, counts = probes.evidence.covered()
    pieces, owner = probes.reporter.pieces_of(links)
    segments, age_s = planner.network.graph.pieces["segment"][pieces], probes.clock - newest[owner]
    drives = probes.drives
    return Coverage(segments, np.maximum(age_s, 0), counts[owner], len(drives), drives.fixes_used)
