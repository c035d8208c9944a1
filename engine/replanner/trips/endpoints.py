"""Where a trip starts and ends in the graph: at a vertex, or part of the way along an arc."""

from typing import NamedTuple

from replanner.search.states import NO_ARC


class End(NamedTuple):
    """A start or a goal: a vertex, or with an `arc` the point at `share` along that arc.

    The arc of a start leads to the vertex, and the arc of a goal leads away from it.
    """

    vertex: int
    arc: int = NO_ARC
    share: float = 0.0


class Origin(NamedTuple):
    starts: list[End]
    held: list[int]
    """Arcs beyond the only start that the vehicle is bound to drive, unless they close."""


class Site(NamedTuple):
    """A place that a trip both reaches and leaves."""

    starts: list[End]
    goals: list[End]
    misfit_m: float = 0.0
