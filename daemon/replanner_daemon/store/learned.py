"""The sums that a single daemon has learned, in a file of their own in the state folder."""

import asyncio
from pathlib import Path

from replanner_daemon.store.records import StoreError
from replanner_daemon.store.write_ahead_log import sync_file, sync_folder

FILE_NAME = "learned.sums"


class SumsFile:
    """The lock on the state folder covers it."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE_NAME
        self.name = str(self._path)

    async def read(self) -> bytes | None:
        return await asyncio.to_thread(self.read_now)

    async def write(self, sums: bytes) -> bool:
        await asyncio.to_thread(self._write, sums)
        return True

    def read_now(self) -> bytes | None:
        try:
            return self._path.read_bytes()
        except FileNotFoundError:
            return None
        except OSError as error:
            raise StoreError(f"cannot read {self._path} ({error.strerror})") from None

    def _write(self, sums: bytes) -> None:
        unfinished = self._path.with_suffix(".new")
        try:
            with unfinished.open("wb") as file:
                file.write(sums)
                file.flush()
                sync_file(file.fileno())
            unfinished.replace(self._path)
            sync_folder(self._path.parent)
        except OSError as error:
            raise StoreError(f"cannot write {self._path} ({error.strerror})") from None
