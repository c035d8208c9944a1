"""A map as the command line names it. Importing this loads nothing slow."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import replanner
from replanner.text import MAX_BYTES


@dataclass(frozen=True)
class MapSource:
    path: Path
    nodes: Path | None = None
    weight_ms: float = 1.0
    max_bytes: int = MAX_BYTES
    cache_dir: Path | None = None
    criteria: Path | None = None

    def load(self, progress: Callable[[str], None]) -> "replanner.Network":
        return replanner.load_map(
            self.path,
            nodes=self.nodes,
            criteria=self.criteria,
            weight_ms=self.weight_ms,
            max_bytes=self.max_bytes,
            cache_dir=self.cache_dir,
            progress=progress,
        )
