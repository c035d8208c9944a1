"""Every step in the life of a trip between an event and its answer.

A trip is *in doubt* when its cost may have changed, *on the agenda* while a route worth moving to
may exist, and otherwise *proven*. A review of those in doubt recosts them and raises their bounds
from the floor, all in bulk; only those that this fails to prove are searched.
"""

import math

import numpy as np

from replanner.fleet import work_queue
from replanner.fleet.bounds import NEWS, ROUTELESS, UNPROVEN, Gains, judge, raise_bounds, recost_all
from replanner.fleet.floor_refresh import Upkeep
from replanner.fleet.outbox import Outbox
from replanner.fleet.searcher import TURNS_A_THREAD, Searcher, Turn
from replanner.fleet.work_queue import Agenda, first_epsilon, next_epsilon
from replanner.guidance.forecast import Forecast
from replanner.limits.constrained_trips import Constrained
from replanner.limits.consumption import Meter
from replanner.roads.network import Network
from replanner.roads.places import Place
from replanner.search.costs import Costs
from replanner.search.states import NO_ARC, STATE_BYTES
from replanner.settings import Settings
from replanner.tracking.locator import Ends
from replanner.tracking.tracker import Move, Tracker
from replanner.traffic.live import Change, LiveTraffic
from replanner.trips.profiles import Profiles
from replanner.trips.table import NO_FLOOR, Table
from replanner.trips.trip import Trip
from replanner.units import INFINITY

_REVIEWS_A_SLICE = 5000
_CONSTRAINED_EXPANSIONS = 10_000
"""For the trips with limits or levels in one slice. A turn counts as a tenth of it at least."""


