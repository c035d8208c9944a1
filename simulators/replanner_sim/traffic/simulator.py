"""Publishing what the model says, as it changes."""

import asyncio

import numpy as np

from replanner_daemon.client import Feed
from replanner_sim.clock import Clock
from replanner_sim.plurals import count
from replanner_sim.traffic.model import CLOSED, TrafficModel


class TrafficSimulator:
    def __init__(self, model: TrafficModel, feed: Feed) -> None:
        self.factors = np.ones(len(model.streets))
        """As last published."""
        self.jams = self.closures = self.updates = 0
        self._model, self._feed = model, feed

    def describe(self) -> str:
        slowed = count(int(np.count_nonzero(self.factors > 1)), "road")
        return f"{count(self.jams, 'jam')}, {count(self.closures, 'closure')}, {slowed} slowed"

    async def step(self, time_s: float) -> None:
        factors, streets = self._model.factors(time_s), self._model.streets
        changed = np.flatnonzero(factors != self.factors)
        incidents = self._model.incidents(time_s)
        self.factors, self.updates = factors, self.updates + len(changed)
        self.closures = sum(incident.closes for incident in incidents)
        self.jams = len(incidents) - self.closures
        if len(changed):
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
        try:
            while True:
                await self.step(clock.now())
                await asyncio.sleep(interval_s)
        finally:
            await self._feed.publish([], snapshot=True)
