"""Chooses ε, the factor on the heuristic, for each pass of a trip's search.

`bound_ratio` is the cost of the trip's route ÷ its lower bound, and infinite with no usable route.
"""

from replanner.messages.heuristics import HeuristicName
from replanner.trips.trip import Trip

EPSILONS = (1.0, 1.02, 1.1, 1.3, 1.6, 2.5)
"""The values of ε that passes use."""
_FIRST_RAISE = 1.3


def first_epsilon(heuristic: HeuristicName, bound_ratio: float) -> float:
    """The floor is usually exact, and then inflating it saves nothing and finds worse routes."""
    return _below(bound_ratio) if heuristic == "line" else 1.0


def next_epsilon(heuristic: HeuristicName, trip: Trip, bound_ratio: float) -> float:
    """ε falls after a finished pass, and rises where a pass is slow to find anything."""
    if heuristic == "none":
        return 1.0
    if trip.pauses == 0:
        return _below(min(trip.epsilon, bound_ratio))
    if trip.probing:
        return min(_below(bound_ratio), _FIRST_RAISE)
    return EPSILONS[-1] if bound_ratio == float("inf") else trip.epsilon


def _below(limit: float) -> float:
    return max((epsilon for epsilon in EPSILONS if epsilon < limit), default=1.0)
