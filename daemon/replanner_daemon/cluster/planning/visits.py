"""Shares the probes' evidence: each worker passes its own vehicles' visits to all the others.

They are not stored, and one that is lost only leaves a little less evidence. A message is an array
of visits. Its subject has a *key*, which two workers share only if they read it in the same way.
"""

import asyncio
import zlib
from collections import deque

import numpy as np
from nats.aio.msg import Msg

from replanner import Network, Planner
from replanner.hosting import probes
from replanner.probes.visits import VISIT, end_by
from replanner.units import Records
from replanner_daemon.cluster.jetstream.client import JetStream
from replanner_daemon.cluster.layout import Layout

WIRE = np.dtype([(name, VISIT[name].newbyteorder("<")) for name in VISIT.names or ()])
_VISITS_A_MESSAGE, _MOST_MESSAGES = 500, 1000
"""So many messages wait in each direction, and then the oldest are dropped."""
_SEND_EVERY_S = 0.25
_MOST_AHEAD_S = 60.0
"""How far another worker's clock may be ahead."""
_LONGEST_S = 24 * 3600.0


def key_of(network: Network) -> str:
    """Another release, or another `--driving`, may number the segments of one file differently."""
    check = zlib.crc32(repr(WIRE.descr).encode())
    for ends in network.roads.tail, network.roads.head:
        check = zlib.crc32(ends.astype("<i4").tobytes(), check)
    return f"{network.map_digest}-{check:08x}"


class SharedVisits:
    """`run` is for the event loop, and the other methods are for the service's thread."""

    def __init__(self) -> None:
        self._own: deque[tuple[str, Records]] = deque(maxlen=_MOST_MESSAGES)
        self._others: deque[tuple[str, bytes]] = deque(maxlen=_MOST_MESSAGES)
        self._key = ""

    def use(self, planner: Planner) -> None:
        if planner.settings.probes:
            self._key = key_of(planner.network)
            probes.listen(planner, self._note)

    def give_to(self, planner: Planner, now: float) -> None:
        """The visits that have come from other workers."""
        payloads = [self._others.popleft() for _ in range(len(self._others))]
        if data := b"".join(payload for key, payload in payloads if key == self._key):
            probes.add_visits(planner, sound_visits(data, planner.network, now))

    async def run(self, jetstream: JetStream, layout: Layout, worker_id: str) -> None:
        """Runs until it is cancelled."""

        async def receive(message: Msg) -> None:
            *_, key, sender = message.subject.split(".")
            count, rest = divmod(len(message.data), WIRE.itemsize)
            if sender != worker_id and count <= _VISITS_A_MESSAGE and not rest:
                self._others.append((key, message.data))

        await jetstream.client.subscribe(layout.visits("*", "*"), cb=receive)
        while True:
            await asyncio.sleep(_SEND_EVERY_S)
            key, own = self._key, [self._own.popleft() for _ in range(len(self._own))]
            visits = np.concatenate([np.empty(0, WIRE), *(v for k, v in own if k == key)])
            for some in _in_parts(visits):
                await jetstream.publish(layout.visits(key, worker_id), some.tobytes())

    def _note(self, visits: Records) -> None:
        self._own.extend((self._key, some) for some in _in_parts(visits.astype(WIRE)))


def sound_visits(data: bytes, network: Network, now: float) -> Records:
    """Those that are possible on this map. None of them ends after `now`."""
    visits, count = np.frombuffer(data, WIRE).astype(VISIT), network.roads.segment_count
    is_sound = (visits["segment"] >= 0) & (visits["segment"] < count)
    is_sound &= (visits["onto"] >= -1) & (visits["onto"] < count)
    with np.errstate(all="ignore"):
        is_sound &= visits["until"] <= now + _MOST_AHEAD_S
        for amount in visits["until"] - visits["entered"], visits["delay_s"], visits["stood_s"]:
            is_sound &= np.abs(amount) <= _LONGEST_S
        is_sound &= np.isfinite(visits["share"]) & (visits["share"] >= 0)
    visits = visits[is_sound]
    end_by(visits, now)
    return visits


def _in_parts(visits: Records) -> list[Records]:
    return [visits[i : i + _VISITS_A_MESSAGE] for i in range(0, len(visits), _VISITS_A_MESSAGE)]
