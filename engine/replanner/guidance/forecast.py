"""Reported costs, corrected for the vehicles that are on their way.

A report tells of the traffic of some minutes ago, so a road that has just become the best stays the
best until far too many have been sent there. The planner knows sooner. A road's *surge* is how far
its load has lately been above or below the usual, the one that its report reflects. It is a share
of the usual load, because ten more vehicles jam a side street and are nothing to a main road. And
it is a mean, because a cost that follows each platoon sends the next one back and forth.

The forecast is no source. It is applied where reports become costs in use, so neither the reports
nor their sequence numbers know of it. It reads no clock: its time is what the vehicles have driven,
and it moves only with a change of traffic, so the same events give the same routes at any pace.
"""

import math

import numpy as np

from replanner.guidance.charges import FEW_VEHICLES, charged_delay_ms, charged_ms
from replanner.guidance.load import Loads, add_loads, newly_driven_ms
from replanner.roads.network import Network
from replanner.traffic.live import LiveTraffic
from replanner.traffic.turns import Delays
from replanner.trips.table import TripTable
from replanner.units import Floats, Int64s, spread

USUAL_MS, EXCESS_MS = 240_000, 130_000
"""The usual load, and the excess over it, are means over about so much driving."""
_RENEW_MS = 2000
"""Of driving. It bounds the work, however often traffic is reported."""


class Forecast:
    """This is the fleet's `Guidance`."""

    def __init__(self, network: Network, table: TripTable, live: LiveTraffic) -> None:
        self._network, self._table, self._live = network, table, live
        self._surge = np.zeros(network.roads.segment_count, np.int64)
        """In whole per cent, so that a road whose load has settled keeps its cost."""
        roads = network.roads
        self._driving_ms = roads.time_ms - (0 if roads.wait_ms is None else roads.wait_ms)
        """Of each segment, without the usual wait at its end."""
        self._usual: Floats | None = None
        self._usual_turns: Floats | None = None
        """By arc."""
        self._excess = np.zeros(len(self._surge))
        self._counted = np.zeros(0, np.int64)
        self._elapsed_ms = 0.0
        # Compiles both kernels now, and not under the first traffic message.
        self._loads(self._tick())

    def add_trip(self, slot: int) -> None:
        """A new trip has taken this slot."""
        if slot >= len(self._counted):
            self._counted = np.pad(self._counted, (0, len(self._table.in_use) - len(self._counted)))
        self._counted[slot] = 0

    def adjust(self, segments: Int64s) -> tuple[Int64s, Int64s]:
        """The segments whose reports or surge changed, in rising order, and their costs."""
        slots = self._tick()
        if self._elapsed_ms >= _RENEW_MS or (self._usual is not None and not len(slots)):
            segments = np.union1d(segments, self._renew(slots))
        reported_ms = self._live.sources.reports.costs_ms(segments, with_fading=True)
        free_ms = self._network.roads.time_ms[segments].astype(np.int64)
        own = self._driving_ms[segments], self._surge[segments]
        return segments, charged_ms(reported_ms, free_ms, *own)

    def adjust_delays(self, delays: Delays) -> Delays:
        """By the usual loads at the time of the report. Call it after `adjust`."""
        if not len(delays.arcs) or self._usual_turns is None:
            return delays
        graph, copies, usual = self._network.graph, self._network.copies, self._usual_turns
        tails = graph.tail[delays.arcs].astype(np.int64)
        rows, owner = spread(graph.first_out[tails], graph.first_out[tails + 1])
        own = usual[delays.arcs]
        others = np.maximum(np.bincount(owner, usual[graph.out_arc[rows]]) - own, 0)
        before = copies.arc[copies.first_arc[copies.came_by[tails]]]
        length_m = graph.length_m[before].astype(np.float64)
        return Delays(delays.arcs, charged_delay_ms(delays.delay_ms, length_m, own, others))

    def _tick(self) -> Int64s:
        """Add the mean time driven since the last call, and return the slots with a route."""
        trips = self._table.trips
        slots = np.flatnonzero(self._table.in_use & trips.trip["complete"])
        driven_ms = newly_driven_ms(trips, slots, self._live.cost_ms, self._counted)
        self._elapsed_ms += driven_ms / max(len(slots), 1)
        return slots

    def _renew(self, slots: Int64s) -> Int64s:
        """Returns the segments whose surge changed. With no fleet, there is nothing to go by."""
        before, self._surge = self._surge, np.zeros_like(self._surge)
        if len(slots):
            loads, turns = self._loads(slots)
            usual = turns if self._usual_turns is None else self._usual_turns
            self._usual_turns = self._towards(usual, turns, USUAL_MS)
            usual = loads if self._usual is None else self._usual
            self._usual = self._towards(usual, loads, USUAL_MS)
            self._excess = self._towards(self._excess, loads - self._usual, EXCESS_MS)
            self._surge = np.rint(100 * self._excess / (self._usual + FEW_VEHICLES)).astype(
                np.int64
            )
        else:
            self._usual, self._usual_turns, self._excess = None, None, np.zeros_like(self._excess)
        self._elapsed_ms = 0.0
        return np.flatnonzero(self._surge != before)

    def _towards(self, mean: Floats, now: Floats, memory_ms: int) -> Floats:
        return now + (mean - now) * math.exp(-self._elapsed_ms / memory_ms)

    def _loads(self, slots: Int64s) -> Loads:
        graph, live = self._network.graph, self._live
        loads = Loads(np.zeros(len(self._surge)), np.zeros(len(graph.tail)))
        add_loads(self._table.trips, slots, graph, live.piece_ms, live.delay_ms, loads)
        return loads
