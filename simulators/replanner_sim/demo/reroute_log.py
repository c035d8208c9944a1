"""What the vehicles were told, kept for showing: the latest reroutes, and ε falling."""

from collections import Counter, deque
from typing import NamedTuple

from replanner_daemon.client import Eta, Route
from replanner_sim.clock import Clock
from replanner_sim.demo.true_savings import TrueSavings
from replanner_sim.traffic.announcer import Announcer

_KEPT = 12


class Reroute(NamedTuple):
    time_s: float
    vehicle_id: str
    route: Route
    avoids_roadworks: bool
    """The route before led over some that are yet to begin, and this one does not."""
    truly_saved_s: float | None = None


class Descent(NamedTuple):
    """Answers in a row to one vehicle, under the same traffic, each with a lower ε."""

    time_s: float
    vehicle_id: str
    answers: list[Route | Eta]


class RerouteLog:
    def __init__(
        self, clock: Clock, announcer: Announcer | None = None, truth: TrueSavings | None = None
    ) -> None:
        self.truth = truth
        self.reroutes: deque[Reroute] = deque(maxlen=_KEPT)
        self.descents: deque[Descent] = deque(maxlen=_KEPT)
        self.descent_count = self.roadworks_avoided = 0
        self.best_descent: Descent | None = None
        """The one with the most steps."""
        self.reroutes_by_second: Counter[int] = Counter()
        self._clock, self._announcer = clock, announcer
        self._nodes: dict[str, list[int | str]] = {}
        self._runs: dict[str, list[Route | Eta]] = {}

    def hear(self, vehicle_id: str, answer: Route | Eta) -> None:
        if isinstance(answer, Route) and (answer.status, answer.reason) == ("ok", "traffic"):
            old = self._nodes.get(vehicle_id, [])
            avoids = self._avoids_roadworks(old, answer.nodes)
            # A van's route passes some nodes twice, so where it is on the old one is not known.
            saved_s = self.truth.add(old, answer.nodes) if self.truth and not answer.legs else None
            self.roadworks_avoided += avoids
            self.reroutes.append(Reroute(self._clock.now(), vehicle_id, answer, avoids, saved_s))
            self.reroutes_by_second[int(self._clock.elapsed_s)] += 1
        if isinstance(answer, Route):
            self._nodes[vehicle_id] = answer.nodes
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

    def _avoids_roadworks(self, old: list[int | str], new: list[int | str]) -> bool:
        if self._announcer is None or not new or new[0] not in old:
            return False
        will_close = self._announcer.will_close
        return will_close(old[old.index(new[0]) :]) and not will_close(new)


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
