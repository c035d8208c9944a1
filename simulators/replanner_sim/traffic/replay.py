"""Reading a recording, and publishing it at any pace."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from replanner.errors import InputError
from replanner.text import read_text
from replanner_daemon.client import Client, Feed, TrafficUpdate
from replanner_sim.clock import Clock
from replanner_sim.traffic.edge_data import parse_edge_data
from replanner_sim.traffic.recording import Recording
from replanner_sim.traffic.timed_csv import parse_timed_csv

_VALUES = ("travel_time_s", "speed_kmh", "factor", "closed", "clear")


def read_recording(path: Path) -> Recording:
    """A timed CSV or SUMO edgeData, told apart by content. Raises `InputError`."""
    text = read_text(path)
    recording = (parse_edge_data if text.lstrip()[:1] == "<" else parse_timed_csv)(text, str(path))
    if not recording.row_count:
        raise InputError("bad_file", f"{path} holds no traffic")
    return recording


async def replay(
    client: Client,
    source: str,
    recording: Recording,
    clock: Clock,
    on_sent: Callable[[float, int], None] = lambda time_s, rows: None,
) -> None:
    """Moments before the clock's start go out at once. At an infinite pace, each follows as soon
    as the fleet has settled on the one before. The last reports stay in force.
    """
    feed = client.feed(source)
    for time_s, updates in sorted(recording.moments.items()):
        await clock.wait_until(time_s)
        await _publish(feed, updates, recording.whole)
        on_sent(time_s, len(updates))
        if clock.pace == math.inf and time_s >= clock.start_s:
            await client.sync()
    await client.sync()


async def _publish(feed: Feed, rows: list[TrafficUpdate], snapshot: bool) -> None:
    tails, heads = ([getattr(row, end) for row in rows] for end in ("from_", "to"))
    if None in tails or not rows:
        await feed.publish(rows, snapshot=snapshot)
        return
    columns: dict[str, Any] = {name: [getattr(row, name) for row in rows] for name in _VALUES}
    used = {
        name: cells
        for name, cells in columns.items()
        if any(cell is not None and cell is not False for cell in cells)
    }
    await feed.publish_columns(tails, heads, snapshot=snapshot, **used)
