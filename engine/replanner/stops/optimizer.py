"""Reconsidering one trip: its best order and car parks, and whether they are worth moving to."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from replanner.fleet.fleet import Dispatch
from replanner.messages.stops import Notice
from replanner.roads.network import Network
from replanner.settings import Settings
from replanner.stops.formulation import Frame, frame
from replanner.stops.legs import Legs
from replanner.stops.matrix.customization import SLICE_WORK, Job, Metrics, OwnMetric
from replanner.stops.matrix.many_to_many import Drives, side_of
from replanner.stops.matrix.path_costs import NO_PATH
from replanner.stops.parking_options import Offers
from replanner.stops.trip import Call, Journey, Option, Visit, standing_ms
from replanner.tours.generalized import NO_DRIVE, Choice
from replanner.units import INFINITY, Int64s

_PATH_WORK, _FRAME_WORK = 150_000, 500_000


class Plan(NamedTuple):
    visits: list[Visit]
    notices: tuple[Notice, ...]
    proven: bool
    version: int
    """Of the costs that it is best under."""


class Planning:
    def __init__(
        self, network: Network, settings: Settings, dispatch: Dispatch, legs: Legs, offers: Offers
    ) -> None:
        self._settings, self._legs, self._offers = settings, legs, offers
        self._metrics = Metrics(network, dispatch.live, dispatch.profiles)
        self._drives = Drives(network, self._metrics.height)

    def worthwhile_ms(self, driving_ms: int) -> int:
        """The least saving that moves a vehicle with so much driving left."""
        share_ms = math.ceil(self._settings.min_gain * driving_ms * (1 - 1e-14))
        return max(1, math.ceil(self._settings.min_gain_s * 1000 - 1e-6), share_ms)

    def driving_ms(self, journey: Journey) -> int:
        return min(self._legs.cost_ms(journey) + sum(self._legs.later_ms(journey)), INFINITY)

    def refine(self, journey: Journey) -> Job[None]:
        """One more slice of the search for a better order."""
        choice = journey.choice
        if choice is not None:
            before = choice.cost
            work = choice.run(SLICE_WORK)
            journey.slack_ms += before - choice.cost
            _note_order(journey, choice)
            yield work

    def reconsider(self, journey: Journey, afresh: bool) -> Job[Plan | None]:
        """Returns a plan to move to. With None the present one stays, and has its new bounds."""
        options, complete = yield from self._offers.gather(journey)
        own = yield from self._metrics.fresh(journey.profile)
        assert own.version is not None
        drive_ms = yield from self._matrix(journey, own, options)
        framed, choice = yield from self._choose(journey, options, drive_ms, afresh)
        best = framed.sequence(choice.path)
        proven = choice.proven and complete

        allowed = {options[i].key: i for i in (*framed.members.tolist(), *framed.endings.tolist())}
        present = [allowed.get(visit.option.key, -1) for visit in journey.plan]
        optional = not journey.void and -1 not in present and len(present) == len(best) > 0
        if optional:
            present_bounds = _bounds_ms(drive_ms, present)
            for visit, i, bound_ms in zip(journey.plan, present, present_bounds, strict=True):
                visit.option, visit.bound_ms = options[i], bound_ms
            best_ms = sum(_bounds_ms(drive_ms, best)) + standing_ms([options[i] for i in best])
            least_ms = sum(present_bounds) + standing_ms([options[i] for i in present])
            journey.bound_version = own.version
            journey.order_proven = proven and least_ms <= best_ms
            if not self._is_worthwhile(journey, best_ms):
                return None

        visits = yield from self._visits(journey, own, [options[i] for i in best])
        for visit, bound_ms in zip(visits, _bounds_ms(drive_ms, best), strict=True):
            visit.bound_ms = bound_ms
        notices = yield from self._notices(journey, visits)
        # The vehicle and the traffic may both have moved on since the matrix was begun.
        if optional and not self._is_worthwhile(journey, self._cost_ms(journey, own, visits)):
            return None
        return Plan(visits, notices, proven, own.version)

    def _is_worthwhile(self, journey: Journey, other_ms: int) -> bool:
        driving_ms = self.driving_ms(journey)
        present_ms = driving_ms + standing_ms([visit.option for visit in journey.plan])
        journey.slack_ms = max(present_ms - other_ms, 0)
        return driving_ms >= INFINITY or journey.slack_ms >= self.worthwhile_ms(driving_ms)

    def _matrix(self, journey: Journey, own: OwnMetric, options: list[Option]) -> Job[Int64s]:
        pricing = self._legs.pricing(journey)
        (bound, held_ms), (freed, _) = self._legs.departures(journey)
        starts = side_of([freed, bound, *(o.site.starts for o in options)], pricing, leaving=True)
        goals = side_of([option.site.goals for option in options], pricing, leaving=False)
        drive_ms = yield from self._drives.matrix(own.metric, starts, goals)
        as_bound = drive_ms[1] + held_ms
        drive_ms[1] = np.where(as_bound < INFINITY, as_bound, drive_ms[0])
        return drive_ms[1:]

    def _choose(
        self, journey: Journey, options: list[Option], drive_ms: Int64s, afresh: bool
    ) -> Job[tuple[Frame, Choice]]:
        given_up: set[Call] = set()
        while True:
            framed = frame(journey, options, drive_ms, given_up)
            yield _FRAME_WORK
            problem, choice = framed.problem, journey.choice
            keys = [options[i].key for i in framed.members.tolist()]
            if afresh or choice is None or keys != journey.choice_keys:
                most_work = int(self._settings.order_search_s * 1e9)
                choice = Choice(problem, framed.order, journey.order == "given", most_work)
                journey.choice, journey.choice_keys = choice, keys
                yield _FRAME_WORK if choice.finished else choice.run(SLICE_WORK)
            _note_order(journey, choice)
            if problem.cost(choice.path) < NO_DRIVE // 2:
                return framed, choice
            # Each stop leads to the next by some of their car parks, but not by the same ones.
            whole = np.append(0, choice.path)
            stuck = choice.path[problem.drive[whole[:-1], whole[1:]].argmax()]
            given_up.add(keys[stuck - 1][0])

    def _visits(self, journey: Journey, own: OwnMetric, options: list[Option]) -> Job[list[Visit]]:
        pricing = self._legs.pricing(journey)
        visits = [Visit(option, NO_PATH, 0) for option in options]
        if len(options) > 1:
            starts = side_of([option.site.starts for option in options], pricing, leaving=True)
            goals = side_of([option.site.goals for option in options], pricing, leaving=False)
        for i in range(1, len(options)):
            path = self._drives.path(own, starts.only(i - 1), goals.only(i))
            if path is None:
                raise Overtaken
            visits[i].path = path
            yield _PATH_WORK
        return visits

    def _cost_ms(self, journey: Journey, own: OwnMetric, visits: list[Visit]) -> int:
        pricing = self._legs.pricing(journey)
        goals = side_of([visits[0].option.site.goals], pricing, leaving=False)
        for starts, held_ms in self._legs.departures(journey):
            path = self._drives.path(own, side_of([starts], pricing, leaving=True), goals)
            if path is not None and held_ms < INFINITY:
                paths = [path, *(visit.path for visit in visits[1:])]
                driving_ms = held_ms + sum(map(pricing.path_ms, paths))
                return driving_ms + standing_ms([visit.option for visit in visits])
        return INFINITY

    def _notices(self, journey: Journey, visits: list[Visit]) -> Job[tuple[Notice, ...]]:
        lots = {visit.option.call: visit.option.lot for visit in visits}
        notices = []
        for call in journey.calls:
            if call not in lots:
                words = f"no open road takes this vehicle to {call.name} on this trip"
                notices.append(Notice(call.id, "unreachable", words))
            elif call.park_within_m is not None and lots[call] is None:
                notices.append((yield from self._offers.no_parking(journey, call)))
        return tuple(notices)


class Overtaken(Exception):
    """A road closed while a plan was being made with it."""


def _bounds_ms(drive_ms: Int64s, sequence: list[int]) -> list[int]:
    return [int(drive_ms[a + 1, b]) for a, b in pairwise([-1, *sequence])]


def _note_order(journey: Journey, choice: Choice) -> None:
    keys = journey.choice_keys
    journey.ranks = {keys[option - 1][0]: i for i, option in enumerate(choice.path.tolist())}
