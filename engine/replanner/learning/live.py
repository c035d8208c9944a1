"""Learns from the visits of a running planner's vehicles."""

from threading import Lock
from zoneinfo import ZoneInfo

import numpy as np

from replanner import hosting
from replanner.formats.learned.groups import Links
from replanner.formats.learned.model import as_typical
from replanner.hosting.probes import listen
from replanner.learning import saving
from replanner.learning.pooling import fit
from replanner.learning.sums import EXPECTED, MOST_HASTE, SAMPLE, Sums, is_stop
from replanner.planner import Planner
from replanner.roads.attributes.typical import Typical
from replanner.units import Records

HALF_LIFE_S = 8 * 7 * 86_400
_FORGOTTEN_S = 0.05
"""A sum that has aged to less is dropped."""
_MOST_WAITING = 50_000


class Learner:
    """Adds up what it hears on the planner's thread. Any one other thread may use its methods."""

    def __init__(self, planner: Planner) -> None:
        """The planner's typical times, which it must have, become the base of what is learned."""
        self.network, self._links = planner.network, Links(planner.network)
        self._zone = ZoneInfo(planner.settings.timezone or "UTC")
        base = hosting.typical_times(planner)
        self._base = base if base is not None and base.factors.any() else None
        self._lock, self._news = Lock(), Sums()
        self._visits: list[Records] = []
        self._waiting = 0
        listen(planner, self._hear)

    def take_news(self) -> Sums:
        """What it has heard since the last call."""
        with self._lock:
            self._add_up()
            news, self._news = self._news, Sums()
        return news

    def give_back(self, news: Sums) -> None:
        """For news that could not be saved."""
        with self._lock:
            self._news += news

    def added(self, saved: bytes | None, news: Sums, now: float) -> bytes:
        """Saved sums, aged up to now and with the news. Raises `InputError`."""
        sums, aged_at = (Sums(), now) if saved is None else saving.decode(self._links, saved)
        weight = 0.5 ** (max(now - aged_at, 0) / HALF_LIFE_S)
        kept = weight * sums.by_cell[:, EXPECTED].sum(axis=1) >= _FORGOTTEN_S
        sums = Sums(sums.cells[kept], weight * sums.by_cell[kept], weight * sums.by_hour)
        return saving.encode(self._links, sums + news, now)

    def typical(self, saved: bytes) -> tuple[Typical, float]:
        """With the seconds of driving that they rest on. Raises `InputError`."""
        links, (sums, _) = self._links, saving.decode(self._links, saved)
        return as_typical(links, fit(links, sums, self._base), self._base), sums.driven_s

    def _hear(self, visits: Records) -> None:
        if len(ended := visits[~visits["is_open"] & ~visits["is_void"]]):
            with self._lock:
                self._visits.append(ended)
                self._waiting += len(ended)
                if self._waiting >= _MOST_WAITING:
                    self._add_up()

    def _add_up(self) -> None:
        if self._visits:
            visits, self._visits, self._waiting = np.concatenate(self._visits), [], 0
            self._news += Sums.of(self._links, _samples(self._links, visits), self._zone)


def _samples(links: Links, visits: Records) -> Records:
    samples = np.empty(len(visits), SAMPLE)
    samples["link"] = link = links.of_segments(visits["segment"])
    samples["vehicle"], samples["time"] = visits["vehicle"], visits["entered"]
    samples["share"], taken_s = visits["share"], visits["until"] - visits["entered"]
    samples["taken_s"] = taken_s - links.turn_s(visits["segment"], visits["onto"])
    is_good = (link >= 0) & (visits["share"] > 0) & ~is_stop(links, link, visits["stood_s"])
    is_good &= visits["share"] * links.estimate_s[link] <= MOST_HASTE * taken_s
    good: Records = samples[is_good]
    return good
