"""From new costs of segments and delays of turns to the costs of the arcs that hold them."""

from typing import NamedTuple

import numpy as np

from replanner.jit import kernel, prefetch, signed
from replanner.roads.network import Network
from replanner.traffic.turns import NO_DELAYS, Delays
from replanner.units import INFINITY, Bools, Int32s, Int64s, Records, UInt8s, UInt32s

_AHEAD = 12
_CHANGED, _FELL = 1, 2


class Effect(NamedTuple):
    """What some costs of segments and delays of turns would change."""

    pieces: Int32s
    piece_ms: Int64s
    arcs: Int64s
    """All with a changed piece or turn, even where the sum stays the same."""
    arc_ms: Int64s
    has_fallen: Bools
    """Of each arc: its turn or any of its pieces has."""
    reopened: bool
    eases: bool
    """It closes a piece in a way that lets a vehicle on it get off sooner than before."""
    delays: Delays = NO_DELAYS
    """Those that change."""

    @property
    def fell(self) -> bool:
        return bool(self.has_fallen.any())


class _Links(NamedTuple):
    span: Records
    pieces: Records
    delay_ms: Int64s
    first_arc: UInt32s
    arc: Int32s
    seen: UInt8s
    """Of each link, as `_CHANGED` and `_FELL`; all 0 between calls."""


class ArcCosts:
    def __init__(self, network: Network) -> None:
        graph, copies = network.graph, network.copies
        self.piece_ms: Int64s = graph.pieces["free_ms"].copy()
        self.arc_ms = graph.free_ms.copy()
        self.delay_ms = np.zeros(len(self.arc_ms), np.int64)
        """Of each arc's turn. It takes memory only where it has been written."""
        self._piece = copies.piece
        seen = np.zeros(len(copies.road), np.uint8)
        self._links = _Links(
            graph.span, graph.pieces, self.delay_ms, copies.first_arc, copies.arc, seen
        )

    def effect(self, segments: Int64s, costs_ms: Int64s, delays: Delays = NO_DELAYS) -> Effect:
        """Of two costs for one segment, the later counts."""
        pieces = self._piece[segments]
        effect = Effect(pieces, costs_ms, *_effect(self._links, self.piece_ms, pieces, costs_ms))
        return self._with_delays(effect, delays) if len(delays.arcs) else effect

    def apply(self, effect: Effect) -> None:
        self.piece_ms[effect.pieces], self.arc_ms[effect.arcs] = effect.piece_ms, effect.arc_ms
        self.delay_ms[effect.delays.arcs] = effect.delays.delay_ms

    def _with_delays(self, effect: Effect, delays: Delays) -> Effect:
        differs = delays.delay_ms != self.delay_ms[delays.arcs]
        delays = Delays(delays.arcs[differs], delays.delay_ms[differs])
        arcs, rows = np.unique(np.append(effect.arcs, delays.arcs), return_inverse=True)
        of_pieces, of_turns = np.split(rows, [len(effect.arcs)])
        arc_ms, has_fallen = self.arc_ms[arcs], np.zeros(len(arcs), np.bool_)
        arc_ms[of_pieces], has_fallen[of_pieces] = effect.arc_ms, effect.has_fallen
        rise_ms = delays.delay_ms - self.delay_ms[delays.arcs]
        arc_ms[of_turns] += rise_ms * (arc_ms[of_turns] < INFINITY)
        has_fallen[of_turns] |= rise_ms < 0
        return effect._replace(arcs=arcs, arc_ms=arc_ms, has_fallen=has_fallen, delays=delays)


@kernel
def _effect(
    links: _Links, piece_ms: Int64s, pieces: Int32s, costs_ms: Int64s
) -> tuple[Int64s, Int64s, Bools, bool, bool]:
    """It tries the costs in `piece_ms`, and leaves that as it was."""
    before_ms, changed = np.empty(len(pieces), np.int64), np.empty(len(pieces), np.int32)
    link_count = arc_count = 0
    reopened = eases = False
    for i, piece in enumerate(pieces):
        prefetch(piece_ms, pieces[min(i + _AHEAD, len(pieces) - 1)])
        prefetch(links.pieces, pieces[min(i + _AHEAD, len(pieces) - 1)])
        old_ms, new_ms, link = piece_ms[piece], costs_ms[i], links.pieces[piece].link
        before_ms[i], piece_ms[piece] = old_ms, new_ms
        if new_ms == old_ms:
            continue
        reopened = reopened or old_ms >= INFINITY
        if new_ms >= INFINITY:
            shares_link = links.pieces[piece].end_share < 1 or links.pieces[piece - 1].end_share < 1
            eases = eases or shares_link or old_ms > links.pieces[piece].free_ms
        if not links.seen[link]:
            changed[link_count] = link
            link_count += 1
            arc_count += signed(links.first_arc[link + 1]) - signed(links.first_arc[link])
        links.seen[link] |= _CHANGED | _FELL * (new_ms < old_ms)

    arcs, arc_ms = np.empty(arc_count, np.int64), np.empty(arc_count, np.int64)
    has_fallen, count = np.empty(arc_count, np.bool_), 0
    for link in changed[:link_count]:
        fell, link_ms = links.seen[link] > _CHANGED, 0
        links.seen[link] = 0
        for place in range(links.first_arc[link], links.first_arc[link + 1]):
            arc = links.arc[place]
            span = links.span[arc]
            if link_ms == 0:
                for piece in range(span.first, span.end):
                    link_ms = min(link_ms + piece_ms[piece], INFINITY)
            arcs[count], arc_ms[count] = (
                arc,
                min(link_ms + span.turn_ms + links.delay_ms[arc], INFINITY),
            )
            has_fallen[count] = fell
            count += 1
    for i in range(len(pieces) - 1, -1, -1):
        piece_ms[pieces[i]] = before_ms[i]
    return arcs, arc_ms, has_fallen, reopened, eases
