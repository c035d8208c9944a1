"""The trips with stops of one planner: their events, and their share of each slice of work.

The dispatch keeps each leg being driven. Its answers for those are taken back here, and go out as
part of a route through all the stops.
"""

import math
from collections.abc import Collection, Sequence
from itertools import islice

import numpy as np

from replanner.fleet.fleet import Dispatch
from replanner.messages.answers import Route
from replanner.messages.stops import Order, Stop
from replanner.roads.network import Network
from replanner.roads.places import MapId
from replanner.settings import Settings
from replanner.stops.answers import Telling
from replanner.stops.legs import Legs
from replanner.stops.lifecycle import Course, Queue
from replanner.stops.matrix.customization import SLICE_WORK, Job
from replanner.stops.optimizer import Overtaken, Planning
from replanner.stops.parking.directory import CarParks
from replanner.stops.parking.occupancy import Spaces
from replanner.stops.parking_options import Offers
from replanner.stops.requests import Drafts, around
from replanner.stops.trip import Journey
from replanner.trips.trip import Trip
from replanner.units import INFINITY

_CHECK_WORK, _LEG_WORK = 50_000, 20_000
_TOLD_A_SLICE = 200


class Journeys:
    def __init__(
        self,
        network: Network,
        settings: Settings,
        dispatch: Dispatch,
        trips: dict[str, Trip],
        finished: dict[str, Route],
        car_parks: CarParks | None,
    ) -> None:
        self.car_parks = car_parks
        self.spaces = spaces = Spaces({} if car_parks is None else car_parks.by_id)
        self.drafts = Drafts(network, dispatch.ends, car_parks is not None)
        self.legs = legs = Legs(network, dispatch, trips)
        self.telling = Telling(network, dispatch, legs, car_parks, spaces)
        self.course = Course(network, dispatch, legs, spaces, self.telling, finished)
        self.active = self.course.active
        offers = Offers(dispatch.ends, car_parks, spaces)
        self._planning = Planning(network, settings, dispatch, legs, offers)
        self._network, self._settings, self._dispatch = network, settings, dispatch
        self._job: Job[None] | None = None
        self._version = 0
        self._trips = trips

    @property
    def backlog(self) -> int:
        course = self.course
        queues = course.urgent, course.doubted, course.refining, course.untold
        return sum(map(len, queues)) + (course.in_hand is not None)

    @property
    def settled(self) -> bool:
        if not self.active:
            return True
        unseen = self.spaces.changed or self._version != self._dispatch.live.version
        return not (unseen or self.backlog)

    def change(
        self,
        vehicle_id: str,
        add: Sequence[Stop],
        remove: Collection[MapId],
        order: Order | None,
        now: float,
    ) -> None:
        """A plain trip becomes one with stops."""
        journey = self.active.get(vehicle_id)
        if journey is None:
            trip = self._trips[vehicle_id]
            journey = around(trip, self.legs.origin_of(trip), now)
        if self.drafts.amend(journey, add, remove, order):
            if vehicle_id in self.active:
                self.course.restart(journey, "stops", now)
            else:
                self.course.admit(journey, now)

    def end(self, vehicle_id: str) -> None:
        """Let go of a vehicle's trip and of any space that it takes up, silently."""
        if journey := self.active.get(vehicle_id):
            self.course.dismiss(journey)
        self.spaces.park(vehicle_id, None)

    def work(self, now: float, first_answer: int) -> None:
        """Call it after the dispatch's slice, whose answers begin at `first_answer`."""
        self._take_back(first_answer, now)
        self._notice_changes(now)
        course, spent = self.course, 0
        while spent < SLICE_WORK:
            if course.in_hand is None or self._job is None:
                queue = course.urgent or course.doubted or course.refining
                if not queue:
                    break
                course.in_hand = journey = next(iter(queue))
                del queue[journey]
                self._job = self._attend(journey, queue, now)
            work = next(self._job, None)
            if work is None:
                self._job = course.in_hand = None
            spent += _CHECK_WORK if work is None else work
        spent = 0
        for journey in list(islice(course.untold, _TOLD_A_SLICE)):
            if spent < SLICE_WORK:
                del course.untold[journey]
                spent += _LEG_WORK * len(journey.plan)
                self._tell(journey, now)

    def _take_back(self, first_answer: int, now: float) -> None:
        outbox, course = self._dispatch.outbox, self.course
        answers, kept = outbox.answers[first_answer:], []
        for answer in answers:
            journey = self.active.get(answer.vehicle_id)
            if journey is None:
                kept.append(answer)
                continue
            course.untold[journey] = None
            if isinstance(answer, Route):
                outbox.revisions[journey.vehicle_id] = journey.revision
                since = now if answer.since is None else answer.since
                journey.since = min(journey.since, since)
                cause = "traffic" if answer.reason == "request" else answer.reason
                if answer.status != "ok":
                    course.void(journey, cause, since)
                    continue
                journey.saved_s = None if journey.news else answer.saved_s
                journey.news = journey.news or cause
                if answer.reason in ("traffic", "off_route"):
                    course.doubt(journey, cause, since)
        outbox.answers[first_answer:] = kept

    def _notice_changes(self, now: float) -> None:
        course, spaces = self.course, self.spaces
        if self._version != self._dispatch.live.version:
            self._version = self._dispatch.live.version
            for journey in self.active.values():
                if journey.checked_version != self._version and journey not in course.doubted:
                    course.doubt(journey, "traffic", now, dirty=False)
        if spaces.changed:
            changed, spaces.changed = spaces.changed, set()
            for journey in self.active.values():
                if not changed.isdisjoint(journey.lots_near):
                    has_room = all(spaces.has_room(lot, journey.vehicle_id) for lot in journey.lots)
                    if has_room or journey.void:
                        course.doubt(journey, "parking", now)
                    else:
                        course.void(journey, "parking", now)

    def _attend(self, journey: Journey, queue: Queue, now: float) -> Job[None]:
        course, planning, version = self.course, self._planning, self._dispatch.live.version
        if queue is course.refining:
            yield from planning.refine(journey)
            journey.cause = "improved"
        elif not journey.void and self.legs.is_busy(journey):
            course.doubted[journey] = None
            yield SLICE_WORK // 8
            return
        afresh = journey.dirty or self._may_gain_by_traffic(journey)
        course.doubted.pop(journey, None)
        journey.dirty = False
        if afresh or journey.void or self._has_slack(journey):
            try:
                plan = yield from planning.reconsider(journey, afresh)
                lots = {visit.option.lot for visit in plan.visits} if plan else set()
                if not all(self.spaces.has_room(lot, journey.vehicle_id) for lot in lots if lot):
                    raise Overtaken
            except Overtaken:
                journey.dirty = True
                (course.urgent if journey.void else course.doubted)[journey] = None
                return
            if plan is not None:
                course.in_hand = None
                course.adopt(journey, plan, now)
        journey.checked_version = version
        if self.active.get(journey.vehicle_id) is journey:
            course.untold[journey] = None
            if journey.choice is not None and not journey.choice.finished:
                course.refining[journey] = None

    def _may_gain_by_traffic(self, journey: Journey) -> bool:
        """A rise off the route makes no other plan better."""
        live, trip = self._dispatch.live, self.legs.of(journey)
        if live.version == journey.checked_version:
            return False
        if live.fell_at > journey.checked_version:
            return True
        if trip is None:
            return False
        paths = [self._dispatch.table.route(trip.slot), *(v.path.arcs for v in journey.plan[1:])]
        stamps = live.stamp[self._network.graph.tail[np.concatenate(paths)]]
        return bool((stamps > journey.checked_version).any())

    def _has_slack(self, journey: Journey) -> bool:
        planning = self._planning
        if journey.slack_ms < planning.worthwhile_ms(0):
            return False
        return journey.slack_ms >= planning.worthwhile_ms(planning.driving_ms(journey))

    def _tell(self, journey: Journey, now: float) -> None:
        course, trip = self.course, self.legs.of(journey)
        if journey.void:
            return
        if trip is None or (trip.status == "no_route" and not self.legs.is_busy(journey)):
            self._tell_no_route(journey)
            return
        table = self._dispatch.table
        leg_ms = int(table.trips.trip[trip.slot]["cost_ms"])
        if table.in_doubt[trip.slot] or trip.status == "no_route":
            course.untold[journey] = None
        elif leg_ms < INFINITY:
            times_ms = [leg_ms, *self.legs.later_ms(journey)]
            if max(times_ms) >= INFINITY:
                course.void(journey, "traffic", now)
            elif not all(self.spaces.has_room(lot, journey.vehicle_id) for lot in journey.lots):
                course.void(journey, "parking", now)
            else:
                self._tell_route(journey, trip, times_ms, now)

    def _tell_no_route(self, journey: Journey) -> None:
        told = journey.told
        if (told.status, told.notices) != ("no_route", journey.notices):
            self.telling.status(journey, "no_route", journey.news or journey.cause)
        elif journey.asked_again:
            self.telling.status(journey, "no_route", None)
        journey.news, journey.since = None, math.inf

    def _tell_route(self, journey: Journey, trip: Trip, times_ms: list[int], now: float) -> None:
        course, worthwhile_ms = self.course, self._planning.worthwhile_ms
        if journey.news or journey.asked_again:
            self.telling.route(journey, trip, times_ms)
        else:
            step = worthwhile_ms(journey.told.cost_ms), self._settings.min_gain
            self.telling.eta(journey, trip, times_ms, step)
        if journey.slack_ms >= worthwhile_ms(sum(times_ms)):
            course.doubt(journey, "improved", now, dirty=False)
        elif journey not in course.doubted and journey is not course.in_hand:
            journey.since = math.inf
