"""The folder that holds prepared data between runs, and how its entries are named and written."""

import hashlib
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from platformdirs import user_cache_path

from replanner.errors import MapError


def cache_folder(given: str | os.PathLike[str] | None) -> Path:
    return Path(given or os.environ.get("REPLANNER_CACHE_DIR") or user_cache_path("replanner"))


def digest(files: list[Path], salt: str) -> str:
    whole = hashlib.sha256(salt.encode())
    for file in files:
        try:
            with file.open("rb") as stream:
                whole.update(hashlib.file_digest(stream, "sha256").digest())
        except OSError as error:
            raise MapError(f"{file}: cannot be read: {error.strerror}") from None
    return whole.hexdigest()[:32]


def engine_files(patterns: Iterable[str]) -> list[Path]:
    """The source files that these patterns match within the engine's package."""
    engine = Path(__file__).parents[1]
    return [file for pattern in patterns for file in sorted(engine.glob(pattern))]


def save_arrays(entry: Path, arrays: dict[str, Any]) -> None:
    """Write an entry whole or not at all."""
    entry.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=entry.parent) as folder:
        unfinished = Path(folder) / entry.name
        np.savez(unfinished, **arrays)
        unfinished.replace(entry)
