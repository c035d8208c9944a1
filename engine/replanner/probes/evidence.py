"""The latest visits of each link, one for each vehicle, as linked lists in one pool."""

from typing import Any, NamedTuple

import numpy as np

from replanner.jit import inline, kernel, signed
from replanner.matching.workspace import NONE
from replanner.probes.corridors import Corridors
from replanner.probes.delays import DELAYS, JUDGED, estimate, judge
from replanner.probes.visits import VISIT
from replanner.roads.network import Network
from replanner.units import Floats, Int32s, Int64s, Records

_MOST_VISITS, _MOST_OPEN = 128, 32
"""Of one link. A long queue must not crowd out those who have got through it."""
_KEPT_S, _SILENT_S = 1500.0, 90.0
_QUEUE_M, _MOST_NEIGHBOURS = 150.0, 6
"""Links that begin within this of a link's ends, straight on or back, may hold the same queue."""
_AGEING_S = 30.0
"""A link with no news is judged again this often."""


class _Pool(NamedTuple):
    visits: Records
    later: Int32s
    """The next place in the list of each place. Those that are free have a list too."""
    first: Int32s
    """Of each link, and then of the free places."""
    newest: Floats
    """Of each link, as are the next two."""
    size: Int32s
    due_at: Floats


class Evidence:
    def __init__(self, network: Network, corridors: Corridors) -> None:
        self._corridors = corridors
        self._network, links = network, len(network.copies.road)
        self._pool = _Pool(
            np.empty(0, VISIT),
            np.empty(0, np.int32),
            np.full(links + 1, NONE, np.int32),
            np.zeros(links),
            np.zeros(links, np.int32),
            np.full(links, np.inf),
        )
        self.visit_count = 0

    def add(self, visits: Records, now: float) -> None:
        visits = visits[visits["until"] > now - _KEPT_S]
        if self.visit_count + len(visits) > len(self._pool.visits):
            self._grow(len(visits))
        network = self._network
        links = network.graph.pieces["link"][network.copies.piece[visits["segment"]]]
        self.visit_count += _add(self._pool, links.astype(np.int64), visits)

    def due(self, now: float) -> Int64s:
        """The links that have news, or whose evidence has aged."""
        return np.flatnonzero(self._pool.due_at <= now)

    def delays(self, links: Int64s, now: float) -> Records:
        """The `DELAYS` of these links. It drops their old visits."""
        delays, dropped = _delays(self._pool, self._corridors, links, float(now))
        self.visit_count -= dropped
        return delays

    def covered(self) -> tuple[Int64s, Floats, Int32s]:
        """The links with any visit, when their newest one ended, and how many they have."""
        links = np.flatnonzero(self._pool.size > 0)  # A copy, since metrics read it from a thread.
        return links, self._pool.newest[links], self._pool.size[links]

    def _grow(self, room: int) -> None:
        pool, old = self._pool, len(self._pool.visits)
        size = (self.visit_count + room) * 3 // 2 + 256
        visits, later = np.empty(size, VISIT), np.arange(1, size + 1, dtype=np.int32)
        visits[:old], later[:old] = pool.visits, pool.later
        later[-1], pool.first[-1] = pool.first[-1], old
        self._pool = pool._replace(visits=visits, later=later)


@kernel
def _add(pool: _Pool, links: Int64s, visits: Records) -> int:
    """Returns by how many the visits have grown."""
    grown = 0
    for link, visit in zip(links, visits):  # noqa: B905
        place, own, oldest, open_count = signed(pool.first[link]), signed(NONE), signed(NONE), 0
        while place != NONE:
            other = pool.visits[place]
            own = place if other.vehicle == visit.vehicle else own
            open_count += other.is_open and other.until > visit.until - _SILENT_S
            oldest = place if oldest == NONE or other.until < pool.visits[oldest].until else oldest
            place = signed(pool.later[place])
        if own == NONE and (visit.is_void or (visit.is_open and open_count >= _MOST_OPEN)):
            continue
        if own == NONE and pool.size[link] == _MOST_VISITS:
            own = oldest
        elif own == NONE:
            own = signed(pool.first[-1])
            pool.first[-1], pool.later[own] = pool.later[own], pool.first[link]
            pool.first[link], pool.size[link], grown = own, pool.size[link] + 1, grown + 1
        pool.visits[own] = visit
        pool.newest[link], pool.due_at[link] = max(pool.newest[link], visit.until), -np.inf
    return grown


@kernel
def _delays(pool: _Pool, corridors: Corridors, links: Int64s, now: float) -> tuple[Records, int]:
    delays, judged, dropped = np.empty(len(links), DELAYS), np.empty(2 * _MOST_VISITS, JUDGED), 0
    for i, link in enumerate(links):
        dropped += _drop_old(pool, link, now)
        place, count, has_queue = signed(pool.first[link]), 0, False
        while place != NONE:
            has_queue |= _is_queueing(pool.visits[place], now)
            count += judge(pool.visits[place], now, judged[count])
            place = signed(pool.later[place])
        for direction in range(2 * has_queue):
            other, apart_m = signed(corridors.onward[direction, link]), 0.0
            for _ in range(_MOST_NEIGHBOURS):
                if other in (NONE, link) or apart_m > _QUEUE_M:
                    break
                count = _add_witnesses(pool, link, other, now, judged, count)
                apart_m += corridors.length_m[other]
                other = signed(corridors.onward[direction, other])
        estimate(judged[:count], delays[i])
        pool.due_at[link] = now + _AGEING_S if pool.size[link] else np.inf
    return delays, dropped


@inline
def _is_queueing(visit: Any, now: float) -> bool:
    return bool(visit.is_open and not visit.is_void and visit.until > now - _SILENT_S)


@inline
def _add_witnesses(
    pool: _Pool, link: int, other: int, now: float, judged: Records, count: int
) -> int:
    """Those that are stuck on another link bear witness for this one, but give it no time."""
    place = signed(pool.first[other])
    while place != NONE and count < len(judged):
        visit, own = pool.visits[place], signed(pool.first[link])
        if _is_queueing(visit, now) and judge(visit, now, judged[count]):
            while own != NONE and pool.visits[own].vehicle != visit.vehicle:
                own = signed(pool.later[own])
            judged[count].weight, judged[count].onto = 0, NONE
            count += own == NONE
        place = signed(pool.later[place])
    return count


@inline
def _drop_old(pool: _Pool, link: int, now: float) -> int:
    place, dropped = signed(pool.first[link]), 0
    pool.first[link] = NONE
    while place != NONE:
        visit, later = pool.visits[place], signed(pool.later[place])
        is_old = visit.is_void or abs(now - visit.until) > _KEPT_S
        owner = len(pool.first) - 1 if is_old else link
        pool.later[place], pool.first[owner] = pool.first[owner], place
        place, dropped = later, dropped + is_old
    pool.size[link] -= dropped
    return dropped
