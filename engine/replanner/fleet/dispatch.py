"""Every step in the life of a trip between an event and its answer.

A trip is *in doubt* when its cost may have changed, *on the agenda* while a route worth moving to
may exist, and otherwise *proven*. A review of those in doubt recosts them and raises their bounds
from the floor, all in bulk; only those that this fails to prove are searched.
"""

import math

import numpy as np

from replanner.fleet import agenda
from replanner.fleet.agenda import Agenda, first_epsilon, next_epsilon
from replanner.fleet.ends import Ends
from replanner.fleet.outbox import Outbox
from replanner.fleet.profiles import Profiles
from replanner.fleet.searcher import TURNS_A_THREAD, Searcher
from replanner.fleet.settings import Settings
from replanner.fleet.table import NO_FLOOR, Table
from replanner.fleet.tracking import Tracker
from replanner.fleet.trip import Trip
from replanner.fleet.upkeep import Upkeep
from replanner.fleet.verdicts import NEWS, UNPROVEN, Gains, judge, raise_bounds
from replanner.roads.network import Network
from replanner.search.costs import Costs
from replanner.search.states import NO_ARC, STATE_BYTES
from replanner.traffic.live import Change, LiveTraffic
from replanner.units import INFINITY

_REVIEWS_A_SLICE = 5000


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
        self.outbox = Outbox(network, self.table, self.live)
        self.upkeep = Upkeep(self.live)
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

    def dismiss(self, trip: Trip) -> None:
        del self._by_slot[trip.slot]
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

    def strand(self, trip: Trip) -> None:
        """A trip has a new origin and no route."""
        if not trip.parked:
            self._schedule(trip, math.inf, afresh=True)

    def work(self, now: float) -> None:
        self.live.apply(now)
        released = self.upkeep.step(self.backlog)
        if released is not None:
            released = [trip for trip in released if self._by_slot.get(trip.slot) == trip]
            self.table.in_doubt[[trip.slot for trip in (*self._agenda, *released)]] = True
        waiting = self.upkeep.fleet_should_wait
        if not waiting:
            self._review()
        self._search(waiting)
        if not self.backlog:
            self.upkeep.rest()

    def _on_change(self, change: Change) -> None:
        table, trip = self.table, self.table.trips.trip
        self.searcher.on_change(change)
        slots = table.index.slots_near(change.arcs)
        if (change.after_ms < change.before_ms).any():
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
        table.in_doubt[slots] = True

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
        verdicts = judge(costs, table.trips, self._gains, slots, True)
        if self.live.floor is not None and raise_bounds(costs, table.trips, self.live.floor, slots):
            verdicts = judge(costs, table.trips, self._gains, slots, False)
        visit = verdicts != 0
        if self._watched:
            visit |= np.isin(slots, list(self._watched))
        table.trips.trip["since"][slots[~visit]] = np.inf
        for slot, verdict in zip(slots[visit].tolist(), verdicts[visit].tolist(), strict=True):
            trip = self._by_slot[slot]
            if not verdict & UNPROVEN:
                self._conclude(costs, trip, verdict)
            elif not trip.parked:
                self._schedule(trip, self._looseness(trip), afresh=trip.epsilon == 0)

    def _search(self, stranded_only: bool) -> None:
        batch = self._agenda.take(TURNS_A_THREAD * self._settings.threads, stranded_only)
        if not batch:
            return
        costs, table = self.costs, self.table
        turns, left = self.searcher.run(costs, table.trips, batch)
        for trip in left:
            self._schedule(trip, self._looseness(trip), afresh=False)
        for trip, expansions, route in turns:
            self.upkeep.searched(expansions, max(expansions - len(route), 0))
            if len(route):
                table.set_route(trip.slot, route)
                self.outbox.route(costs, trip)
        slots = np.array([turn.trip.slot for turn in turns])
        verdicts = judge(costs, table.trips, self._gains, slots, False)
        for turn, verdict in zip(turns, verdicts.tolist(), strict=True):
            if verdict & UNPROVEN:
                self._go_on(turn.trip, verdict)
            else:
                self._conclude(costs, turn.trip, verdict)

    def _go_on(self, trip: Trip, verdict: int) -> None:
        """A turn has left a trip unproven."""
        looseness = self._looseness(trip)
        if verdict & NEWS and trip.pauses == 0 and looseness < math.inf:
            self.outbox.eta(trip)
        if self._is_oversized(trip) and self.upkeep.park(trip):
            self._agenda.discard(trip)
            self.searcher.keep(trip)
            trip.epsilon = 0
            return
        trip.epsilon = next_epsilon(self._settings.heuristic, trip, looseness)
        trip.probing = False
        self._schedule(trip, looseness, afresh=False)

    def _conclude(self, costs: Costs, trip: Trip, verdict: int) -> None:
        """A trip is proven: its route is good enough, or it has none."""
        record = self.table.trips.trip[trip.slot]
        if record["cost_ms"] < INFINITY:
            if trip.asked_again:
                self.outbox.route(costs, trip, again=True)
            elif verdict & NEWS:
                self.outbox.eta(trip)
        elif self.tracker.loosen(trip):
            self.strand(trip)
            return
        else:
            self.table.set_route(trip.slot, np.empty(0, np.int32))
            record["complete"], record["told_ms"], record["told_epsilon"] = False, INFINITY, 1
            if trip.status != "no_route" or trip.asked_again:
                self.outbox.no_route(trip, again=trip.status == "no_route")
        record["since"] = math.inf
        trip.cause, trip.epsilon, trip.was_parked = "traffic", 0, False
        self._watched.discard(trip.slot)
        self._agenda.discard(trip)
        if self._is_oversized(trip):
            self.searcher.keep(trip)

    def _schedule(self, trip: Trip, looseness: float, afresh: bool) -> None:
        if afresh:
            trip.epsilon = first_epsilon(self._settings.heuristic, looseness)
            trip.probing, trip.pauses = True, 0
        if self._is_oversized(trip):
            urgency = agenda.HARD
        elif looseness == math.inf:
            urgency = agenda.STRANDED
        else:
            urgency = agenda.REFINING if trip.cause == "improved" else agenda.LOOSE
        self._watched.add(trip.slot)
        self._agenda.put(trip, urgency, looseness)

    def _looseness(self, trip: Trip) -> float:
        """Cost ÷ bound; infinite with no usable route."""
        record = self.table.trips.trip[trip.slot]
        cost_ms = int(record["cost_ms"])
        return math.inf if cost_ms >= INFINITY else cost_ms / max(int(record["bound_ms"]), 1)

    def _is_oversized(self, trip: Trip) -> bool:
        return len(trip.states) > self._settings.max_states * STATE_BYTES
