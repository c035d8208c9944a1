"""An index from arcs to the trips whose routes may use them, to find whom a change affects.

Arcs are numbered so that a range of them is a patch of the map, called a cell. The index has a row
of bits for each cell, with a bit for each slot of the trip table. It answers with a few routes too
many, and takes a kilobyte a vehicle however long the routes are.
"""

import numpy as np

from replanner.jit import kernel, unsigned
from replanner.units import Int32s, Int64s, Records, UInt8s

_MOST_CELLS = 8192


class RouteIndex:
    def __init__(self, arc_count: int) -> None:
        self._shift = (arc_count // _MOST_CELLS).bit_length()
        self._bits = np.zeros(((arc_count >> self._shift) + 1, 0), np.uint8)

    def grow(self, slot_count: int) -> None:
        self._bits = np.pad(self._bits, ((0, 0), (0, slot_count // 8 - self._bits.shape[1])))

    def replace(
        self, trips: Records, routes: Int32s, slots: Int64s, begin: int, counts: Int64s
    ) -> None:
        """Give slots the routes that follow one another from `begin`, in place of the old ones."""
        _replace(self._bits, self._shift, trips, routes, slots, begin, counts)

    def slots_near(self, arcs: Int64s) -> Int64s:
        cells = np.zeros(len(self._bits), np.bool_)
        cells[arcs >> self._shift] = True
        bits = np.bitwise_or.reduce(self._bits[cells], axis=0)
        return np.flatnonzero(np.unpackbits(bits, bitorder="little"))


@kernel
def _replace(
    bits: UInt8s,
    shift: int,
    trips: Records,
    routes: Int32s,
    slots: Int64s,
    begin: int,
    counts: Int64s,
) -> None:
    for row, slot in enumerate(slots):
        trip, column, bit = trips[slot], unsigned(slot // 8), 1 << slot % 8
        for arc in routes[trip.begin : trip.end]:
            bits[unsigned(arc >> shift), column] &= ~bit
        trip.begin, trip.first, trip.end = begin, begin, begin + counts[row]
        for arc in routes[trip.begin : trip.end]:
            bits[unsigned(arc >> shift), column] |= bit
        begin = trip.end
