"""What reroutes save under the simulated traffic, which the daemon has not been told of."""

from collections.abc import Callable, Sequence

from replanner.units import Floats
from replanner_sim.maps.streets import Streets

_LEAST_S = 5.0
"""A reroute that changes the time by less is neither faster nor slower."""


class TrueSavings:
    def __init__(self, streets: Streets, factors: Callable[[], Floats]) -> None:
        self.faster = self.slower = 0
        self.saved_s = 0.0
        """By all reroutes, less what the slower ones lost."""
        self._streets, self._factors = streets, factors

    def add(self, old: Sequence[int | str], new: Sequence[int | str]) -> float | None:
        """For a car, from where the new route begins. None if the two cannot be compared."""
        if len(new) < 2 or new[0] not in old or new[-1] != old[-1]:
            return None
        streets = self._streets
        before, after = streets.along(old[old.index(new[0]) :]), streets.along(new)
        if before is None or after is None:
            return None
        factors = self._factors()
        saved_s = float(
            streets.free_s[before] @ factors[before] - streets.free_s[after] @ factors[after]
        )
        self.faster += saved_s >= _LEAST_S
        self.slower += saved_s <= -_LEAST_S
        self.saved_s += saved_s
        return saved_s
