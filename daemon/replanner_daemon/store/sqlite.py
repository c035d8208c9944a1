"""The state folder: one SQLite file, and a lock that keeps a second daemon out.

A commit is in the write-ahead log before it returns, so it survives the end of the process. It is
not synced to the disk, so a power cut can lose the last ones. After any unclean end, revisions
therefore skip ahead.
"""

import secrets
import sqlite3
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from filelock import FileLock, Timeout

from replanner_daemon.store.records import (
    ReportBlock,
    Saved,
    StoreError,
    TrafficChanges,
    VehicleRecord,
)

T = TypeVar("T")

FORMAT = 1
FILE_NAME = "state.sqlite3"
_APPLICATION_ID = int.from_bytes(b"RPLN")
_REVISION_SKIP = 1000

_SCHEMA = f"""
BEGIN;
CREATE TABLE meta (key TEXT PRIMARY KEY, value) WITHOUT ROWID;
CREATE TABLE vehicles (id TEXT PRIMARY KEY, record BLOB NOT NULL, crc INTEGER NOT NULL);
CREATE TABLE reports (position INTEGER PRIMARY KEY, block BLOB NOT NULL, crc INTEGER NOT NULL);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT};
COMMIT;
"""


class Store:
    def __init__(self, folder: Path, map_digest: str, map_name: str, new_map: bool = False) -> None:
        self._path = folder / FILE_NAME
        self._lock = FileLock(folder / "lock", timeout=0, thread_local=False)
        with self._errors("open"):
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            try:
                self._lock.acquire()
            except Timeout:
                message = f"another daemon is using {folder}: stop it, or give another --state-dir"
                raise StoreError(message) from None
            self._db = sqlite3.connect(self._path, check_same_thread=False)
        try:
            with self._errors("open"):
                self._prepare()
                self._meta: dict[str, Any] = dict(self._db.execute("SELECT key, value FROM meta"))
            if self._meta.get("map_digest", map_digest) != map_digest and not new_map:
                raise StoreError(
                    f"{folder} holds the state of another map ({self._meta.get('map_name')}, as "
                    "it was then): give another --state-dir, or --new-map to carry it over"
                )
        except StoreError:
            self.close(clean=False)
            raise
        self._map = {"map_digest": map_digest, "map_name": map_name}
        self.client_id: str = self._meta.get("client_id") or f"replanner{secrets.token_hex(6)}"
        """Kept with the state, so that the broker's session lasts as long as the state does."""

    def load(self) -> Saved:
        with self._errors("read"):
            rows = self._db.execute("SELECT id, record, crc FROM vehicles ORDER BY rowid")
            vehicles = {name: self._unpacked(data, crc, VehicleRecord) for name, data, crc in rows}
            rows = self._db.execute("SELECT block, crc FROM reports ORDER BY position")
            reports = [self._unpacked(data, crc, ReportBlock) for data, crc in rows]
            sources = msgspec.json.decode(
                self._meta.get("sources", "{}"), type=dict[str, int | None]
            )
            floor = msgspec.convert(self._meta.get("revision_floor", 0), int)
        skip = _REVISION_SKIP if self._meta.get("running") else 0
        for record in vehicles.values():
            record.revision += skip
        with self._errors("write"), self._db:
            self._set(running=1, revision_floor=floor + skip, client_id=self.client_id, **self._map)
            self._put(vehicles if skip else {})
        return Saved(vehicles, floor + skip, sources, reports)

    def save(
        self,
        vehicles: dict[str, VehicleRecord | None],
        revision_floor: int,
        traffic: TrafficChanges | None,
    ) -> None:
        """All or nothing. A vehicle with None is deleted."""
        if not vehicles and traffic is None:
            return
        with self._errors("write"), self._db:
            self._put(vehicles)
            self._set(revision_floor=revision_floor)
            if traffic is not None:
                self._set(sources=msgspec.json.encode(traffic.sources).decode())
                if traffic.replaces_all:
                    self._db.execute("DELETE FROM reports")
                rows = map(_packed, traffic.blocks)
                self._db.executemany("INSERT INTO reports (block, crc) VALUES (?, ?)", rows)

    def close(self, clean: bool = True) -> None:
        try:
            if clean:
                with self._errors("write"), self._db:
                    self._set(running=0)
        finally:
            self._db.close()
            self._lock.release()

    def _prepare(self) -> None:
        db = self._db
        application, version, tables = db.execute(
            "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) "
            "FROM pragma_application_id, pragma_user_version"
        ).fetchone()
        if tables and application != _APPLICATION_ID:
            raise StoreError(
                f"{self._path} is no state file of replanner: give another --state-dir"
            )
        if version > FORMAT:
            raise StoreError(
                f"{self._path} has format {version}, and this release reads up to {FORMAT}: "
                "upgrade replanner, or give another --state-dir"
            )
        if (verdict := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise self._damaged(" ".join(verdict.split()))
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = NORMAL")
        db.execute("PRAGMA secure_delete = OFF")
        if not tables:
            db.executescript(_SCHEMA)

    def _put(self, vehicles: Mapping[str, VehicleRecord | None]) -> None:
        kept = [(name, *_packed(record)) for name, record in vehicles.items() if record is not None]
        self._db.executemany(
            "INSERT INTO vehicles VALUES (?, ?, ?) "
            "ON CONFLICT (id) DO UPDATE SET record = excluded.record, crc = excluded.crc",
            kept,
        )
        gone = [(name,) for name, record in vehicles.items() if record is None]
        self._db.executemany("DELETE FROM vehicles WHERE id = ?", gone)

    def _set(self, **values: object) -> None:
        changed = [item for item in values.items() if self._meta.get(item[0]) != item[1]]
        self._db.executemany("INSERT OR REPLACE INTO meta VALUES (?, ?)", changed)
        self._meta.update(changed)

    def _unpacked(self, data: bytes, crc: int, kind: type[T]) -> T:
        if not isinstance(data, bytes) or zlib.crc32(data) != crc:
            raise self._damaged("a record fails its checksum")
        return msgspec.msgpack.decode(data, type=kind)

    def _damaged(self, cause: object) -> StoreError:
        advice = "restore a backup, or move the folder aside to start empty"
        return StoreError(f"{self._path} is damaged ({cause}) and was left as it is: {advice}")

    @contextmanager
    def _errors(self, verb: str) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error) as error:
            name = getattr(error, "sqlite_errorname", "SQLITE_CORRUPT")
            if isinstance(error, sqlite3.Error) and name.startswith(
                ("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR")
            ):
                raise self._damaged(error) from None
            cause = error.strerror if isinstance(error, OSError) else error
            advice = (
                "check that its disk has room and that it may be written; what was saved is kept"
            )
            raise StoreError(f"cannot {verb} {self._path} ({cause}): {advice}") from None
        except (msgspec.MsgspecError, TypeError, UnicodeDecodeError) as error:
            raise self._damaged(error) from None


def _packed(record: object) -> tuple[bytes, int]:
    data = msgspec.msgpack.encode(record)
    return data, zlib.crc32(data)
