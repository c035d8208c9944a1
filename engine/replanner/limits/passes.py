"""One examination of a trip with limits, as a generator that takes one bounded turn a step.

Quick passes of TAMCRA find a feasible route and better ones, and SAMCRA then proves the best. The
passes share a budget of labels. Between two turns anything may happen, so each turn poses the trip
afresh, and a pass that spans turns begins again if its question has changed.
"""

from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple

import numpy as np

from replanner.fleet.searcher import SearchCounts
from replanner.hierarchy.floor import Floor
from replanner.limits import label_search
from replanner.limits.constraints import Wish
from replanner.limits.limits import Limits
from replanner.limits.problem import NO_ARCS, Offer, Posed, present_route
from replanner.limits.resources import MEAN_WEIGHT, Burdens
from replanner.settings import Settings
from replanner.units import INFINITY, Int32s, Records

QUICK_LABELS = 12_000
"""What a pass may use within one turn. One that needs more waits for the workspace of long ones."""
_PATIENCE = 8000
_SLACK_STEP = 1e-9


class _Pass(NamedTuple):
    by_length: bool
    k: int
    inflation: float = 1.0
    patience: int = _PATIENCE
    may_be_long: bool = False


_FEASIBLE = _Pass(True, 1)
_PASSES = {
    # The first follows the fastest route, which is often within the limits, and gives up soon.
    "fastest": (
        _Pass(False, 1, patience=200),
        _FEASIBLE,
        _Pass(False, 2, 1.1),
        _Pass(False, label_search.ANY_NUMBER, may_be_long=True),
    ),
    "slack": (_FEASIBLE, _Pass(True, 4), _Pass(True, label_search.ANY_NUMBER, may_be_long=True)),
}


class _Result(NamedTuple):
    posed: Posed
    offer: Offer | None
    is_exact: bool
    """Nothing of interest is better than the offer, or with none, exists."""
    least_ms: int
    """No route of interest is faster; 0 if the pass says nothing of that."""


class Workshop:
    """What examinations share."""

    def __init__(
        self, burdens: Burdens, floor: Callable[[], Floor], settings: Settings, counts: SearchCounts
    ) -> None:
        self.burdens, self.floor, self.counts = burdens, floor, counts
        self.min_gain, self.budget = settings.min_gain, settings.max_labels
        self.long_user: object = None
        self._spaces: dict[bool, label_search.Labels] = {}

    def labels(self, long: bool, limit_count: int) -> label_search.Labels:
        space = self._spaces.get(long)
        if space is None or len(space.potentials.distance) <= limit_count:
            floor, capacity = self.floor(), self.budget if long else QUICK_LABELS
            vertices = len(floor.hierarchy.parent)
            space = self._spaces[long] = label_search.blank_labels(
                vertices, floor.height, capacity, limit_count
            )
        return space


