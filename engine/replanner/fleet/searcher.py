"""Runs turns of searching, on as many threads as the settings allow."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from replanner.errors import InputError
from replanner.fleet.bounds import Gains
from replanner.fleet.slices import TURN, Setting, take_turns
from replanner.hierarchy.floor import Floor
from replanner.hierarchy.metric import Metric
from replanner.hierarchy.paths import Unpacking, blank_unpacking
from replanner.hierarchy.potentials import Potentials, blank_potentials
from replanner.pinning import Pinned, pin
from replanner.roads.network import Network
from replanner.search.adstar import PAUSED
from replanner.search.costs import Costs
from replanner.search.heuristics import HIERARCHY, NO_HEURISTIC, STRAIGHT_LINE, Heuristic
from replanner.search.resume import CONTINUED, REPAIRED, RESTARTED, STARTED
from replanner.search.states import STATE_BYTES, Workspace, blank_workspace
from replanner.settings import Settings
from replanner.traffic.live import Change
from replanner.trips.table import Trips
from replanner.trips.trip import NO_STATES, Trip
from replanner.units import Int32s, Int64s, Records, UInt8s

TURNS_A_THREAD = 64
MOST_SPOILED = 0.33
"""Repair a search while less than this share of it is spoiled; docs/performance.md has why."""
_PARTS_A_THREAD = 4
_SHORT_PATIENCE = 512
_PATIENCE = 4096
_EXPANSIONS_A_SLICE = 30_000

_KINDS = {"hierarchy": HIERARCHY, "line": STRAIGHT_LINE, "none": NO_HEURISTIC}
_NO_METRIC = Metric(*np.empty((3, 0), np.uint32))


@dataclass(slots=True)
class SearchCounts:
    expansions: int = 0
    starts: int = 0
    repairs: int = 0
    restarts: int = 0
    state_bytes: int = 0
    """Held now, by all searches."""


class Turn(NamedTuple):
    trip: Trip
    expansions: int
    route: Int32s
    """Empty unless the vehicle is to be moved."""


class Taken(NamedTuple):
    turns: list[Turn]
    left: list[Trip]
    """Those for which the slice had no time."""


class _Thread(NamedTuple):
    work: Workspace
    potentials: Potentials
    backward: Potentials
    unpacking: Unpacking
    path: Int32s


class Searcher:
    def __init__(
        self, network: Network, settings: Settings, gains: Gains, floor: Floor | None
    ) -> None:
        self.counts = SearchCounts()
        self.most_spoiled = MOST_SPOILED
        self._network, self._gains, self._floor = network, gains, floor
        self._kind = _KINDS[settings.heuristic]
        vertices, arcs = network.vertex_count, len(network.graph.tail)
        size = (vertices, floor.height) if floor else (0, 0)
        self._threads = [
            _Thread(
                blank_workspace(vertices, arcs),
                blank_potentials(*size),
                blank_potentials(*size),
                blank_unpacking(*size),
                np.empty(vertices + arcs + 2, np.int32),
            )
            for _ in range(settings.threads)
        ]
        self._idle: list[Pinned] = []
        """The `Setting`s of the threads that are not searching."""
        self._pinned_for = (0, 0.0)
        self._pool = ThreadPoolExecutor(settings.threads - 1) if settings.threads > 1 else None
        self._xyz, self._pace_ms_per_m = np.empty((0, 3)), 0.0
        if self._kind == STRAIGHT_LINE:
            if network.roads.lat is None:
                raise InputError("bad_setting", "the line heuristic needs a map with coordinates")
            graph = network.graph
            self._xyz = network.shapes.xyz[network.copies.node]
            self._span_m = np.linalg.norm(self._xyz[graph.tail] - self._xyz[graph.head], axis=1)
            self._paces = np.empty(arcs)
            self._set_paces(np.arange(arcs), graph.free_ms)

    def on_change(self, change: Change) -> None:
        if self._kind == STRAIGHT_LINE:
            self._set_paces(change.arcs, change.after_ms)

    def keep(self, trip: Trip, states: UInt8s = NO_STATES) -> None:
        self.counts.state_bytes += len(states) - len(trip.states)
        trip.states = states

    def run(self, costs: Costs, trips: Trips, batch: list[Trip]) -> Iterator[Taken]:
        """Give each trip a turn. While the caller handles a part, other threads go on searching."""
        self._pin(costs)
        if self._pool is None or len(batch) == 1:
            yield self._note(*self._search(costs, trips, batch, _EXPANSIONS_A_SLICE))
            return
        count = min(len(batch), _PARTS_A_THREAD * len(self._threads))
        budget = _EXPANSIONS_A_SLICE // 2
        searches = [
            partial(self._search, costs, trips, batch[i::count], budget) for i in range(count)
        ]
        waiting = deque((self._pool.submit(search), search) for search in searches)
        while waiting:
            if not waiting[0][0].done() and waiting[-1][0].cancel():
                yield self._note(*waiting.pop()[1]())
            else:
                yield self._note(*waiting.popleft()[0].result())

    def _search(
        self, costs: Costs, trips: Trips, batch: list[Trip], budget: int
    ) -> tuple[list[Trip], Records, list[tuple[UInt8s, Int32s]]]:
        turns = np.array([self._turn(trip) for trip in batch], TURN)
        saved = batch[0].states if len(batch) == 1 else np.concatenate([t.states for t in batch])
        setting = self._idle.pop()
        outputs = take_turns(
            setting, costs.version, costs.bans, trips, turns, saved, self.most_spoiled, budget
        )
        self._idle.append(setting)
        return batch, turns, outputs

    def _note(
        self, batch: list[Trip], turns: Records, outputs: list[tuple[UInt8s, Int32s]]
    ) -> Taken:
        counts, taken = self.counts, []
        for trip, turn, (states, route) in zip(batch, turns.tolist(), outputs, strict=False):
            resumed, ended, expansions = turn[-4:-1]
            counts.expansions += expansions
            counts.starts += resumed == STARTED
            counts.repairs += resumed == REPAIRED
            counts.restarts += resumed == RESTARTED
            self.keep(trip, states)
            trip.pauses = trip.pauses + 1 if ended == PAUSED else 0
            taken.append(Turn(trip, expansions, route))
        return Taken(taken, batch[len(outputs) :])

    def _turn(self, trip: Trip) -> tuple[float, ...]:
        """A long search gets longer turns, so that resuming it stays a small part of each."""
        size, probing = len(trip.states), trip.probing and self._kind == HIERARCHY
        patience = _SHORT_PATIENCE if probing else max(_PATIENCE, size // STATE_BYTES // 2)
        return (
            trip.slot,
            size,
            trip.epsilon,
            patience,
            probing,
            trip.pauses == 1,
            CONTINUED,
            0,
            0,
            0,
        )

    def _pin(self, costs: Costs) -> None:
        network, floor = self._network, self._floor
        version = 0 if floor is None else floor.version
        if self._pinned_for == (version, self._pace_ms_per_m) and len(self._idle) == len(
            self._threads
        ):
            return
        self._pinned_for, self._idle = (version, self._pace_ms_per_m), []
        for thread in self._threads:
            heuristic = Heuristic(
                self._kind,
                network.hierarchy,
                network.triangles,
                _NO_METRIC if floor is None else floor.metric,
                version,
                thread.potentials,
                thread.backward,
                thread.unpacking,
                self._xyz,
                self._pace_ms_per_m,
            )
            self._idle.append(pin(Setting(costs, self._gains, heuristic, thread.work, thread.path)))

    def _set_paces(self, arcs: Int64s, costs_ms: Int64s) -> None:
        """The allowance keeps rounding from lifting an estimate above a cost."""
        self._paces[arcs] = costs_ms / np.maximum(self._span_m[arcs], 1e-3)
        self._pace_ms_per_m = float(self._paces.min(initial=1e9)) * (1 - 1e-6)
