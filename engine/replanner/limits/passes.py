"""The search of a trip with limits, as a series of passes of the label search.

Quick passes of TAMCRA find a feasible route and better ones, and SAMCRA then proves the best. The
passes share a budget of labels. The search is a generator that does one bounded slice at each step.
Between two slices the vehicle and the traffic may change, so each slice reads the trip afresh, and
a pass that spans slices begins again if its query has changed.
"""

from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple

import numpy as np

from replanner.fleet.searcher import SearchCounts
from replanner.hierarchy.floor import Floor
from replanner.limits import label_search
from replanner.limits.constraints import Constraints
from replanner.limits.limits import Limits
from replanner.limits.problem import NO_ARCS, Candidate, TripProblem, present_route
from replanner.limits.resources import MEAN_WEIGHT, Resources
from replanner.units import INFINITY, Int32s, Records

QUICK_LABELS = 12_000
"""What a pass may use in one slice. One that needs more waits for the workspace of long ones."""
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
    problem: TripProblem
    candidate: Candidate | None
    is_exact: bool
    """Nothing of interest is better than the candidate; with no candidate, nothing exists."""
    least_ms: int
    """No route of interest is faster; 0 if the pass says nothing of that."""


class SharedWorkspace:
    """What the searches of all trips with limits share: above all, the memory for labels."""

    def __init__(
        self,
        resources: Resources,
        floor: Callable[[], Floor],
        min_gain: float,
        max_labels: int,
        counts: SearchCounts,
    ) -> None:
        self.resources, self.floor, self.counts = resources, floor, counts
        self.min_gain, self.budget = min_gain, max_labels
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


