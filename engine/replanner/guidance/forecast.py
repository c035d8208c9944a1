"""Reported costs, corrected for the vehicles that are on their way.

A report tells of the traffic of some minutes ago, so a road that has just become the best stays the
best until far too many have been sent there. The planner knows sooner. A road's *surge* is its load
now less its usual load, the one that its report reflects. Each vehicle of the surge adds up to a
second to a road that is already slower than free flow, and each one missing takes as much off.

The forecast is no source. It is applied where reports become costs in use, so neither the reports
nor their sequence numbers know of it. It reads no clock: its time is what the vehicles have driven,
and it moves only with a change of traffic, so the same events give the same routes at any pace.
"""

import math

import numpy as np

from replanner.fleet.table import Table
from replanner.guidance.load import add_loads, newly_driven_ms
from replanner.roads.network import Network
from replanner.traffic.live import LiveTraffic
from replanner.units import INFINITY, MAX_COST_MS, Floats, Int64s

MEMORY_MS = 180_000
"""The usual load is the mean over about so much driving."""
VEHICLE_MS, HALF_DELAY_MS = 1000, 10_000
"""What a vehicle adds to a jammed road, and the delay at which it adds half of that."""
SURGES = (-5, 10)
"""With these limits, the forecast delay is between a half and twice the reported one."""
_RENEW_MS = 2000
"""Of driving. It bounds the work, however often traffic is reported."""


class Forecast:
    def __init__(self, network: Network, table: Table, live: LiveTraffic) -> None:
        self._network, self._table, self._live = network, table, live
        self._surge = np.zeros(network.roads.segment_count, np.int64)
        self._usual: Floats | None = None
        self._counted = np.zeros(0, np.int64)
        self._elapsed_ms = 0.0
        # Compiles both kernels now, and not under the first traffic message.
        self._loads(self._tick())

    def admit(self, slot: int) -> None:
        """A new trip has taken this slot."""
        if slot >= len(self._counted):
            self._counted = np.pad(self._counted, (0, len(self._table.in_use) - len(self._counted)))
        self._counted[slot] = 0

    def price(self, segments: Int64s) -> tuple[Int64s, Int64s]:
        """The segments whose reports or surge changed, in rising order, and their costs."""
        slots = self._tick()
        if self._elapsed_ms >= _RENEW_MS or (self._usual is not None and not len(slots)):
            segments = np.union1d(segments, self._renew(slots))
        reported_ms = self._live.sources.reports.costs_ms(segments)
        delay_ms = np.maximum(reported_ms - self._network.roads.time_ms[segments], 0)
        extra_ms = self._surge[segments] * VEHICLE_MS * (delay_ms / (delay_ms + HALF_DELAY_MS))
        costs_ms = np.minimum(reported_ms + extra_ms.astype(np.int64), MAX_COST_MS)
        return segments, np.where(reported_ms >= INFINITY, INFINITY, costs_ms)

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
            loads = self._loads(slots)
            usual = loads if self._usual is None else self._usual
            self._usual = loads + (usual - loads) * math.exp(-self._elapsed_ms / MEMORY_MS)
            self._surge = np.clip(np.rint(loads - self._usual), *SURGES).astype(np.int64)
        else:
            self._usual = None
        self._elapsed_ms = 0.0
        return np.flatnonzero(self._surge != before)

    def _loads(self, slots: Int64s) -> Floats:
        loads = np.zeros(len(self._surge))
        add_loads(self._table.trips, slots, self._live.cost_ms, self._network.copies.segment, loads)
        return loads
