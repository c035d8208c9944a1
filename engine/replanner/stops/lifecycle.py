"""Every step in the life of a trip with stops, between an event and the work that it causes.

A journey is *void* while its plan cannot be driven, *dirty* while a better plan may exist, and
*untold* while its vehicle may be due a route or an eta. The queues of the three are kept here, and
`Journeys` works them off.
"""

from replanner.fleet.fleet import Dispatch
from replanner.messages.answers import Reason, Route
from replanner.roads.network import Network
from replanner.roads.places import Place
from replanner.search.states import NO_ARC
from replanner.stops.answers import Telling
from replanner.stops.legs import Legs
from replanner.stops.optimizer import Plan
from replanner.stops.parking.occupancy import Spaces
from replanner.stops.trip import Journey
from replanner.tracking.locator import Origin
from replanner.tracking.tracker import Move

_UNSEEN_S = 20.0
"""A vehicle found beyond a stop has visited it if the drive by way of the stop takes no more than
this, or than twice the time since its last position."""

Queue = dict[Journey, None]


class Course:
    def __init__(
        self,
        network: Network,
        dispatch: Dispatch,
        legs: Legs,
        spaces: Spaces,
        telling: Telling,
        finished: dict[str, Route],
    ) -> None:
        self.active: dict[str, Journey] = {}
        self.legless: set[str] = set()
        self.urgent: Queue = {}
        self.doubted: Queue = {}
        self.refining: Queue = {}
        self.untold: Queue = {}
        self.in_hand: Journey | None = None
        """The one being reconsidered. Clearing this gives that work up."""
        self._network, self._dispatch, self._legs = network, dispatch, legs
        self._spaces, self._telling, self._finished = spaces, telling, finished

    def admit(self, journey: Journey, now: float) -> None:
        outbox = self._dispatch.outbox
        journey.revision = outbox.revisions.get(journey.vehicle_id, outbox.revision_floor)
        self.active[journey.vehicle_id] = journey
        self.restart(journey, journey.cause, now)

    def dismiss(self, journey: Journey) -> None:
        self._legs.end(journey)
        self._spaces.hold(journey.vehicle_id, set())
        del self.active[journey.vehicle_id]
        self.legless.discard(journey.vehicle_id)
        for queue in (self.urgent, self.doubted, self.refining, self.untold):
            queue.pop(journey, None)
        self._interrupt(journey)

    def cancel(self, journey: Journey) -> None:
        journey.notices = ()
        self._finished[journey.vehicle_id] = self._telling.status(journey, "cancelled", "cancel")
        self.dismiss(journey)

    def resend(self, journey: Journey) -> None:
        journey.asked_again = True
        self.untold[journey] = None

    def restart(self, journey: Journey, cause: Reason, now: float) -> None:
        """Its stops are new. It keeps the spaces that it holds until it has a plan again."""
        self._legs.end(journey)
        self.legless.add(journey.vehicle_id)
        journey.plan = []
        if journey.calls:
            self.void(journey, cause, now)
        else:
            journey.notices = ()
            self._arrive(journey, cause, None)

    def void(self, journey: Journey, cause: Reason, now: float) -> None:
        if not journey.void:
            journey.cause = cause
        journey.void = journey.dirty = True
        journey.since = min(journey.since, now)
        self.urgent[journey] = None
        self._interrupt(journey)

    def doubt(self, journey: Journey, cause: Reason, now: float, dirty: bool = True) -> None:
        if not journey.void:
            journey.cause = cause
        journey.dirty |= dirty
        journey.since = min(journey.since, now)
        self.doubted[journey] = None

    def follow(self, journey: Journey, place: Place, speed_kmh: float | None, now: float) -> None:
        dispatch, trip = self._dispatch, self._legs.of(journey)
        if trip is None:
            origin = dispatch.ends.origin(place, journey.profile)
            if origin != journey.origin:
                journey.origin = origin
                self.doubt(journey, "off_route", now)
            journey.heard = now
            return
        ahead_ms = self._legs.cost_ms(journey) if len(journey.plan) > 1 else 0
        move = dispatch.tracker.follow(dispatch.costs, trip, place, speed_kmh)
        unseen_ms = int(1000 * max(_UNSEEN_S, min(2 * (now - journey.heard), 1e6)))
        if move is Move.STAYED:
            return
        journey.heard = now
        if move is Move.ARRIVED:
            self._legs.end(journey)
            journey.origin = Origin(journey.plan[0].option.site.starts, [])
            self._move_on(journey, 1, "position", now)
        elif move is Move.LEFT and (passed := self._legs.has_passed(journey, unseen_ms - ahead_ms)):
            self._legs.end(journey)
            self._move_on(journey, passed, "position", now)
        else:
            dispatch.doubt(trip, now)
            self.untold[journey] = None
            if move is Move.LEFT:
                trip.cause = "off_route"
                dispatch.strand(trip)
                self.doubt(journey, "off_route", now)

    def adopt(self, journey: Journey, plan: Plan, now: float) -> None:
        """The leg being driven goes on if it leads to the same place, and by a best route."""
        legs, visits = self._legs, plan.visits
        same = bool(journey.plan and visits) and journey.plan[0].option.key == visits[0].option.key
        goes_on = same and (journey.void or legs.cost_ms(journey) <= visits[0].bound_ms)
        journey.plan, journey.notices, journey.order_proven = visits, plan.notices, plan.proven
        journey.bound_version, journey.slack_ms, journey.void = plan.version, 0, False
        journey.news, journey.saved_s = journey.news or journey.cause, None
        self.untold[journey] = None
        if not goes_on:
            legs.end(journey)
            if (
                journey.stops
                and [v.option.call.id for v in visits] == [None]
                and self._there(journey)
            ):
                journey.plan = []  # A round trip is not over because all its stops are cut off.
        self._spaces.hold(journey.vehicle_id, journey.lots)
        if not goes_on:
            self._move_on(journey, 0, journey.news, now)

    def _there(self, journey: Journey) -> bool:
        goals = journey.plan[0].option.site.goals
        return self._dispatch.ends.coincide(journey.origin.starts, goals)

    def _move_on(self, journey: Journey, visited: int, reason: Reason, now: float) -> None:
        """Drop so many visits and any more at the vehicle's place, and set out for the next."""
        last = None
        while journey.plan and (visited > 0 or self._there(journey)):
            visited, last = visited - 1, journey.plan.pop(0).option
            self._spaces.park(journey.vehicle_id, last.lot)
            if last.call.id is None:
                journey.destination = None
            else:
                del journey.stops[last.call.id]
                journey.notices = tuple(n for n in journey.notices if n.stop != last.call.id)
        if last is not None:
            journey.since = min(journey.since, now)
            if last.call.id is None or not journey.calls:
                goal, roads = last.site.goals[0], self._network.roads
                node = roads.node_ids[self._network.copies.node[goal.vertex]].item()
                self._arrive(journey, reason, node if goal.arc == NO_ARC else None)
                return
            self._spaces.hold(journey.vehicle_id, journey.lots)
            self._interrupt(journey)
            self.doubt(journey, "improved", now)
            journey.news = journey.news or reason
            self.untold[journey] = None
        if journey.plan:
            self.legless.discard(journey.vehicle_id)
            self._legs.begin(journey, now)
        else:
            self.legless.add(journey.vehicle_id)

    def _arrive(self, journey: Journey, reason: Reason, node: int | str | None) -> None:
        route = self._telling.status(journey, "arrived", reason)
        route.epsilon, route.travel_time_s, route.distance_m = 1.0, 0.0, 0.0
        route.nodes = [] if node is None else [node]
        self.dismiss(journey)
        self._finished[journey.vehicle_id] = route

    def _interrupt(self, journey: Journey) -> None:
        if self.in_hand is journey:
            self.in_hand = None
            if journey.void and journey.vehicle_id in self.active:
                self.urgent[journey] = None
