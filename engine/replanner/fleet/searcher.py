"""Runs turns of searching, on as many threads as the settings allow."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from replanner.errors import InputError
from replanner.fleet.settings import Settings
from replanner.fleet.table import Trips
from replanner.fleet.trip import NO_STATES, Trip
from replanner.fleet.turns import TURN, take_turns
from replanner.fleet.verdicts import Gains
from replanner.hierarchy.floor import Floor
from replanner.hierarchy.metric import Metric
from replanner.hierarchy.potentials import Potentials, blank_potentials
from replanner.roads.network import Network
from replanner.search.adstar import PAUSED
from replanner.search.costs import Costs
from replanner.search.heuristics import HIERARCHY, NO_HEURISTIC, STRAIGHT_LINE, Heuristic
from replanner.search.resume import CONTINUED, REPAIRED, RESTARTED, STARTED
from replanner.search.states import STATE_BYTES, Workspace, blank_workspace
from replanner.traffic.live import Change
from replanner.units import Int32s, Int64s, UInt8s

TURNS_A_THREAD = 48
MOST_SPOILED = 0.33
"""Repair a search while less than this share of it is spoiled; docs/performance.md has why."""
_SHORT_PATIENCE = 512
_PATIENCE = 4096
_EXPANSIONS_A_SLICE = 20_000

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


class _Thread(NamedTuple):
    work: Workspace
    potentials: Potentials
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
        self._threads = [
            _Thread(
                blank_workspace(vertices, arcs),
                blank_potentials(vertices, floor.height) if floor else blank_potentials(0, 0),
                np.empty(vertices + arcs + 2, np.int32),
            )
            for _ in range(settings.threads)
        ]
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

    def run(self, costs: Costs, trips: Trips, batch: list[Trip]) -> tuple[list[Turn], list[Trip]]:
        """The turns that were taken, and the trips for which the slice had no time."""
        count = min(len(self._threads), len(batch))
        shares = [batch[i::count] for i in range(count)]
        turns = [np.array([self._turn(trip) for trip in share], TURN) for share in shares]
        calls = [
            (
                costs,
                trips,
                self._gains,
                self._heuristic(thread),
                thread.work,
                thread.path,
                own,
                np.concatenate([trip.states for trip in share]),
                self.most_spoiled,
                _EXPANSIONS_A_SLICE,
            )
            for thread, share, own in zip(self._threads, shares, turns, strict=False)
        ]
        others = [self._pool.submit(take_turns, *call) for call in calls[1:]] if self._pool else []
        results = [take_turns(*calls[0]), *(future.result() for future in others)]
        taken, left = [], []
        for share, own, outputs in zip(shares, turns, results, strict=True):
            left += share[len(outputs) :]
            for trip, turn, (states, route) in zip(share, own.tolist(), outputs, strict=False):
                *_, resumed, ended, expansions, _ = turn
                self._count(resumed, expansions)
                self.keep(trip, states)
                trip.pauses = trip.pauses + 1 if ended == PAUSED else 0
                taken.append(Turn(trip, expansions, route))
        return taken, left

    def _turn(self, trip: Trip) -> tuple[int, int, float, int, int, int, int, int, int]:
        """A long search gets longer turns, so that resuming it stays a small part of each."""
        patience = max(_PATIENCE, len(trip.states) // STATE_BYTES // 2)
        if trip.probing and self._kind == HIERARCHY:
            patience = _SHORT_PATIENCE
        return (
            trip.slot,
            len(trip.states),
            trip.epsilon,
            patience,
            trip.pauses == 1,
            CONTINUED,
            0,
            0,
            0,
        )

    def _heuristic(self, thread: _Thread) -> Heuristic:
        metric = _NO_METRIC if self._floor is None else self._floor.metric
        hierarchy = self._network.hierarchy
        return Heuristic(
            self._kind, hierarchy, metric, thread.potentials, self._xyz, self._pace_ms_per_m
        )

    def _count(self, resumed: int, expansions: int) -> None:
        counts = self.counts
        counts.expansions += expansions
        counts.starts += resumed == STARTED
        counts.repairs += resumed == REPAIRED
        counts.restarts += resumed == RESTARTED

    def _set_paces(self, arcs: Int64s, costs_ms: Int64s) -> None:
        """The allowance keeps rounding from lifting an estimate above a cost."""
        self._paces[arcs] = costs_ms / np.maximum(self._span_m[arcs], 1e-3)
        self._pace_ms_per_m = float(self._paces.min(initial=1e9)) * (1 - 1e-6)