class LimitSearch:
    def __init__(
        self,
        shared: SharedWorkspace,
        constraints: Constraints,
        limits: Limits,
        problem: Callable[[], TripProblem],
    ) -> None:
        self._shared, self._constraints = shared, constraints
        self._limits, self._problem = limits, problem
        self._budget = shared.budget

    def slices(self) -> Iterator[Int32s]:
        """Each slice yields a new route, or no arcs. The last one sets `search_done`."""
        constraints, passes = self._constraints, list(_PASSES[self._constraints.prefer])
        while passes:
            this_pass = passes.pop(0)
            has_route = self._problem().record["cost_ms"] < INFINITY
            if this_pass is _FEASIBLE and constraints.prefer == "fastest" and has_route:
                continue
            result = yield from self._run(this_pass, None)
            record = result.problem.record
            if result.least_ms < INFINITY:  # "No route" waits for its reasons.
                record["bound_ms"] = max(record["bound_ms"], result.least_ms)
            arcs = NO_ARCS if result.candidate is None else result.problem.take(result.candidate)
            if result.is_exact and record["cost_ms"] >= INFINITY:
                before = (constraints.invalidations, constraints.moves)
                constraints.best_possible = yield from self._diagnose()
                if (constraints.invalidations, constraints.moves) != before:
                    passes = [_PASSES[constraints.prefer][-1]]
                    continue
                record = self._problem().record
                record["bound_ms"] = INFINITY
            if result.is_exact or not passes:
                break
            if len(arcs):
                yield arcs
        record["search_done"] = True
        yield arcs

    def _diagnose(self) -> Generator[Int32s, None, dict[int, float]]:
        """With no route within the limits: the least that is possible of each that fails alone."""
        best_possible, before = {}, (self._problem().costs.version, self._constraints.moves)
        for i in range(len(self._limits.criteria)):
            result = yield from self._run(_Pass(True, 1, may_be_long=True), i)
            if result.candidate is not None:
                usage = self._limits.usage(result.candidate.route)
                if usage[i] > self._limits.most()[i]:
                    best_possible[i] = float(usage[i])
        # With no budget left, this takes no more slices, so it ends.
        if (self._problem().costs.version, self._constraints.moves) != before:
            return (yield from self._diagnose())
        return best_possible

    def _run(self, this_pass: _Pass, alone: int | None) -> Generator[Int32s, None, _Result]:
        """With `alone`, find the least usage of that one limit, however large."""
        shared, long, asked = self._shared, False, None
        while True:
            problem = self._problem()
            query, rules = self._query(problem, this_pass, alone)
            labels = shared.labels(long, len(query.limits))
            state = (
                problem.costs.version,
                shared.floor().version,
                self._constraints.moves,
                self._constraints.invalidations,
                id(labels),
            )
            afresh = not long or state != asked or shared.long_user is not self
            before = 0 if afresh else int(labels.counts[0]["labels"])
            if long:
                asked, shared.long_user = state, self
            ended, expansions, least_ms = label_search.search(
                query, rules, labels, afresh, before + max(self._budget, 0), this_pass.patience
            )
            shared.counts.expansions += expansions
            self._budget -= int(labels.counts[0]["labels"]) - before + 1
            is_over = ended in (label_search.FOUND, label_search.EXHAUSTED)
            if (
                is_over
                or not this_pass.may_be_long
                or self._budget <= 0
                or (long and ended == label_search.FULL)
            ):
                break
            long = self._constraints.is_long = True
            yield NO_ARCS
        candidates = []
        if ended == label_search.FOUND:
            candidates.append(problem.candidate(*label_search.found_path(labels)))
        direct = problem.direct()
        if direct is not None and self._is_of_interest(direct, rules, alone):
            candidates.append(direct)
        is_sound = not labels.counts[0]["dropped"] and this_pass.inflation == 1
        candidate = min(candidates, key=lambda c: self._rank(c, this_pass, alone), default=None)
        if not is_sound or this_pass.by_length:
            least_ms = 0
        else:
            least_ms = min(least_ms, problem.enough_ms, *(c.route.time_ms for c in candidates))
        # A pass by length proves nothing about time, except that there is no route at all.
        decides = this_pass.by_length == (self._constraints.prefer == "slack") or candidate is None
        return _Result(problem, candidate, is_over and is_sound and decides, least_ms)

    def _query(
        self, problem: TripProblem, this_pass: _Pass, alone: int | None
    ) -> tuple[label_search.Query, Records]:
        limits, floor, resources = self._limits, self._shared.floor(), self._shared.resources
        records, below_ms, below_length = limits.records(), problem.enough_ms, np.inf
        ends = [
            np.array([limits.usage(end) for end in side])
            for side in (problem.leads, problem.trails)
        ]
        if alone is not None:
            records, below_ms = records[alone : alone + 1], INFINITY
            ends = [side[:, alone : alone + 1].copy() for side in ends]
            records["spent"], records["most"] = 0, np.inf
            if limits.adds[alone]:  # Lengths are compared in steps, so measure in a typical arc.
                records["limit"] = MEAN_WEIGHT / records["scale"]
        elif self._constraints.prefer == "slack":
            below_ms = INFINITY
            if problem.record["cost_ms"] < INFINITY:
                length = limits.length(limits.usage(present_route(problem.trips, problem.slot)))
                below_length = length * (1 - self._shared.min_gain) - _SLACK_STEP
        query = label_search.Query(
            problem.costs,
            problem.drivers,
            floor.hierarchy,
            floor.metric,
            resources.floors,
            resources.values,
            records,
            problem.starts,
            problem.goals,
            *ends,
        )
        rule = (this_pass.by_length, this_pass.k, this_pass.inflation, below_ms, below_length)
        return query, np.array([rule], label_search.RULE)

    def _is_of_interest(self, candidate: Candidate, rules: Records, alone: int | None) -> bool:
        usage, rule = self._limits.usage(candidate.route), rules[0]
        return alone is not None or bool(
            self._limits.allows(usage)
            and candidate.route.time_ms < rule["below_ms"]
            and self._limits.length(usage) < rule["below_length"]
        )

    def _rank(self, candidate: Candidate, this_pass: _Pass, alone: int | None) -> float:
        if not this_pass.by_length:
            return candidate.route.time_ms
        usage = self._limits.usage(candidate.route)
        return self._limits.length(usage) if alone is None else float(usage[alone])
