"""What is done once for the whole cluster, by the worker that holds the lead's seat."""

import asyncio
from collections import Counter
from contextlib import suppress

import msgspec
import structlog
from nats.aio.msg import Msg

from replanner import InputError
from replanner_daemon.cluster import format
from replanner_daemon.cluster.chores import mind_sources, tidy
from replanner_daemon.cluster.inputs import RETAINED, is_copied, is_sourced, read
from replanner_daemon.cluster.layout import ALL, LEAD, subject_of
from replanner_daemon.cluster.ordering import MOST_EARLY_S
from replanner_daemon.cluster.outlets import Herald
from replanner_daemon.cluster.reading import Delivery
from replanner_daemon.cluster.retained import refresh_caches
from replanner_daemon.cluster.roster import Roster
from replanner_daemon.cluster.seats import Post, Seat, first_of
from replanner_daemon.mqtt.deliveries import Deliveries
from replanner_daemon.service.limits import Limits
from replanner_daemon.wire import messages
from replanner_daemon.wire.codec import decode, encode, encoding_of
from replanner_daemon.wire.topics import Incoming, Kind, Outgoing

_TICK_S = 2.0
"""Each tick has every seat write to its log, and so learn if it is still its own."""
_ASK_AGAIN_S, _LOOK_S = 0.5, 0.1
_MOST_UNPAIRED = 1000
_LONGEST_SUBJECT, _MOST_SYNC_BYTES = 3000, 2**16
"""The server hangs up on a line of 4,096 bytes, and on a payload beyond its limit."""

log = structlog.get_logger()


