"""Turns the delays of links into reports, and leaves out those that change too little to matter."""

import numpy as np

from replanner.probes.delays import DELAYS
from replanner.roads.network import Network
from replanner.traffic.turns import NO_TURN, turn_places
from replanner.traffic.updates import NO_REPORT, Batch
from replanner.units import Bools, Floats, Int64s, Records, spread, whole_ms

_LEAST_S, _LEAST_SHARE = 2.0, 0.06
"""A time is reported when it differs by both from the last report, or else from the typical."""
_LEAST_FACTOR = 0.5
_RENEWED_S, _TTL_S = 120.0, 300.0
"""A report that outlives its evidence, as after a restart, is soon forgotten."""


class Reporter:
    def __init__(self, network: Network) -> None:
        self._network, pieces = network, network.graph.pieces
        self._first_piece = np.append(0, np.flatnonzero(pieces["end_share"] == 1) + 1)
        self._sent = np.zeros(len(network.copies.road), DELAYS)
        self._sent_at = np.zeros(len(self._sent))

    def pieces_of(self, links: Int64s) -> tuple[Int64s, Int64s]:
        """And for each piece, its place among the links."""
        return spread(self._first_piece[links], self._first_piece[links + 1])

    def batch(self, links: Int64s, delays: Records, typical_ms: Int64s, now: float) -> Batch:
        """What has to be reported of these links. It is taken to be sent."""
        pieces, owner = self.pieces_of(links)
        typical_s = np.bincount(owner, typical_ms[pieces], len(links)) / 1000
        sent, link_s, turn_s = self._sent[links], delays["link_s"], delays["turn_s"]
        link_s[:] = np.maximum(link_s, (_LEAST_FACTOR - 1) * typical_s)
        link_s[~_differs(link_s, np.zeros(len(links)), typical_s)] = 0
        was_sent = (sent["link_s"] != 0) | sent["turn_s"].any(axis=1)
        is_news = _differs(link_s, sent["link_s"], typical_s)
        is_news |= (link_s == 0) & (sent["link_s"] != 0)
        is_news |= _differs(turn_s, sent["turn_s"], (typical_s + link_s)[:, None]).any(axis=1)
        is_news |= ((delays["onto"] != sent["onto"]) & (turn_s > 0)).any(axis=1)
        is_news |= was_sent & (np.abs(now - self._sent_at[links]) >= _RENEWED_S)
        self._sent[links[is_news]], self._sent_at[links[is_news]] = delays[is_news], now

        pieces, owner = pieces[is_news[owner]], owner[is_news[owner]]
        costs_ms = whole_ms(typical_ms[pieces] * (1 + link_s / typical_s)[owner])
        costs_ms[link_s[owner] == 0] = NO_REPORT
        old, _ = self._turns(links[is_news], sent[is_news])
        new, turn_ms = self._turns(links[is_news], delays[is_news])
        segments = self._network.graph.pieces["segment"][pieces]
        places = np.concatenate([segments, old, new], dtype=np.int64)
        costs_ms = np.concatenate([costs_ms, np.full(len(old), NO_REPORT), turn_ms])
        return Batch(places, costs_ms, np.full(len(places), _TTL_S))

    def _turns(self, links: Int64s, delays: Records) -> tuple[Int64s, Int64s]:
        rows, columns = np.nonzero(delays["turn_s"])
        before = self._network.graph.pieces["segment"][self._first_piece[links[rows] + 1] - 1]
        places = turn_places(self._network, before, delays["onto"][rows, columns])
        turn_ms = whole_ms(delays["turn_s"][rows, columns] * 1000.0)
        return places[places != NO_TURN], turn_ms[places != NO_TURN]


def _differs(delay_s: Floats, before_s: Floats, typical_s: Floats) -> Bools:
    least_s = np.maximum(_LEAST_S, _LEAST_SHARE * (typical_s + before_s))
    differs: Bools = np.abs(delay_s - before_s) >= least_s
    return differs