class Dispatch:
    def __init__(self, network: Network, settings: Settings) -> None:
        self._network, self._settings = network, settings
        self._gains = Gains(float(settings.min_gain), math.ceil(settings.min_gain_s * 1000 - 1e-6))
        with_floor = settings.heuristic == "hierarchy"
        self.live = LiveTraffic(network, with_floor, settings.max_sources, self._on_change)
        self.table = Table(len(network.graph.tail))
        self.profiles = Profiles(network)
        self.ends = Ends(network, self.profiles, settings.max_snap_m)
        self.tracker = Tracker(network, self.table, self.ends, self.profiles)
        self.searcher = Searcher(network, settings, self._gains, self.live.floor)
        self.constrained = Constrained(
            network,
            settings,
            self._gains,
            self.table,
            self.live,
            lambda: self.costs,
            self.searcher.counts,
        )
        self.live.on_criterion = self.constrained.on_criterion
        self.outbox = Outbox(network, self.table, self.live, self.constrained)
        self.upkeep = Upkeep(self.live)
        self._forecast = Forecast(network, self.table, self.live) if settings.guidance else None
        self.live.price = self._forecast.price if self._forecast else None
        self._agenda = Agenda()
        self._by_slot: dict[int, Trip] = {}
        self._watched: set[int] = set()
        """The slots that a review must visit even if it finds nothing to tell them."""
        self._next_review = 0

    @property
    def costs(self) -> Costs:
        live = self.live
        return Costs(self._network.graph, live.cost_ms, live.stamp, live.version, self.table.bans)

    @property
    def backlog(self) -> int:
        return len(self._agenda) + int(np.count_nonzero(self.table.in_doubt))

    def admit(self, trip: Trip) -> None:
        self._by_slot[trip.slot] = trip
        if self._forecast:
            self._forecast.admit(trip.slot)
        if trip.wish is not None:
            self.constrained.admit(trip, trip.wish)

    def dismiss(self, trip: Trip) -> None:
        del self._by_slot[trip.slot]
        if trip.wish is not None:
            del self.constrained.trips[trip.slot]
            trip.wish.end_examination()
        self._watched.discard(trip.slot)
        self._agenda.discard(trip)
        self.searcher.keep(trip)
        self.table.remove(trip.slot)

    def doubt(self, trip: Trip, now: float) -> None:
        record = self.table.trips.trip[trip.slot]
        record["since"] = min(record["since"], now)
        self.table.in_doubt[trip.slot] = True
        if trip.asked_again:
            self._watched.add(trip.slot)
            if trip.wish is not None and trip.wish.least:  # Rises may have outdated its reasons.
                record["bound_ms"], record["resting"] = 0, False

    def follow(self, trip: Trip, place: Place, speed_kmh: float | None) -> Move:
        """Move a vehicle, and charge what it drove to its limits."""
        wish, table = trip.wish, self.table
        if wish is None or wish.limits is None:
            return self.tracker.follow(self.costs, trip, place, speed_kmh)
        meter = Meter(self.costs, table.trips, trip.slot, wish.limits)
        move = self.tracker.follow(self.costs, trip, place, speed_kmh)
        wish.moves += move is not Move.STAYED
        if move is Move.ADVANCED:
            meter.advanced(table.trips)
        elif move is Move.LEFT:
            meter.left(
                table.trips,
                self._network.copies,
                self.constrained.burdens,
                self.constrained.floor(),
            )
        return move

    def strand(self, trip: Trip) -> None:
        """A trip has a new origin and no route."""
        if trip.wish is not None:
            trip.wish.end_examination()
        if not trip.parked:
            self._schedule(trip, math.inf, afresh=True)

    def work(self, now: float) -> None:
        self.live.apply(now)
        doubts = int(np.count_nonzero(self.table.in_doubt))
        released = self.upkeep.step(len(self._agenda) + doubts)
        if released is not None:
            released = [trip for trip in released if self._by_slot.get(trip.slot) == trip]
            self.table.in_doubt[[trip.slot for trip in (*self._agenda, *released)]] = True
        waiting = self.upkeep.fleet_should_wait
        if not waiting and (doubts or released is not None):
            self._review()
        self._search(waiting)
        if not self._agenda and not (doubts and self.backlog):
            self.upkeep.rest()

    def _on_change(self, change: Change) -> None:
        table, trip = self.table, self.table.trips.trip
        self.searcher.on_change(change)
        slots = table.index.slots_near(change.arcs)
        if fell := bool((change.after_ms < change.before_ms).any()):
            reopened = (change.before_ms >= INFINITY).any()
            voided = np.flatnonzero(table.in_use & (reopened | (trip["bound_ms"] < INFINITY)))
            slots = np.flatnonzero(table.in_use)
        else:
            # Driving off a closed road costs free flow, which is less than a jam on it did.
            closed = change.arcs[change.after_ms >= INFINITY]
            own = table.trips.starts["arc"]
            on_closed = (
                np.isin(own, closed) & (own != NO_ARC) if len(closed) else np.zeros((0, 1), bool)
            )
            voided = np.flatnonzero(on_closed.any(axis=1))
            voided = voided[table.in_use[voided]]
            slots = np.union1d(slots, voided)
        trip["bound_ms"][voided], trip["floor_version"][voided] = 0, NO_FLOOR
        trip["since"][slots] = np.minimum(trip["since"][slots], change.since)
        trip["resting"][slots] = False
        table.in_doubt[slots] = True
        self.constrained.on_times(fell)

    def _review(self) -> None:
        table = self.table
        slots = np.flatnonzero(table.in_doubt)
        if not len(slots):
            return
        if len(slots) > _REVIEWS_A_SLICE:  # Take turns, however often the first are put in doubt.
            slots = np.roll(slots, -np.searchsorted(slots, self._next_review))[:_REVIEWS_A_SLICE]
            self._next_review = slots[-1] + 1
        table.in_doubt[slots] = False
        costs = self.costs
        recost_all(costs, table.trips, slots)
        if self.constrained.trips:
            self.constrained.check_limits(slots)
        if self.live.floor is not None:
            raise_bounds(costs, table.trips, self.live.floor, slots)
        verdicts = judge(table.trips.trip, self._gains, slots)
        visit = verdicts != 0
        if self._watched:
            visit |= np.isin(slots, list(self._watched))
        news = []
        for slot, verdict in zip(slots[visit].tolist(), verdicts[visit].tolist(), strict=True):
            trip = self._by_slot[slot]
            if not verdict & UNPROVEN:
                news += self._conclude(trip, verdict)
            elif not trip.parked:
                self._schedule(trip, self._looseness(trip), afresh=trip.epsilon == 0)
        if news:
            self.outbox.etas(news)

    def _search(self, stranded_only: bool) -> None:
        batch = self._agenda.take(TURNS_A_THREAD * self._settings.threads, stranded_only)
        if not batch:
            return
        if self.constrained.trips and not (batch := self._search_constrained(batch)):
            return
        parts = self.searcher.run(self.costs, self.table.trips, batch)
        for part in parts:
            # Making room moves the routes, so every other thread must be done reading them.
            fits = self.table.has_room(sum(len(turn.route) for turn in part.turns))
            for turns, left in [part] if fits else [part, *parts]:
                self._follow_up(turns, left)

    def _search_constrained(self, batch: list[Trip]) -> list[Trip]:
        """Give their turns to the trips with a search of their own, and return the others."""
        others, turns, left = [], [], []
        budget = _CONSTRAINED_EXPANSIONS
        for trip in batch:
            if trip.wish is None or trip.wish.is_plain:
                others.append(trip)
            elif budget <= 0:
                left.append(trip)
            else:
                turns.append(self.constrained.turn(trip, trip.wish))
                budget -= turns[-1].expansions + _CONSTRAINED_EXPANSIONS // 10
        if turns:
            self._follow_up(turns, left)
        return others

    def _follow_up(self, turns: list[Turn], left: list[Trip]) -> None:
        costs, table = self.costs, self.table
        for trip in left:
            self._schedule(trip, self._looseness(trip), afresh=False)
        self.upkeep.searched(turns)
        slots = np.array([turn.trip.slot for turn in turns])
        if moved := [turn for turn in turns if len(turn.route)]:
            own = slots if len(moved) == len(turns) else np.array([t.trip.slot for t in moved])
            table.set_routes(own, [turn.route for turn in moved])
            self.outbox.routes(costs, [turn.trip for turn in moved], own)
        news = []
        for turn, verdict in zip(
            turns, judge(table.trips.trip, self._gains, slots).tolist(), strict=True
        ):
            news += (self._go_on if verdict & UNPROVEN else self._conclude)(turn.trip, verdict)
        if news:
            self.outbox.etas(news)

    def _go_on(self, trip: Trip, verdict: int) -> list[Trip]:
        """A turn has left a trip unproven. Returns the trip if it is due an eta."""
        looseness = self._looseness(trip)
        if self._is_oversized(trip) and self.upkeep.park(trip):
            self._agenda.discard(trip)
            self.searcher.keep(trip)
            trip.epsilon = 0
        else:
            trip.epsilon = next_epsilon(self._settings.heuristic, trip, looseness)
            trip.probing = False
            self._schedule(trip, looseness, afresh=False)
        return [trip] if verdict & (NEWS | ROUTELESS) == NEWS and trip.pauses == 0 else []

    def _conclude(self, trip: Trip, verdict: int) -> list[Trip]:
        """A trip's route is good enough, or it has none. Returns the trip if it is due an eta."""
        news = []
        if verdict & ROUTELESS:
            if self.tracker.loosen(trip):
                self.strand(trip)
                return []
            self.table.set_route(trip.slot, np.empty(0, np.int32))
            record = self.table.trips.trip[trip.slot]
            is_proven = record["bound_ms"] >= INFINITY
            self.outbox.no_route(trip, "no_route" if is_proven else "unresolved")
            record["complete"], record["since"] = False, math.inf
        elif trip.asked_again:
            self.outbox.routes(self.costs, [trip], np.array([trip.slot]), again=True)
        elif verdict & NEWS:
            news = [trip]
        trip.cause, trip.epsilon, trip.was_parked = "traffic", 0, False
        self.tracker.tighten(trip)
        if trip.wish is not None:
            trip.wish.end_examination()
        self._watched.discard(trip.slot)
        self._agenda.discard(trip)
        if self._is_oversized(trip):
            self.searcher.keep(trip)
        return news

    def _schedule(self, trip: Trip, looseness: float, afresh: bool) -> None:
        if afresh:
            trip.epsilon = first_epsilon(self._settings.heuristic, looseness)
            trip.probing, trip.pauses = True, 0
        if self._is_oversized(trip) or (trip.wish is not None and trip.wish.is_long):
            urgency = work_queue.HARD
        elif looseness == math.inf:
            urgency = work_queue.STRANDED
        else:
            urgency = work_queue.REFINING if trip.cause == "improved" else work_queue.LOOSE
        self._watched.add(trip.slot)
        self._agenda.put(trip, urgency, looseness)

    def _looseness(self, trip: Trip) -> float:
        """Cost ÷ bound; infinite with no usable route."""
        record = self.table.trips.trip[trip.slot]
        cost_ms = int(record["cost_ms"])
        return math.inf if cost_ms >= INFINITY else cost_ms / max(int(record["bound_ms"]), 1)

    def _is_oversized(self, trip: Trip) -> bool:
        return len(trip.states) > self._settings.max_states * STATE_BYTES
