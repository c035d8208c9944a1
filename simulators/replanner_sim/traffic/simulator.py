"""Publishing what the model says, as it changes."""

import asyncio

import numpy as np

from replanner_daemon.client import Feed
from replanner_sim.clock import Clock
from replanner_sim.plurals import count
from replanner_sim.traffic.announcer import Announcer
from replanner_sim.traffic.model import CLOSED, TrafficModel

_REPEAT_S = 60.0
"""Of real time. A report that still holds is sent again, or a daemon might let it fade."""


class TrafficSimulator:
    def __init__(
        self, model: TrafficModel, feed: Feed | None, announcer: Announcer | None = None
    ) -> None:
        """With no feed, the traffic is there but nobody reports it."""
        self.factors = self._reported = np.ones(len(model.streets))
        """As last published, with the scheduled events that were then in force."""
        self.announcer = announcer
        self.jams = self.closures = self.updates = 0
        self._model, self._feed = model, feed

    def describe(self) -> str:
        slowed = count(int(np.count_nonzero(self.factors > 1)), "road")
        return f"{count(self.jams, 'jam')}, {count(self.closures, 'closure')}, {slowed} slowed"

    async def step(self, time_s: float, repeats: bool = False) -> None:
        factors, streets = self._model.factors(time_s), self._model.streets
        changed = np.flatnonzero((factors != self._reported) | (repeats & (factors != 1)))
        incidents = self._model.incidents(time_s)
        self._reported = factors
        if self.announcer:
            await self.announcer.step(time_s)
        self.factors = self.announcer.added_to(factors) if self.announcer else factors
        self.closures = sum(incident.closes for incident in incidents)
        self.jams = len(incidents) - self.closures
        if self._feed and len(changed):
            self.updates += len(changed)
            new, ids = factors[changed], streets.map.node_ids
            closed, clear = new == CLOSED, new == 1
            await self._feed.publish_columns(
                ids[streets.tail[changed]],
                ids[streets.head[changed]],
                factor=np.where(closed | clear, np.nan, new),
                closed=closed,
                clear=clear,
            )

    async def run(self, clock: Clock, interval_s: float) -> None:
        """Until it is cancelled. It then withdraws its reports, since nobody would clear them."""
        round_before = 0
        try:
            while True:
                this_round = int(clock.elapsed_s / _REPEAT_S)
                await self.step(clock.now(), repeats=this_round != round_before)
                round_before = this_round
                await asyncio.sleep(interval_s)
        finally:
            if self._feed:
                await self._feed.publish([], snapshot=True)
            if self.announcer:
                await self.announcer.withdraw()
