"""A worker's link, as its pump and its map page see it."""

import asyncio
import itertools
from collections.abc import Callable

import msgspec
import structlog

from replanner_daemon.cluster.jetstream import JetStream
from replanner_daemon.cluster.layout import LEAD, subject_of
from replanner_daemon.cluster.lead import Lead
from replanner_daemon.cluster.seats import Seat, Shard, first_of
from replanner_daemon.cluster.service import ClusterService
from replanner_daemon.metrics import Metrics
from replanner_daemon.pump import Pump
from replanner_daemon.wire.topics import Incoming, Kind, Outgoing, Receipt

log = structlog.get_logger()


class Switchboard:
    """Gives each answer to the seat that may send it, and drops those of a seat that is lost."""

    def __init__(self, jetstream: JetStream, service: ClusterService, metrics: Metrics) -> None:
        self.on_message: Callable[[Incoming], None] = lambda message: None
        self.on_reconnect: Callable[[], None] = lambda: None
        """Never called: each connection finds out for itself what it has to send again."""
        self.on_progress: Callable[[], None] = lambda: None
        self.tap: Callable[[list[Outgoing]], None] | None = None
        self.seats: dict[str, Seat] = {}
        self._jetstream, self._service, self._metrics = jetstream, service, metrics
        self._syncs: dict[bytes, asyncio.Event] = {}
        self._tapped = 0
        self._tokens = itertools.count()
        self._submitting: set[asyncio.Task[int]] = set()

    @property
    def waiting(self) -> int:
        return sum(seat.outlet.waiting for seat in self.seats.values() if seat.is_held)

    @property
    def shards(self) -> list[Shard]:
        """Those that are held."""
        return [s for s in list(self.seats.values()) if isinstance(s, Shard) and _is_open(s)]

    def send(self, outgoing: list[Outgoing]) -> None:
        tapped, self._tapped = self._tapped, self._service.position
        if self.tap is not None:
            self.tap(outgoing + [m for place, m in self._service.unsaid.copy() if place > tapped])
        if isinstance(lead := self.seats.get(LEAD), Lead) and _is_open(lead):
            lead.say_answers()
        for message in outgoing:
            if message.topic == self._service.topics.synced:
                self._syncs.pop(message.payload).set()
            elif not self._jetstream.fits(message.topic, message.payload):
                self._metrics.undeliverable.inc()
                log.error("beyond NATS's max_payload", topic=message.topic)
            elif (seat := self._seat_for(message.topic)) is not None:
                seat.outlet.send([message])

    def submit(self, message: Incoming) -> None:
        topics, sender = self._service.topics, message.sender
        is_traffic = message.kind is Kind.TRAFFIC
        topic = topics.traffic(sender) if is_traffic else topics.vehicle(sender, message.kind)
        task = asyncio.create_task(self._jetstream.store(subject_of(topic), message.payload))
        self._submitting.add(task)
        task.add_done_callback(self._submitting.discard)

    def serves(self, vehicle_id: str) -> bool:
        return self._seat_for(self._service.topics.vehicle(vehicle_id, "route")) is not None

    async def settled(self, pump: Pump, shards: list[Shard]) -> list[int]:
        """Once what the pump has is answered: those of the shards whose answers are all out."""
        payload = msgspec.json.encode({"token": next(self._tokens)})
        done = self._syncs[payload] = asyncio.Event()
        await pump.feed([Incoming(Kind.SYNC, "", payload, 0.0, receipt=Receipt(None, 0))])
        await done.wait()
        busy = [shard for shard in shards if not shard.outlet.is_idle]
        await asyncio.gather(*(first_of(s.outlet.confirm(), s.ended.wait()) for s in busy))
        return [int(shard.name) for shard in shards if _is_open(shard)]

    def _seat_for(self, topic: str) -> Seat | None:
        shard = self._service.shard_of(topic)
        if shard is None:  # An error about an id that no topic can hold.
            return next(iter(self.shards), None)
        seat = self.seats.get(str(shard))
        return seat if seat is not None and _is_open(seat) else None


def _is_open(seat: Seat) -> bool:
    return seat.is_held and seat.ledger.is_open
