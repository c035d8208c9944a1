"""Carries the state of a single daemon into a cluster that has none."""

import asyncio
import fcntl
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec

from replanner_daemon.cluster import format
from replanner_daemon.cluster.bootstrap import create_input, create_state
from replanner_daemon.cluster.gateway.publishers import StatusPublisher
from replanner_daemon.cluster.header import HeaderLog
from replanner_daemon.cluster.jetstream.client import ClusterError, JetStream, connected
from replanner_daemon.cluster.jetstream.log import FencedError, Log
from replanner_daemon.cluster.layout import SNAPSHOT, Layout, shard_of
from replanner_daemon.cluster.maps import read_snapshot, write_snapshot
from replanner_daemon.cluster.membership import Membership
from replanner_daemon.cluster.planning.learned import SumsLog
from replanner_daemon.cluster.planning.store import CommitLog
from replanner_daemon.cluster.settings import SHARDS, WILDCARDS, ClusterSettings
from replanner_daemon.cluster.tasks import first_of
from replanner_daemon.monitoring.metrics import Metrics
from replanner_daemon.store import format as state_format
from replanner_daemon.store.learned import SumsFile
from replanner_daemon.store.records import Saved, StoreError, stored_vehicle
from replanner_daemon.store.sqlite import FILE_NAME, Store
from replanner_daemon.store.write_ahead_log import MARK_NAME
from replanner_daemon.wire.topics import Topics


@dataclass(frozen=True)
class DaemonState:
    map_digest: str
    map_name: str
    saved: Saved
    learned: bytes | None = None

    @property
    def unfit_ids(self) -> list[str]:
        """The vehicles that no message can reach through the gateway."""
        return [name for name in self.saved.vehicles if name in WILDCARDS or " " in name]


def read_state(folder: Path) -> DaemonState:
    """Opening a state folder changes it, so this opens a copy. Raises `StoreError`."""
    if not (folder / FILE_NAME).is_file():
        raise StoreError(f"{folder} is no state folder: it has no {FILE_NAME}")
    with TemporaryDirectory(prefix="replanner-import-") as name:
        try:
            with _unused(folder):
                for path in (*folder.glob(f"{FILE_NAME}*"), *folder.glob(MARK_NAME)):
                    shutil.copyfile(path, Path(name) / path.name)
        except OSError as error:
            raise StoreError(f"cannot copy {folder} to {name}: {error.strerror}") from None
        try:
            return replace(_open(Path(name)), learned=SumsFile(folder).read_now())
        except StoreError as error:
            raise StoreError(str(error).replace(name, str(folder))) from None


@contextmanager
def _unused(folder: Path) -> Iterator[None]:
    """Keeps a daemon out by the same lock as the store does, but without writing to its file."""
    lock = folder / "lock"
    with (lock if lock.exists() else folder / FILE_NAME).open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StoreError(f"a daemon is using {folder}: stop it first") from None
        yield


def _open(copy: Path) -> DaemonState:
    with closing(Store(copy, "", "", new_map=True)) as store:
        with closing(sqlite3.connect(copy / FILE_NAME)) as db:
            (record,) = db.execute("SELECT record FROM header").fetchone()
        header = msgspec.json.decode(record, type=state_format.Header)
        return DaemonState(header.map_digest, header.map_name, store.load())


async def write_state(state: DaemonState, settings: ClusterSettings, topics: Topics) -> int:
    """Returns the number of shards. Raises `ClusterError` or `BrokerError`."""
    layout = Layout(topics)
    async with connected(settings) as jetstream:
        # The gateway makes its streams for its first client.
        name = f"{layout.name}-import"
        client = StatusPublisher(jetstream, settings.gateways, name, topics, Metrics())
        await first_of(client.run(), client.connected.wait())
        try:
            return await _write(jetstream, layout, state, settings.shards)
        except FencedError:
            words = "a worker or another import wrote to the cluster meanwhile: stop it, and repeat"
            raise ClusterError(words) from None


async def _write(
    jetstream: JetStream, layout: Layout, state: DaemonState, asked: int | None
) -> int:
    """The header keeps workers out until all is written, so an import can be broken off."""
    replicas, headers = await create_state(jetstream, layout), HeaderLog(jetstream, layout)
    if await Membership(jetstream, layout).members():
        raise ClusterError("the cluster has workers: stop them all, or give another --prefix")
    known = await headers.read()
    shards = known.shards if known else asked or SHARDS
    if asked not in (None, shards):
        raise ClusterError(f"the cluster has {shards} shards for good: leave --shards out")
    logs = [CommitLog(Log(jetstream, layout.state, layout.log(str(n)))) for n in range(shards)]
    await asyncio.gather(*(commit_log.take_over() for commit_log in logs))
    before = await read_snapshot(jetstream, layout, SNAPSHOT)
    has_state = before.sources or before.lots or any(own.stored.vehicles for own in logs)
    if has_state and not (known and known.is_importing):
        words = "the cluster has trips or reports already, which an import would replace"
        raise ClusterError(f"{words}: give another --prefix")
    header = format.Header(format.VERSION, state.map_digest, state.map_name, shards)
    if known:
        header.position_topic, header.position_id = known.position_topic, known.position_id
    await headers.write(msgspec.structs.replace(header, is_importing=True))

    saved = state.saved
    vehicles: list[dict[str, msgspec.Raw]] = [{} for _ in logs]
    for name, record in saved.vehicles.items():
        vehicles[shard_of(name, shards)][name] = msgspec.Raw(stored_vehicle(record))
    for commit_log, own in zip(logs, vehicles, strict=True):
        floor = max(saved.revision_floor, commit_log.stored.revision_floor)
        await commit_log.commit(format.Commit(commit_log.stored.position, floor, own, True))
        if not commit_log.is_open:
            raise (
                ClusterError(jetstream.failed.result()) if jetstream.failed.done() else FencedError
            )
    snapshot = format.Snapshot(before.position, saved.sources, saved.reports, saved.lots)
    await write_snapshot(jetstream, layout, SNAPSHOT, msgspec.msgpack.encode(snapshot))
    if state.learned is not None:
        await (sums := SumsLog(jetstream, layout)).read()
        if not await sums.write(state.learned):
            raise FencedError
    stored = Layout(Topics(layout.topics.prefix, header.position_topic, header.position_id))
    await create_input(jetstream, stored, shards, replicas)
    await headers.write(header)
    return shards
