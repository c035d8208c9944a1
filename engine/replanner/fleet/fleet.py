"""Takes each trip through every step between an event and its answer.

A trip is in one of three states. It *needs review* when its cost may have changed. It is *queued*
while a route worth moving to may exist. Otherwise it is *proven*: its lower bound shows that there
is no such route. A review recosts trips and raises their bounds from the floor, all in bulk. Only
the trips that this fails to prove are queued, and searched a slice at a time.
"""

import math
from itertools import compress

import numpy as np

from replanner.fleet import work_queue
from replanner.fleet.bounds import (
    ETA_DUE,
    NO_ROUTE,
    UNPROVEN,
    classify,
    raise_bounds,
    recost_all,
)
from replanner.fleet.changes import Changes
from replanner.fleet.descriptions import describe_routes
from replanner.fleet.epsilon import first_epsilon, next_epsilon
from replanner.fleet.floor_refresh import FloorRefresher
from replanner.fleet.interfaces import ConstrainedSearch, Guidance
from replanner.fleet.outbox import Outbox
from replanner.fleet.searcher import BatchResult, NewRoutes, Searcher, SearchSlice
from replanner.fleet.timed.timekeeper import Timekeeper
from replanner.fleet.work_queue import WorkQueue
from replanner.messages.answers import Route
from replanner.roads.network import Network
from replanner.search.costs import Costs
from replanner.search.states import STATE_BYTES
from replanner.tracking.moves import Move
from replanner.tracking.tracker import Position, Tracker
from replanner.traffic.live import Change, LiveTraffic
from replanner.trips.endpoints import Origin
from replanner.trips.table import TripTable
from replanner.trips.trip import Trip
from replanner.units import INFINITY, Floats, Int32s, Int64s, UInt8s

_REVIEWS_A_SLICE = 5000
_NO_ARCS = np.empty(0, np.int32)
_CONSTRAINED_EXPANSIONS = 10_000
"""For the constrained trips in one slice of work. Each counts as a tenth at least."""


