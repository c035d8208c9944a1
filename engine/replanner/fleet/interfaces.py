"""What the fleet needs from the packages above it, none of which it imports.

The planner hands the fleet one object for each of these interfaces. Trips with stops need none:
they call the fleet, which treats the leg being driven as an ordinary trip.
"""

from typing import Protocol

from replanner.fleet.searcher import SearchSlice
from replanner.messages.limits import LimitUse
from replanner.tracking.moves import Move
from replanner.tracking.tracker import Position
from replanner.traffic.turns import Delays
from replanner.trips.trip import Trip
from replanner.units import Int64s


class ConstrainedSearch(Protocol):
    """The search for trips that have limits or keep to main roads.

    A method that takes a trip is called only for one that `is_constrained`.
    """

    @property
    def has_trips(self) -> bool: ...

    def remove(self, trip: Trip) -> None:
        """The trip has ended."""

    def track(self, trip: Trip, position: Position) -> Move:
        """Move the vehicle as `Tracker.track` does, and charge what it drove to its limits."""

    def on_times(self, fell: bool) -> None:
        """Travel times have changed, and at least one of them `fell` or none did."""

    def check_limits(self, slots: Int64s) -> None:
        """Of these trips, just recosted, treat as closed each route that breaks a limit."""

    def bar_route(self, trip: Trip, is_barred: bool) -> None:
        """Have the trip's present route count as closed, or no longer."""

    def search(self, trip: Trip) -> SearchSlice:
        """Do one slice of the trip's search."""

    def end_search(self, trip: Trip) -> None:
        """Drop the search under way, so that the next slice begins a new one."""

    def needs_plain_search(self, trip: Trip) -> bool:
        """Whether this search has left the trip to the fleet's AD*."""

    def is_long(self, trip: Trip) -> bool:
        """Whether the trip's search has grown so large that it should wait for the others."""

    def has_impossible_limit(self, trip: Trip) -> bool:
        """Whether the last search found a limit that no route meets, even without the others."""

    def limits_used(
        self, trip: Trip, has_route: bool, time_ms: int | None = None
    ) -> dict[str, LimitUse] | None:
        """What an answer says about the trip's limits; None if it has none.

        `time_ms` is that of its route, where that is not the route's cost.
        """


class Guidance(Protocol):
    """Adjusts reported travel times for where the fleet has been sent."""

    def add_trip(self, slot: int) -> None:
        """A new trip has taken this slot of the table."""

    def adjust(self, segments: Int64s) -> tuple[Int64s, Int64s]:
        """Given the segments whose reports changed, return those to update and their costs."""

    def adjust_delays(self, delays: Delays) -> Delays:
        """Given the reported delays of some turns, return those to plan with."""