class Examination:
    def __init__(
        self, workshop: Workshop, wish: Wish, limits: Limits, pose: Callable[[], Posed]
    ) -> None:
        self._workshop, self._wish, self._limits, self._pose = workshop, wish, limits, pose
        self._budget = workshop.budget

    def turns(self) -> Iterator[Int32s]:
        """Yields each new route, or no arcs. The trip rests once there is no more to be done."""
        wish, passes = self._wish, list(_PASSES[self._wish.prefer])
        while passes:
            this_pass = passes.pop(0)
            has_route = self._pose().record["cost_ms"] < INFINITY
            if this_pass is _FEASIBLE and wish.prefer == "fastest" and has_route:
                continue
            result = yield from self._run(this_pass, None)
            record = result.posed.record
            if result.least_ms < INFINITY:  # "No route" waits for its reasons.
                record["bound_ms"] = max(record["bound_ms"], result.least_ms)
            arcs = NO_ARCS if result.offer is None else result.posed.take(result.offer)
            if result.is_exact and record["cost_ms"] >= INFINITY:
                before = (wish.voids, wish.moves)
                wish.least = yield from self._diagnose()
                if (wish.voids, wish.moves) != before:
                    passes = [_PASSES[wish.prefer][-1]]
                    continue
                record = self._pose().record
                record["bound_ms"] = INFINITY
            if result.is_exact or not passes:
                break
            if len(arcs):
                yield arcs
        record["resting"] = True
        yield arcs

    def _diagnose(self) -> Generator[Int32s, None, dict[int, float]]:
        """With no route within the limits: the least that is possible of each that fails alone."""
        least, before = {}, (self._pose().costs.version, self._wish.moves)
        for i in range(len(self._limits.criteria)):
            result = yield from self._run(_Pass(True, 1, may_be_long=True), i)
            if result.offer is not None:
                borne = self._limits.borne(result.offer.route)
                if borne[i] > self._limits.most()[i]:
                    least[i] = float(borne[i])
        # With no budget left, this takes no more turns, so it ends.
        if (self._pose().costs.version, self._wish.moves) != before:
            return (yield from self._diagnose())
        return least

    def _run(self, this_pass: _Pass, alone: int | None) -> Generator[Int32s, None, _Result]:
        """With `alone`, find the least burden for that one limit, however large."""
        workshop, long, asked = self._workshop, False, None
        while True:
            posed = self._pose()
            question, rules = self._question(posed, this_pass, alone)
            labels = workshop.labels(long, len(question.limits))
            state = (
                posed.costs.version,
                workshop.floor().version,
                self._wish.moves,
                self._wish.voids,
                id(labels),
            )
            afresh = not long or state != asked or workshop.long_user is not self
            before = 0 if afresh else int(labels.counts[0]["labels"])
            if long:
                asked, workshop.long_user = state, self
            ended, expansions, least_ms = label_search.search(
                question, rules, labels, afresh, before + max(self._budget, 0), this_pass.patience
            )
            workshop.counts.expansions += expansions
            self._budget -= int(labels.counts[0]["labels"]) - before + 1
            is_over = ended in (label_search.FOUND, label_search.EXHAUSTED)
            if (
                is_over
                or not this_pass.may_be_long
                or self._budget <= 0
                or (long and ended == label_search.FULL)
            ):
                break
            long = self._wish.is_long = True
            yield NO_ARCS
        offers = (
            [posed.offer(*label_search.found_path(labels))] if ended == label_search.FOUND else []
        )
        direct = posed.direct()
        if direct is not None and self._is_of_interest(direct, rules, alone):
            offers.append(direct)
        is_sound = not labels.counts[0]["dropped"] and this_pass.inflation == 1
        offer = min(offers, key=lambda offer: self._rank(offer, this_pass, alone), default=None)
        if not is_sound or this_pass.by_length:
            least_ms = 0
        else:
            least_ms = min(least_ms, posed.enough_ms, *(offer.route.time_ms for offer in offers))
        # A pass by length proves nothing about time, except that there is no route at all.
        decides = this_pass.by_length == (self._wish.prefer == "slack") or offer is None
        return _Result(posed, offer, is_over and is_sound and decides, least_ms)

    def _question(
        self, posed: Posed, this_pass: _Pass, alone: int | None
    ) -> tuple[label_search.Question, Records]:
        limits, floor, burdens = self._limits, self._workshop.floor(), self._workshop.burdens
        records, below_ms, below_length = limits.records(), posed.enough_ms, np.inf
        ends = [
            np.array([limits.borne(end) for end in side]) for side in (posed.leads, posed.trails)
        ]
        if alone is not None:
            records, below_ms = records[alone : alone + 1], INFINITY
            ends = [side[:, alone : alone + 1].copy() for side in ends]
            records["spent"], records["most"] = 0, np.inf
            if limits.adds[alone]:  # Lengths are compared in steps, so measure in a typical arc.
                records["limit"] = MEAN_WEIGHT / records["scale"]
        elif self._wish.prefer == "slack":
            below_ms = INFINITY
            if posed.record["cost_ms"] < INFINITY:
                length = limits.length(limits.borne(present_route(posed.trips, posed.slot)))
                below_length = length * (1 - self._workshop.min_gain) - _SLACK_STEP
        question = label_search.Question(
            posed.costs,
            posed.drivers,
            floor.hierarchy,
            floor.metric,
            burdens.floors,
            burdens.values,
            records,
            posed.starts,
            posed.goals,
            *ends,
        )
        rule = (this_pass.by_length, this_pass.k, this_pass.inflation, below_ms, below_length)
        return question, np.array([rule], label_search.RULE)

    def _is_of_interest(self, offer: Offer, rules: Records, alone: int | None) -> bool:
        borne, rule = self._limits.borne(offer.route), rules[0]
        return alone is not None or bool(
            self._limits.allows(borne)
            and offer.route.time_ms < rule["below_ms"]
            and self._limits.length(borne) < rule["below_length"]
        )

    def _rank(self, offer: Offer, this_pass: _Pass, alone: int | None) -> float:
        if not this_pass.by_length:
            return offer.route.time_ms
        borne = self._limits.borne(offer.route)
        return self._limits.length(borne) if alone is None else float(borne[alone])