class Lead(Seat):
    def __init__(
        self, post: Post, roster: Roster, herald: Herald, limits: Limits, shards: int, online: bytes
    ) -> None:
        super().__init__(post, LEAD)
        self._roster, self._herald, self._limits = roster, herald, limits
        self._shards, self._online = shards, online
        self._deliveries = Deliveries(post.jetstream.client)
        self._said = 0
        self._unpaired = Counter[int]()
        """Direct copies of syncs less sourced ones, by the hash of their payload."""
        self._telling = asyncio.Lock()

    def say_answers(self) -> None:
        """To traffic and parking, apart from those that the last lead has sent."""
        unsaid = self._post.service.unsaid
        while unsaid:
            position, answer = unsaid.popleft()
            if position > self._said:
                self.outlet.send([answer])

    async def _serve(self) -> None:
        self._said = self.ledger.stored.said
        if not self.ledger.stored.position:
            await self._bring_retained()
        self.is_held = True
        log.info("seat taken", seat=self.name)
        chores = (
            tidy(self._post, self._shards),
            mind_sources(self._post),
            refresh_caches(self._post.jetstream),
            self._herald.keep_retained(),
        )
        await first_of(self._answer(), self._tick(), self._announce(), *chores)

    async def _bring_retained(self) -> None:
        """What was published before there was a stream to take it."""
        jetstream = self._post.jetstream
        found = await self._herald.retained()
        for topic, payload in sorted(found, key=lambda message: not message[0].endswith("request")):
            subject = subject_of(topic)
            if (
                len(subject.encode()) <= _LONGEST_SUBJECT
                and topic.isprintable()
                and jetstream.fits(topic, payload)
            ):
                await jetstream.store(subject, payload, {RETAINED: "1"})
            else:
                log.warning("a retained message is unfit for the stream", topic=topic[:200])

    async def _answer(self) -> None:
        post, topics = self._post, self._post.layout.topics
        while self.ledger.is_open:
            (deliveries, was_early), syncs, position = await self._take_paired(), [], 0
            for delivery in deliveries:
                message = read(post.layout, delivery, self)
                if not message or message.kind is not Kind.SYNC or message.retained:
                    continue
                if len(message.payload) > _MOST_SYNC_BYTES:
                    words = f"in a cluster a sync may have {_MOST_SYNC_BYTES} bytes"
                    syncs.append(
                        post.service.refuser.refuse(message, InputError("too_large", words))
                    )
                elif message.payload and is_sourced(delivery):
                    syncs.append(self._echo(message))
                    position = delivery.position
                elif message.payload:  # At QoS 0 it may have overtaken messages of QoS 1.
                    self.outlet.send([Outgoing(topics.sync, message.payload)])
            if syncs:
                tick = post.layout.tick(ALL)
                await self._settle(await post.jetstream.store(tick) if was_early else position)
            said = post.service.position
            self.say_answers()
            await self.outlet.flush()
            if syncs:
                await self._deliveries.wait(topics.synced)
            async with self._telling:
                self.outlet.send(syncs)
                await self.outlet.flush()
                await self.ledger.commit(format.Commit(deliveries[-1].position, said=said))
            if self.ledger.is_open:
                await self._reader.acknowledge(deliveries[-1])

    async def _take_paired(self) -> tuple[list[Delivery], bool]:
        """Deliveries, and whether the sourced copy of a sync came before its direct one. Then it
        may be ahead of messages of QoS 0 that were sent before it, and the direct one is not."""
        deliveries: list[Delivery] = []
        was_early, batch = False, await self._reader.take()
        with suppress(TimeoutError):
            async with asyncio.timeout(MOST_EARLY_S):
                while True:
                    deliveries += batch
                    for delivery in filter(is_copied, batch):
                        self._unpaired[hash(delivery.payload)] += -1 if is_sourced(delivery) else 1
                        was_early |= self._unpaired[hash(delivery.payload)] < 0
                    if not -self._unpaired:
                        break
                    batch = await self._reader.take()
        self._unpaired = Counter(dict(list((+self._unpaired).items())[-_MOST_UNPAIRED:]))
        return deliveries, was_early

    async def _may_leave(self) -> None:
        """Not between a `synced` and its commit, or the next lead would send it again."""
        await super()._may_leave()
        with suppress(TimeoutError):
            async with asyncio.timeout(_TICK_S):
                await self._telling.acquire()

    def _echo(self, message: Incoming) -> Outgoing:
        service = self._post.service
        try:
            self._limits.check(message)
            token = decode(message.payload, messages.Sync, self._limits.max_nesting).token
        except InputError as error:
            return service.refuser.refuse(message, error)
        self._post.metrics.received(Kind.SYNC)
        echo = encode(messages.Sync(token=token), encoding_of(message.payload))
        return Outgoing(service.topics.synced, echo)

    async def _settle(self, position: int) -> None:
        """Until some worker has vouched for each shard: all up to the position is answered."""
        jetstream, left = self._post.jetstream, set(range(self._shards))
        done = asyncio.Event()

        async def hear(message: Msg) -> None:
            with suppress(msgspec.MsgspecError):  # The server's word that nobody listens.
                left.difference_update(msgspec.json.decode(message.data, type=list[int]))
            if not left:
                done.set()

        inbox = jetstream.client.new_inbox()
        subscription = await jetstream.client.subscribe(inbox, cb=hear)
        try:
            while left:
                await jetstream.tell(self._post.layout.settle, b"%d" % position, inbox)
                with suppress(TimeoutError):
                    async with asyncio.timeout(_ASK_AGAIN_S):
                        await done.wait()
        finally:
            if not jetstream.client.is_closed:
                await subscription.unsubscribe()

    async def _tick(self) -> None:
        while True:
            await self._post.jetstream.tell(self._post.layout.tick(ALL))
            await self._roster.put_off_last_word()
            await asyncio.sleep(_TICK_S)

    async def _announce(self) -> None:
        """Only where it is news, since a client repeats itself on hearing it."""
        post, roster = self._post, self._roster
        while True:
            if self._herald.status != self._online or roster.has_said_offline:
                await self._settle(await post.jetstream.store(post.layout.tick(ALL)))
                await roster.withdraw_last_word()
                await roster.put_off_last_word()
                await self._herald.say(self._online)
            await asyncio.sleep(_LOOK_S)
