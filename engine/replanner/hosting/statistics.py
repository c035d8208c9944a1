"""Figures about a planner's work, for monitoring.

Those that only read may be called from any thread, since each copies a collection in one step.
"""

from collections import Counter
from collections.abc import Callable
from operator import attrgetter

from replanner.fleet.searcher import SearchCounts
from replanner.messages.answers import Status
from replanner.planner import Planner


def search_counts(planner: Planner) -> SearchCounts:
    """The planner's own counters, which go on rising."""
    return planner._fleet.searcher.counts


def backlog(planner: Planner) -> int:
    """How many reviews and searches are waiting."""
    return planner._fleet.backlog + planner._multi_stop.backlog


def source_count(planner: Planner) -> int:
    return len(planner._fleet.live.sources.numbers)


def driving_count(planner: Planner) -> int:
    """The vehicles on a trip, less those on a multi-stop trip that has no leg to drive now."""
    return len(planner._fleet.trips)


def finished_count(planner: Planner) -> int:
    """The vehicles whose trip is over, and that have not been forgotten."""
    return len(planner._fleet.finished)


def status_counts(planner: Planner) -> Counter[Status | None]:
    """Vehicles by the status that they were last sent; None for those that await their first."""
    fleet = planner._fleet
    known = [*(fleet.trips | planner._multi_stop.active).values(), *fleet.finished.values()]
    return Counter(map(attrgetter("status"), known))


def time_floor_refreshes(
    planner: Planner, clock: Callable[[], float], report: Callable[[float], None]
) -> None:
    """Have `report` told how long each refresh of the floor worked. The engine has no clock."""
    refresher = planner._fleet.refresher
    refresher.timer, refresher.on_refreshed = clock, report
