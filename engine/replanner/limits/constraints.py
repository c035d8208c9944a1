"""What a trip wants beyond the least time: limits, the most slack within them, or main roads."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal, get_args

from replanner.limits.limits import Limits
from replanner.units import Int32s

Preference = Literal["fastest", "slack", "main_roads"]
PREFERENCES = get_args(Preference)


@dataclass(slots=True, eq=False)
class Wish:
    prefer: Preference
    limits: Limits | None

    turns: Iterator[Int32s] | None = None
    """The examination under way. Each step is a turn, and yields a new route or an empty one."""
    is_long: bool = False
    """It has outgrown a quick search, and waits its turn behind others that have."""
    is_plain: bool = False
    """No level has a way, so the ordinary search is examining it."""
    moves: int = 0
    """How often the vehicle has moved."""
    voids: int = 0
    """How often something has happened that may have brought a better route."""
    least: Mapping[int, float] = field(default_factory=dict)
    """With no route: the least burden possible, for each limit that cannot be met even alone."""

    def end_examination(self) -> None:
        self.turns, self.is_long, self.is_plain = None, False, False
