"""Reviews and searches the timed trips, on behalf of the fleet.

They share the table, the tracking and the answers of all trips. What differs is that their costs
and bounds depend on when they leave, and that they are searched forward.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from replanner.fleet.bounds import floor_bounds
from replanner.fleet.changes import Changes
from replanner.fleet.searcher import Searcher, SearchSlice
from replanner.fleet.timed import slices
from replanner.fleet.timed.means import AllMeans
from replanner.fleet.timed.timing import (
    ALWAYS,
    TIMING,
    Scene,
    drive_path,
    piece_times,
    plan_reviews,
    raise_all_to_floor,
    retime_all,
)
from replanner.fleet.timed.windows import Window, Windows
from replanner.pinning import Pinned, pin
from replanner.roads.network import Network
from replanner.search.costs import Costs
from replanner.traffic.live import Change, LiveTraffic
from replanner.traffic.timed.costs import Timeline
from replanner.traffic.timed.outlook import Outlook
from replanner.trips.table import NO_FLOOR, TripTable
from replanner.trips.trip import Trip
from replanner.units import INFINITY, Bools, Int32s, Int64s, Records

_PATIENCE = _EXPANSIONS_A_SLICE = 40_000
_EXPANSION_WORK, _TRIP_WORK = 300, 100_000
_TICK_MS = 1000
"""The clock alone has trips reviewed no more often."""
_LONGEST_TICK_MS = 30_000
"""If the fleet does not settle between two ticks, the second waits for it this long."""


class Wait(NamedTuple):
    """The longest on a route."""

    piece: int
    duration_ms: int
    until: int


class TimedTrips:
    def __init__(
        self,
        network: Network,
        live: LiveTraffic,
        outlook: Outlook,
        table: TripTable,
        searcher: Searcher,
    ) -> None:
        self.outlook, self._network, self._live, self._table = outlook, network, live, table
        self._thresholds, self._counts = searcher.thresholds, searcher.counts
        self.windows = None if live.floor is None else Windows(network, outlook, live.floor)
        self.timings: Records = np.zeros(0, TIMING)
        self.is_timed: Bools = np.zeros(0, np.bool_)
        """Of each slot."""
        self._next_review, self._ticked_at, self._has_settled = INFINITY, -INFINITY, True
        self._paused: tuple[object, ...] = ()
        """All that the paused search rests on."""
        self._scene: tuple[Timeline, Pinned] | None = None

    @cached_property
    def means(self) -> AllMeans:
        return AllMeans(self._network, self._live.floor)

    @property
    def least_costs(self) -> Costs:
        least, graph = self.outlook.least, self._network.graph
        own = least.arc_ms, least.piece_ms, least.delay_ms
        return Costs(graph, *own, self.outlook.stamp, 0, self._table.bans)

    @property
    def scene(self) -> Pinned:
        timeline = self.outlook.timeline
        if self._scene is None or self._scene[0] is not timeline:
            self._scene = timeline, pin(Scene(self.least_costs, timeline, self._thresholds))
        return self._scene[1]

    @property
    def next_tick(self) -> int:
        return max(self._next_review, self._ticked_at + _TICK_MS)

    def add(self, trip: Trip) -> None:
        """Any trip has a row, since even one that is not timed has to be told its time."""
        if trip.slot >= len(self.timings):
            more = len(self._table.in_use) - len(self.timings)
            self.timings = np.append(self.timings, np.full(more, _NEW_TIMING))
            self.is_timed = np.pad(self.is_timed, (0, more))
        self.timings[trip.slot] = _NEW_TIMING
        self.timings["departs"][trip.slot] = trip.departs_ms
        self.is_timed[trip.slot] = False

    def remove(self, slot: int) -> None:
        self.is_timed[slot], self.timings["review_at"][slot] = False, INFINITY

    def take_on(self, slots: Int64s) -> None:
        """What has been proven of them so far is dropped."""
        trips, timings = self._table.trips, self.timings
        self.is_timed[slots] = True
        timings["bound_ms"][slots], timings["bound_leeway_ms"][slots] = 0, ALWAYS
        timings["bound_version"][slots] = self._live.version
        timings["anchored_at"][slots] = self._departures(slots)
        trips.trip["bound_ms"][slots] = 0
        trips.trip["search_done"][slots] = False

    def vary(self, arcs: Int32s, counts: Int64s) -> Bools:
        """Of each route, whether any of its arcs varies."""
        varies: Bools = np.logical_or.reduceat(
            self.outlook.timeline.varies[arcs], np.cumsum(counts) - counts
        )
        return varies

    def on_news(self, change: Change, changes: Changes) -> None:
        """Mark the trips that it concerns, and lower the bounds that it spoils."""
        table, effect, size = self._table, change.effect, len(self.timings)
        windows = self.windows.sound() if self.windows else []
        if self.windows:
            self.windows.on_news(effect.arcs, effect.has_fallen)
        if not table.count:
            return
        fallen, own = effect.arcs[effect.has_fallen], self.timings
        through_ms = changes.through_ms(fallen)
        # A window that the fall has spoiled still holds for the way to those arcs, and from them.
        for window in windows if len(fallen) else ():
            left_ms = window.end - own["anchored_at"] - own["bound_leeway_ms"]
            within_ms = np.minimum(changes.through_ms(fallen, window.metric)[:size], left_ms)
            applies = self.is_timed & (window.begin <= self._departures(np.arange(size)))
            through_ms[:size] = np.maximum(through_ms[:size], within_ms * applies)
        if len(fallen):  # The end of a jam spoils no bound from before it.
            is_older = self.is_timed & (own["bound_version"] <= self.outlook.as_at_version)
            through_ms[:size][is_older] = INFINITY
        changes.mark(change, table.in_use, through_ms)
        if len(fallen):
            own["bound_ms"] = np.minimum(own["bound_ms"], through_ms[:size])

    def tick(self) -> None:
        """Have the trips reviewed that the clock may have spoiled."""
        now, table = self._live.now_ms, self._table
        if now < self._ticked_at - _TICK_MS:
            self.forget_bounds()
        elif now < self.next_tick or not (
            self._has_settled or now >= self._ticked_at + _LONGEST_TICK_MS
        ):
            return
        review_at = self.timings["review_at"]
        due = np.flatnonzero(review_at <= now)
        table.needs_review[due], review_at[due] = True, INFINITY
        table.trips.trip["since"][due] = np.minimum(table.trips.trip["since"][due], now / 1000)
        self._next_review, self._ticked_at = int(review_at.min(initial=INFINITY)), now
        self._has_settled = False

    def on_settled(self) -> None:
        self._has_settled = True
        if self.windows:
            self.windows.on_idle()

    def forget_bounds(self) -> None:
        table = self._table
        table.trips.trip["bound_ms"], table.trips.trip["search_done"] = 0, False
        table.trips.trip["floor_version"] = NO_FLOOR
        table.needs_review |= table.in_use
        if self.windows:
            self.windows.forget()

    def retime(self, slots: Int64s) -> None:
        own = self._table.bans, self._table.trips, self.timings, slots
        retime_all(self.scene, *own, self._live.now_ms)

    def plan_reviews(self, slots: Int64s) -> None:
        own = self._table.trips.trip, self.timings, slots, self._thresholds
        self._next_review = min(self._next_review, plan_reviews(*own, self._live.now_ms))

    def review_at(self, slot: int, moment: int) -> None:
        self.timings["review_at"][slot] = moment
        self._next_review = min(self._next_review, moment)

    def raise_bounds(self, slots: Int64s) -> None:
        floor, trips = self._live.floor, self._table.trips
        if floor is None:
            return
        self.timings["version"][slots] = self._live.version
        for window, some in self._by_window(slots, is_probe=False):
            metric, end = (window.metric, window.end) if window else (floor.metric, INFINITY)
            distances_ms = floor_bounds(self.least_costs, trips, floor, metric, some)
            raise_all_to_floor(trips.trip, self.timings, some, distances_ms, self._live.now_ms, end)

    def search(self, batch: list[Trip]) -> tuple[list[SearchSlice], list[Trip]]:
        """A slice for each trip, and the trips for which there was no time."""
        by_slot, done, budget = {trip.slot: trip for trip in batch}, [], _EXPANSIONS_A_SLICE
        groups: dict[tuple[int, bool], list[int]] = {}
        for trip in batch:
            stage = slices.RESUME if trip.pauses else slices.BEGIN
            groups.setdefault((stage, trip.probing and not trip.pauses), []).append(trip.slot)
        for (stage, is_probe), slots in sorted(groups.items()):
            for window, some in self._by_window(np.array(slots), is_probe):
                for part in np.split(some, len(some)) if stage == slices.RESUME else [some]:
                    if budget > 0:
                        new = self._slices(
                            [by_slot[s] for s in part.tolist()], stage, window, budget
                        )
                        budget -= sum(each.expansions for each in new)
                        done += new
        for each in done:
            del by_slot[each.trip.slot]
        return done, list(by_slot.values())

    def cost_ms(self, slot: int) -> int:
        """Of the trip's route, from when it leaves. This leaves the trip as it is."""
        return drive_path(*self._own_route(slot))

    def longest_wait(self, slot: int) -> Wait | None:
        """As the trip's route was last costed."""
        own = self.timings[slot]
        wait = Wait(int(own["wait_piece"]), int(own["wait_ms"]), int(own["wait_until"]))
        return wait if wait.duration_ms else None

    def piece_times_ms(self, slot: int) -> Int64s:
        return piece_times(*self._own_route(slot))

    def _own_route(self, slot: int) -> tuple:  # type: ignore[type-arg]
        table, own = self._table, slice(slot, slot + 1)
        record, drivers = table.trips.trip[slot], table.trips.driver[own]
        shares = float(record["start_share"]), float(record["end_share"])
        ends = bool(record["on_arc"]), *shares, int(record["escape"])
        places = table.trips.starts[slot, :1], table.trips.goals[slot, : record["goal_count"]]
        departure = int(self._departures(np.array([slot]))[0])
        turn_ms = int(record["turns_round"] * drivers["u_turn_ms"][0])
        route = table.route(slot), ends, departure, turn_ms
        return self.scene, table.bans, drivers, self.timings[own], *places, *route

    def _departures(self, slots: Int64s) -> Int64s:
        departures: Int64s = np.maximum(self.timings["departs"][slots], self._live.now_ms)
        return departures

    def _by_window(self, slots: Int64s, is_probe: bool) -> Iterator[tuple[Window | None, Int64s]]:
        """The narrowest that holds each trip's route. None stands for the floor for all times.

        For a probe, the widest is likely to hold the route of a trip that has none yet.
        """
        if len(slots) and self.windows and (windows := self.windows.sound()):
            departures, own = self._departures(slots), self.timings[slots]
            costs_ms = self._table.trips.trip["cost_ms"][slots]
            arrivals = departures + costs_ms
            chosen = np.full(len(slots), len(windows))
            for i, window in enumerate(windows if is_probe else ()):
                chosen[(window.begin <= departures) & (departures < window.end)] = i
            for leeway_ms in (0, own["next_leeway_ms"] * own["has_slipped"]):
                for i, window in reversed(list(enumerate(windows))):
                    chosen[(window.begin <= departures) & (arrivals + leeway_ms <= window.end)] = i
            for i, window in enumerate(windows):
                if len(some := slots[chosen == i]):
                    self.windows.use(window)
                    yield window, some
            slots = slots[chosen == len(windows)]
        if len(slots):
            yield None, slots

    def _slices(
        self, trips: list[Trip], stage: int, window: Window | None, budget: int
    ) -> list[SearchSlice]:
        table, now, patience = self._table, self._live.now_ms, _PATIENCE
        means = self.means.get(window, is_long=stage == slices.RESUME)
        if stage == slices.RESUME:
            (trip,), before = trips, self._paused
            record = table.trips.trip[trip.slot]
            place = record["first"] - record["begin"], record["start_share"], record["held"]
            floor_version = means.value.heuristic.floor_version
            self._paused = trip, self._live.news_version, floor_version, place, trip.origins
            if self._paused != before:  # A busy feed must not keep it from ever ending.
                stage, patience = slices.BEGIN, patience * trip.pauses
        tasks = np.array([(trip.slot, stage, patience, 0, 0, 0) for trip in trips], slices.TASK)
        own = table.bans, table.trips, self.timings, tasks
        self.timings["version"][tasks["slot"]] = self._live.version
        count, arcs = slices.timed_slices(self.scene, means, *own, now, budget)
        done, begin, tasks = [], 0, tasks[:count]
        for trip, (_, _, _, ended, expansions, length) in zip(trips, tasks.tolist(), strict=False):
            if trip.pauses and ended != slices.PAUSED:
                self._paused = ()
            trip.pauses = trip.pauses + 1 if ended == slices.PAUSED else 0
            self._counts.expansions += expansions
            self._counts.detours += ended == slices.DETOURED
            self._counts.starts += ended != slices.DETOURED and stage != slices.RESUME
            done.append(SearchSlice(trip, expansions, arcs[begin : begin + length]))
            begin += length
        self._note_work(tasks)
        return done

    def _note_work(self, tasks: Records) -> None:
        if self.windows is None:
            return
        slots, trip, now = tasks["slot"], self._table.trips.trip, self._live.now_ms
        work = int(tasks["expansions"].sum()) * _EXPANSION_WORK + len(tasks) * _TRIP_WORK
        lengths = np.maximum(trip["end"][slots] - trip["first"][slots], tasks["route_length"])
        wasted, departures = (
            (tasks["expansions"] - 2 * lengths) * _EXPANSION_WORK,
            self._departures(slots),
        )
        leeway_ms = self.timings["bound_leeway_ms"][slots].clip(0, slices.FIRST_LEEWAY_MS)
        arrivals = departures + trip["cost_ms"][slots] + leeway_ms
        self.windows.searched(departures, arrivals, wasted, work, now)


_NEW_TIMING = np.zeros((), TIMING)
_NEW_TIMING["review_at"], _NEW_TIMING["next_leeway_ms"] = INFINITY, slices.FIRST_LEEWAY_MS
