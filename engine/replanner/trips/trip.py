"""The part of a live trip that kernels do not need."""

from dataclasses import dataclass, field

import numpy as np

from replanner.limits.constraints import Wish
from replanner.messages.answers import Reason, Status
from replanner.tracking.locator import End
from replanner.trips.profiles import Profile
from replanner.units import UInt8s

NO_STATES: UInt8s = np.empty(0, np.uint8)


@dataclass(slots=True, eq=False)
class Trip:
    vehicle_id: str
    request_id: str | None
    slot: int
    profile: Profile
    goals: list[End]
    wants_steps: bool
    wish: Wish | None = None

    status: Status | None = None
    """As last sent; None before the first answer."""
    reason: Reason = "request"
    """Of the last route sent."""
    cause: Reason = "request"
    """Of the next one."""
    told_version: int = -1
    """Of the costs when the last route was sent."""
    told_faults: list[str] | None = None
    """The limits that the last answer with no route said cannot be met."""
    asked_again: bool = False

    states: UInt8s = field(default_factory=lambda: NO_STATES)
    epsilon: float = 0.0
    """For its next turn; 0 while it needs none."""
    probing: bool = False
    """Its next turn is the first since it was last proven, and is kept short."""
    pauses: int = 0
    """Turns in a row that did not finish a pass."""
    parked: bool = False
    """It outgrew its cap on a floor that was behind, and waits for a fresh one."""
    was_parked: bool = False

    strict_starts: list[int] | None = None
    """Its start vertices, while a search tries freer ones."""
    tracked: bool = False
    """A fix has been matched to its route."""
    doubtful_fix: bool = False
