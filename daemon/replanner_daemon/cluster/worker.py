"""Keeps a worker in the roster, holding the seats that are its share."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

import structlog
from nats.aio.msg import Msg

from replanner_daemon.cluster.layout import LEAD
from replanner_daemon.cluster.outlets import Herald
from replanner_daemon.cluster.retained import replicate_consumers
from replanner_daemon.cluster.roster import ENTRY_S, RENEW_S, Roster, share_out
from replanner_daemon.cluster.seats import Post, Seat, Shard, first_of
from replanner_daemon.cluster.switchboard import Switchboard
from replanner_daemon.mqtt.link import OFFLINE

_MOST_AWAY_S = 15.0
"""A worker that has had no gateway for so long makes way for those that have one."""

log = structlog.get_logger()


class Worker:
    def __init__(
        self,
        post: Post,
        board: Switchboard,
        roster: Roster,
        herald: Herald,
        shards: int,
        new_lead: Callable[[], Seat],
        check_map: Callable[[], Awaitable[None]],
    ) -> None:
        self._has_joined = False
        self._post, self._board, self._roster, self._herald = post, board, roster, herald
        self._shards, self._new_lead, self._check_map = shards, new_lead, check_map
        self._wanted: set[str] = set()
        self._keepers: dict[str, asyncio.Task[None]] = {}
        self._vouching: dict[str, asyncio.Task[None]] = {}
        self._failed: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        post.metrics.shards.set_function(lambda: len(board.shards))

    @property
    def is_ready(self) -> bool:
        return self._has_joined and self._herald.away_s <= _MOST_AWAY_S

    async def run(self) -> None:
        """Until it is cancelled, which leaves its seats running."""
        jetstream = self._post.jetstream
        await jetstream.client.subscribe(self._post.layout.settle, cb=self._on_settle)
        await self._post.follower.catch_up()
        jetstream.is_patient = True
        await first_of(self._failed, self._take_part(), replicate_consumers(jetstream))

    async def leave(self) -> None:
        """The last one says offline."""
        self._has_joined = False
        self._want(set())
        await asyncio.gather(*self._keepers.values(), return_exceptions=True)
        await self._roster.leave()
        if not await self._roster.present():
            await self._roster.withdraw_last_word()
            await self._herald.say(OFFLINE)

    async def close(self) -> None:
        tasks = [*self._keepers.values(), *self._vouching.values()]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    async def _take_part(self) -> None:
        roster, trusted_from = self._roster, 0.0
        await roster.renew()
        await self._check_map()
        last = time.monotonic()
        while True:
            if self._herald.away_s > _MOST_AWAY_S:
                self._want(set())
                await self._herald.connected.wait()
            await roster.renew()
            workers, now = await roster.present(), time.monotonic()
            if now - last > ENTRY_S - RENEW_S:  # The others may have been kept from renewing too.
                await self._check_map()
                now = time.monotonic()
                trusted_from = now + ENTRY_S - RENEW_S
            last = now
            if now >= trusted_from and roster.own_id in workers:
                seats = share_out(workers, self._shards)
                self._want({seat for seat, worker in seats.items() if worker == roster.own_id})
                self._herald.set_alone(len(workers) == 1)
                self._post.metrics.workers.set(len(workers))
            self._note_joined()
            await asyncio.sleep(RENEW_S)

    def _note_joined(self) -> None:
        seats, status = self._board.seats, self._herald.status
        has_all = all(name in seats and seats[name].is_held for name in self._wanted)
        if not self._has_joined and has_all and status not in (None, OFFLINE):
            self._has_joined = True
            post = self._post
            where = {"cluster": str(post.settings), "prefix": post.layout.topics.prefix}
            log.info("online", broker=str(post.settings.gateways[0]), **where)

    def _want(self, names: set[str]) -> None:
        self._wanted = names
        for name, seat in self._board.seats.items():
            if name not in names:
                seat.leave()
        for name in names - self._keepers.keys():
            self._keepers[name] = task = asyncio.create_task(self._keep(name))
            task.add_done_callback(self._check)

    async def _keep(self, name: str) -> None:
        try:
            while name in self._wanted:
                seat = self._new_lead() if name == LEAD else Shard(self._post, name)
                seat.outlet.on_progress = self._board.on_progress
                self._board.seats[name] = seat
                await seat.run()
                del self._board.seats[name]
                if name in self._wanted:
                    await asyncio.sleep(RENEW_S)
        finally:
            del self._keepers[name]

    def _check(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and (error := task.exception()) and not self._failed.done():
            self._failed.set_exception(error)

    async def _on_settle(self, message: Msg) -> None:
        if message.reply not in self._vouching:
            with suppress(ValueError):
                task = asyncio.create_task(self._vouch(int(message.data), message.reply))
                self._vouching[message.reply] = task
                task.add_done_callback(lambda _: self._vouching.pop(message.reply))
                task.add_done_callback(self._check)

    async def _vouch(self, position: int, reply: str) -> None:
        post, shards = self._post, self._board.shards
        if shards:
            await post.follower.reach(position)
            for shard in shards:
                await shard.stored(position)
            settled = await self._board.settled(post.pump, shards)
            await post.jetstream.tell(reply, str(settled).encode())
