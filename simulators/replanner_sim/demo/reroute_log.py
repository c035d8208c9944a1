"""What the vehicles were told, kept for showing: the latest reroutes, and ε falling."""

from collections import Counter, deque
from typing import NamedTuple

from replanner_daemon.client import Eta, Route
from replanner_sim.clock import Clock

_KEPT = 12


class Reroute(NamedTuple):
    time_s: float
    vehicle_id: str
    route: Route


class Descent(NamedTuple):
    """Answers in a row to one vehicle, under the same traffic, each with a lower ε."""

    time_s: float
    vehicle_id: str
    answers: list[Route | Eta]


class RerouteLog:
    def __init__(self, clock: Clock) -> None:
        self.reroutes: deque[Reroute] = deque(maxlen=_KEPT)
        self.descents: deque[Descent] = deque(maxlen=_KEPT)
        self.descent_count = 0
        self.best_descent: Descent | None = None
        """The one with the most steps."""
        self.reroutes_by_second: Counter[int] = Counter()
        self._clock = clock
        self._runs: dict[str, list[Route | Eta]] = {}

    def hear(self, vehicle_id: str, answer: Route | Eta) -> None:
        if isinstance(answer, Route) and (answer.status, answer.reason) == ("ok", "traffic"):
            self.reroutes.append(Reroute(self._clock.now(), vehicle_id, answer))
            self.reroutes_by_second[int(self._clock.elapsed_s)] += 1
        run = self._runs.get(vehicle_id)
        if run is None or not _improves(run[-1], answer):
            self._runs[vehicle_id] = [answer]
            return
        run.append(answer)
        descent = Descent(self._clock.now(), vehicle_id, run)
        if len(run) == 2:
            self.descents.append(descent)
            self.descent_count += 1
        if self.best_descent is None or len(run) > len(self.best_descent.answers):
            self.best_descent = descent


def _improves(before: Route | Eta, after: Route | Eta) -> bool:
    if not (before.epsilon and after.epsilon and after.travel_time_s):
        return False
    if isinstance(after, Route):
        if after.reason not in ("improved", "traffic"):
            return False
    elif after.travel_time_s != before.travel_time_s:
        return False  # The vehicle has moved on, and that alone can change ε.
    same = (before.request_id, before.traffic) == (after.request_id, after.traffic)
    return same and round(after.epsilon, 2) < round(before.epsilon, 2)