class Fleet:
    def __init__(
        self,
        network: Network,
        live: LiveTraffic,
        table: TripTable,
        tracker: Tracker,
        searcher: Searcher,
        constrained: ConstrainedSearch,
        guidance: Guidance | None,
        max_states: int,
    ) -> None:
        self.live, self.table, self.tracker, self.searcher = live, table, tracker, searcher
        self.thresholds = searcher.thresholds
        if guidance:
            live.guide(guidance.adjust, guidance.adjust_delays)
        self.outbox = Outbox(network, table, live, constrained, searcher.labels)
        self.refresher = FloorRefresher(live)
        self.trips: dict[str, Trip] = {}
        """By vehicle. Of a multi-stop trip this holds the leg being driven, if there is one."""
        self.finished: dict[str, Route] = {}
        """The last route of each vehicle whose trip is over."""
        self._network, self._max_states = network, max_states
        self._constrained, self._guidance = constrained, guidance
        live.on_change = self._on_change
        self._costs = Costs(network.graph, *live.arrays, live.stamp, 0, table.bans)
        self._changes = Changes(network.graph, table, live.floor)
        self._queue = WorkQueue()
        self._by_slot: dict[int, Trip] = {}
        self._next_review = 0
        self.timekeeper: Timekeeper | None = None
        """There is one once any cost has varied with time."""
        live.on_news = self._on_news
        if live.outlook is not None:
            self._keep_time()

    @property
    def costs(self) -> Costs:
        live, bans = self.live, self.table.bans
        if self._costs.version != live.version or self._costs.bans is not bans:
            self._costs = self._costs._replace(version=live.version, bans=bans)
        return self._costs

    @property
    def backlog(self) -> int:
        return len(self._queue) + int(np.count_nonzero(self.table.needs_review))

    def add(self, trip: Trip) -> None:
        """Take on a trip that has been given a slot in the table."""
        self.trips[trip.vehicle_id] = self._by_slot[trip.slot] = trip
        if self.timekeeper:
            self.timekeeper.add(trip)
        if self._guidance:
            self._guidance.add_trip(trip.slot)

    def remove(self, vehicle_id: str) -> None:
        """Drop a vehicle's trip, if it has one, and free its slot."""
        trip = self.trips.pop(vehicle_id, None)
        if trip is None:
            return
        del self._by_slot[trip.slot]
        if trip.is_constrained:
            self._constrained.remove(trip)
        if self.timekeeper:
            self.timekeeper.remove(trip)
        self._queue.discard(trip)
        self.searcher.keep(trip)
        self.table.remove(trip.slot)

    def mark_for_review(self, trip: Trip, now: float) -> None:
        """Have the trip's cost and bound looked at again, for an event at the time `now`."""
        record = self.table.trips.trip[trip.slot]
        record["since"] = min(record["since"], now)
        self.table.needs_review[trip.slot] = True
        if trip.asked_again:
            self.table.is_watched[trip.slot] = True
            if self._has_impossible_limit(trip):  # Rises may have changed what is possible.
                record["bound_ms"], record["search_done"] = 0, False

    def mark_moved(self, slots: Int64s, now: Floats) -> None:
        """`mark_for_review` for many trips that have not asked again, each with its own time."""
        since = self.table.trips.trip["since"]
        since[slots] = np.minimum(since[slots], now)
        self.table.needs_review[slots] = True

    def track(self, trip: Trip, position: Position) -> Move:
        """Move a vehicle to the position that it reports."""
        if trip.is_constrained:
            return self._constrained.track(trip, position)
        return self.tracker.track(self.costs, trip, position)

    def route_afresh(self, trip: Trip) -> None:
        """Queue a trip that has a new origin and no route."""
        trip.origins += 1
        if trip.is_constrained:
            self._constrained.end_search(trip)
        if not trip.deferred:
            self._schedule(trip, math.inf, afresh=True)

    def route_as_given(self, trip: Trip, arcs: Int32s) -> None:
        """A new trip has a route already. It is searched only if a review cannot prove that."""
        self.table.set_route(trip.slot, arcs)
        keeper = self.timekeeper
        if keeper and not trip.is_constrained and keeper.trips.vary(arcs, np.array([len(arcs)]))[0]:
            keeper.take_on(trip)
        self._queue.discard(trip)
        trip.epsilon = 0
        self.table.needs_review[trip.slot] = True

    def work(self, now: float) -> None:
        """One slice of work: apply traffic, refresh the floor, review trips, and search some."""
        self.live.apply(now)
        if self.timekeeper:
            self.timekeeper.trips.tick()
        reviews = int(np.count_nonzero(self.table.needs_review))
        released = self.refresher.step(len(self._queue) + reviews)
        if released is not None:
            released = [trip for trip in released if self._by_slot.get(trip.slot) == trip]
            self.table.needs_review[[trip.slot for trip in (*self._queue, *released)]] = True
        waiting = self.refresher.fleet_should_wait
        if self.timekeeper and (windows := self.timekeeper.trips.windows):
            if windows.work(len(self._queue) + reviews, self.live.now_ms):
                self.table.needs_review[[trip.slot for trip in self._queue]] = True
                reviews += len(self._queue)
            waiting |= windows.is_customizing and windows.is_worth_waiting_for
        if not waiting and (reviews or released is not None):
            self._review()
        self._search(waiting)
        if not self._queue and not (reviews and self.backlog):
            self.refresher.on_idle()
            if self.timekeeper and not self.backlog:
                self.timekeeper.trips.on_settled()

    def is_timed(self, trip: Trip) -> bool:
        return self.timekeeper is not None and bool(self.timekeeper.trips.is_timed[trip.slot])

    def _keep_time(self) -> Timekeeper:
        own = self._network, self.live, self.table, self.searcher, self._by_slot
        self.timekeeper = self.outbox.timekeeper = Timekeeper(*own, self._constrained)
        return self.timekeeper

    def _on_news(self, change: Change | None) -> None:
        (self.timekeeper or self._keep_time()).on_news(change, self._changes)

    def _on_change(self, change: Change) -> None:
        self.searcher.on_change(change)
        if self.timekeeper is None:
            self._changes.mark(change, self.table.in_use)
        elif (untimed := self.timekeeper.untimed()).any():
            self._changes.mark(change, untimed)
        if self._constrained.has_trips:
            self._constrained.on_times(change.effect.fell)

    def _review(self) -> None:
        table, most = self.table, _REVIEWS_A_SLICE * self.searcher.threads
        slots = np.flatnonzero(table.needs_review)
        if not len(slots):
            return
        if len(slots) > most:  # Go round, or the first slots could starve the rest.
            slots = np.roll(slots, -np.searchsorted(slots, self._next_review))[:most]
            self._next_review = slots[-1] + 1
        table.needs_review[slots] = False
        keeper, (plain, timed) = self.timekeeper, self._split(slots)
        self.searcher.share_out(self._recost, plain)
        if self._constrained.has_trips:
            self._constrained.check_limits(plain)
        if keeper:
            keeper.review_constrained(plain)
            self.searcher.share_out(keeper.trips.retime, timed)
        slots, all_flags = self._in_need(slots)
        if self.live.floor is not None and len(slots):
            plain, in_need = self._split(slots)
            self.searcher.share_out(self._raise_bounds, plain)
            if keeper:
                keeper.trips.raise_bounds(in_need)
            slots, all_flags = self._in_need(slots)
        if keeper:
            keeper.trips.plan_reviews(timed)
        eta_due = []
        costs_ms, bounds_ms = (table.trips.trip[name][slots] for name in ("cost_ms", "bound_ms"))
        ratios = np.where(costs_ms < INFINITY, costs_ms / np.maximum(bounds_ms, 1), np.inf).tolist()
        for slot, flags, ratio in zip(slots.tolist(), all_flags.tolist(), ratios, strict=True):
            trip = self._by_slot[slot]
            if not flags & UNPROVEN:
                eta_due += self._conclude(trip, flags)
            elif not trip.deferred:
                self._schedule(trip, ratio, afresh=trip.epsilon == 0)
        if eta_due:
            self.outbox.etas(eta_due)

    def _split(self, slots: Int64s) -> tuple[Int64s, Int64s]:
        """Those that are not timed, and those that are."""
        if self.timekeeper is None:
            return slots, slots[:0]
        is_timed = self.timekeeper.trips.is_timed[slots]
        return slots[~is_timed], slots[is_timed]

    def _in_need(self, slots: Int64s) -> tuple[Int64s, UInt8s]:
        """Those that their present bounds leave in need of a search or an answer, with flags."""
        table = self.table
        all_flags = classify(table.trips.trip, self.thresholds, self.live.version, slots)
        in_need = (all_flags != 0) | table.is_watched[slots]
        return slots[in_need], all_flags[in_need]

    def _recost(self, slots: Int64s) -> None:
        recost_all(self.costs, self.table.trips, slots)

    def _raise_bounds(self, slots: Int64s) -> None:
        assert self.live.floor is not None
        raise_bounds(self.costs, self.table.trips, self.live.floor, slots)

    def _search(self, unusable_only: bool) -> None:
        batch = self._queue.take(self.searcher.batch_size, unusable_only)
        if batch and self._constrained.has_trips:
            batch = self._search_constrained(batch)
        if batch and self.timekeeper:
            batch = self._search_timed(self.timekeeper, batch)
        if not batch:
            return
        costs = self.costs
        if self.timekeeper:
            self._search_untimed(self.timekeeper, batch)
            return
        results = self.searcher.run(costs, self.table.trips, batch)
        for result in results:
            # Making room moves the routes, and so may freeing the start of a trip that has none.
            # Every other thread must be done reading them by then.
            is_safe = self.table.has_room(len(result.routes.arcs)) and max(result.flags) < NO_ROUTE
            for each in [result] if is_safe else [result, *results]:
                self._apply(costs, each)

    def _search_timed(self, keeper: Timekeeper, batch: list[Trip]) -> list[Trip]:
        """Do a slice for each timed trip, and return the other trips."""
        is_timed = keeper.trips.is_timed[[trip.slot for trip in batch]].tolist()
        if timed := list(compress(batch, is_timed)):
            slices, left = keeper.trips.search(timed)
            result = self._as_result(slices, left)
            keeper.trips.plan_reviews(np.array([trip.slot for trip in result.done]))
            self._apply(self.costs, result)
        return [trip for trip, own in zip(batch, is_timed, strict=True) if not own]

    def _search_untimed(self, keeper: Timekeeper, batch: list[Trip]) -> None:
        """A trip whose new route would meet a rule is put back as it was, and becomes timed."""
        records, slots = self.table.trips.trip, np.array([trip.slot for trip in batch])
        before = dict(zip(batch, records[slots], strict=True))
        for result in list(self.searcher.run(self.costs, self.table.trips, batch)):
            new = result.routes
            if new.trips and (is_down := keeper.turned_down(new)).any():
                ends, routes = np.cumsum(new.counts), dict.fromkeys(result.done, new.arcs[:0])
                routes |= dict(zip(new.trips, np.split(new.arcs, ends[:-1]), strict=True))
                since = dict(zip(new.trips, new.descriptions.figures["since"], strict=True))
                for trip, down in zip(new.trips, is_down, strict=True):
                    records["since"][trip.slot] = since[trip]
                    if down:
                        records[trip.slot] = before[trip]
                        keeper.take_on(trip)
                        result.left.append(trip)
                        del routes[trip]
                slices = [SearchSlice(trip, 0, route) for trip, route in routes.items()]
                result = self._as_result(slices, result.left)
            self._apply(self.costs, result)

    def _search_constrained(self, batch: list[Trip]) -> list[Trip]:
        """Do a slice for each trip with a search of its own, and return the other trips."""
        others, slices, left = [], [], []
        budget = _CONSTRAINED_EXPANSIONS
        for trip in batch:
            if not trip.is_constrained or self._constrained.needs_plain_search(trip):
                if trip.is_constrained and self.timekeeper:
                    self._give_up_main_roads(self.timekeeper, trip)
                others.append(trip)
            elif budget <= 0:
                left.append(trip)
            else:
                slices.append(self._constrained.search(trip))
                budget -= slices[-1].expansions + _CONSTRAINED_EXPANSIONS // 10
        if slices:
            self._apply(self.costs, self._as_result(slices, left))
        return others

    def _give_up_main_roads(self, keeper: Timekeeper, trip: Trip) -> None:
        """They do not get the trip there, and AD* would not know when it meets a closure."""
        keeper.constrained.lift_bars(trip)
        if keeper.constrained.has_unsent_route(trip):
            self.tracker.starts.set(trip, Origin(self.tracker.starts.of(trip), []))
        self._constrained.remove(trip)
        keeper.remove(trip)
        trip.is_constrained = False
        keeper.take_on(trip)

    def _as_result(self, slices: list[SearchSlice], left: list[Trip]) -> BatchResult:
        done, routes = [each.trip for each in slices], [each.route for each in slices]
        expansions = np.array([each.expansions for each in slices], np.int64)
        records, slots = self.table.trips.trip, np.array([trip.slot for trip in done], np.int64)
        counts, arcs = np.array([len(route) for route in routes], np.int64), [_NO_ARCS, *routes]
        own = slots[counts > 0], np.concatenate(arcs, dtype=np.int32), counts[counts > 0]
        moved = [each.trip for each in slices if len(each.route)]
        new = NewRoutes(moved, *own, describe_routes(self.searcher.labels, records, *own))
        flags = classify(records, self.thresholds, self.live.version, slots).tolist()
        wasted = int(np.maximum(expansions - counts, 0).sum())
        return BatchResult(done, flags, new, int(expansions.sum()), wasted, left)

    def _apply(self, costs: Costs, result: BatchResult) -> None:
        for trip in result.left:
            self._schedule(trip, self._bound_ratio(trip), afresh=False)
        self.refresher.searched(result)
        new, eta_due = result.routes, []
        if new.trips:
            self.table.set_routes(new.slots, new.arcs, new.counts)
            self.outbox.routes(costs, new.trips, new.descriptions)
        for trip, flags in zip(result.done, result.flags, strict=True):
            eta_due += (self._continue if flags & UNPROVEN else self._conclude)(trip, flags)
        if eta_due:
            self.outbox.etas(eta_due)

    def _continue(self, trip: Trip, flags: int) -> list[Trip]:
        """A slice has left a trip unproven. Returns the trip if it is due an eta."""
        bound_ratio = self._bound_ratio(trip)
        if self._is_oversized(trip) and self.refresher.defer(trip):
            self._queue.discard(trip)
            self.searcher.keep(trip)
            trip.epsilon = 0
        else:
            trip.epsilon = next_epsilon(self.searcher.heuristic, trip, bound_ratio)
            trip.probing = False
            self._schedule(trip, bound_ratio, afresh=False)
        return [trip] if flags & (ETA_DUE | NO_ROUTE) == ETA_DUE and trip.pauses == 0 else []

    def _conclude(self, trip: Trip, flags: int) -> list[Trip]:
        """A trip's route is good enough, or it has none. Returns the trip if it is due an eta."""
        eta_due = []
        if flags & NO_ROUTE:
            if self.timekeeper and self.timekeeper.constrained.may_wait(trip):
                self.route_afresh(trip)
                return []
            if self.tracker.starts.relax(self.costs, trip, self._has_impossible_limit(trip)):
                self.route_afresh(trip)
                return []
            self.table.set_route(trip.slot, np.empty(0, np.int32))
            record = self.table.trips.trip[trip.slot]
            is_proven = record["bound_ms"] >= INFINITY
            self.outbox.no_route(trip, "no_route" if is_proven else "unresolved")
            record["complete"], record["since"] = False, math.inf
            self.tracker.starts.restore(trip)
        elif trip.asked_again:
            self.outbox.route_again(self.costs, trip)
        elif flags & ETA_DUE:
            eta_due = [trip]
        trip.next_reason = "traffic" if trip.status else trip.next_reason
        trip.epsilon, trip.was_deferred, trip.freed = 0, False, 0
        if trip.is_constrained:
            self._constrained.end_search(trip)
        self.table.is_watched[trip.slot] = False
        self._queue.discard(trip)
        if self._is_oversized(trip):
            self.searcher.keep(trip)
        return eta_due

    def _schedule(self, trip: Trip, bound_ratio: float, afresh: bool) -> None:
        if afresh:
            trip.epsilon = first_epsilon(self.searcher.heuristic, bound_ratio)
            trip.probing, trip.pauses = True, 0
        if self._is_oversized(trip) or (trip.is_constrained and self._constrained.is_long(trip)):
            urgency = work_queue.HARD
        elif bound_ratio == math.inf:
            urgency = work_queue.UNUSABLE
        else:
            urgency = work_queue.REFINING if trip.next_reason == "improved" else work_queue.LOOSE
        self.table.is_watched[trip.slot] = True
        self._queue.put(trip, urgency, bound_ratio)

    def _bound_ratio(self, trip: Trip) -> float:
        """Cost ÷ bound; infinite with no usable route."""
        record = self.table.trips.trip[trip.slot]
        cost_ms = int(record["cost_ms"])
        return math.inf if cost_ms >= INFINITY else cost_ms / max(int(record["bound_ms"]), 1)

    def _is_oversized(self, trip: Trip) -> bool:
        is_long = trip.pauses > 0 and self.is_timed(trip)
        return is_long or len(trip.states) > self._max_states * STATE_BYTES

    def _has_impossible_limit(self, trip: Trip) -> bool:
        return trip.is_constrained and self._constrained.has_impossible_limit(trip)
