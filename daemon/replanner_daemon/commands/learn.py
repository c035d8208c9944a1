"""`replanner learn`: typical times from recorded GPS traces."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from replanner.errors import InputError
from replanner.text import MAX_BYTES
from replanner_daemon.commands.shared import (
    CacheOption,
    DrivingOption,
    MapArgument,
    MaxMapOption,
    NodesOption,
    TimezoneOption,
    WeightOption,
)
from replanner_daemon.monitoring.waits import waiting
from replanner_daemon.runtime.map_source import MapSource

if TYPE_CHECKING:
    from replanner.learning.from_traces import Learned, Progress

_FEW_TRIPS = 30
_LINES_A_STEP = 10


def learn(
    map: MapArgument,
    traces: Annotated[
        Path, typer.Argument(metavar="TRACES", help="GPX, or CSV with id,time,lat,lon.")
    ],
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="Where to write the times, for --typical.")
    ],
    timezone: TimezoneOption = None,
    nodes: NodesOption = None,
    weight_ms: WeightOption = 1.0,
    cache_dir: CacheOption = None,
    driving: DrivingOption = "realistic",
    max_map_bytes: MaxMapOption = MAX_BYTES,
) -> None:
    """Learn typical travel times from GPS traces. Exits 0, or 2 on bad input."""
    _check_target(out, [map, traces, nodes])
    with waiting() as progress:
        from replanner import learn_typical

        source = MapSource(map, nodes, weight_ms, max_map_bytes, cache_dir, None, driving)
        network = source.load(progress)
        timezone = timezone or source.time_zone(network)
    with _progress() as shown:
        learned = learn_typical(network, traces, out, timezone=timezone, progress=shown)
    typer.echo("\n".join(_in_words(learned)))
    typer.echo(f"wrote {out}, by the clock of {timezone}: give it as --typical")


def _check_target(out: Path, inputs: list[Path | None]) -> None:
    """Before the work, which may take minutes."""
    if out.exists() and not out.is_file():
        raise InputError("bad_file", f"--out {out} is not a plain file: give the name of one")
    if out.exists() and any(each and each.exists() and out.samefile(each) for each in inputs):
        raise InputError("bad_file", f"--out {out} is one of the inputs: give another name")
    if not (out.parent.is_dir() and os.access(out.parent, os.W_OK)):
        raise InputError("bad_file", f"--out {out}: {out.parent} is no folder that may be written")


@contextmanager
def _progress() -> Iterator["Progress"]:
    """A bar on a terminal, and elsewhere a line for each tenth of a step."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    has_bar, tasks, said = sys.stderr.isatty(), {}, set()
    with Progress(
        *columns, console=Console(stderr=True), transient=True, disable=not has_bar
    ) as bar:

        def show(step: str, done: int, total: int | None) -> None:
            if step not in tasks:
                for earlier in bar.task_ids:
                    bar.remove_task(earlier)
                tasks[step] = bar.add_task(step, total=total)
            bar.update(tasks[step], completed=done)
            tenth = done * _LINES_A_STEP // total if total else 0
            if not has_bar and (step, tenth) not in said:
                said.add((step, tenth))
                typer.echo(step + f": {tenth / _LINES_A_STEP:.0%}" * bool(total), err=True)

        yield show


def _in_words(learned: "Learned") -> Iterator[str]:
    driven = f"{learned.driven_s / 3600:,.1f} hours of driving"
    yield f"{learned.fixes:,} fixes gave {driven} on {learned.roads:,} roads"
    if learned.before is None or learned.after is None:
        yield "no trip could be held out, so the error is not known: give more traces"
        return
    doubt = ", which are too few to rely on" * (learned.trips < _FEW_TRIPS)
    yield f"on {learned.trips:,} held-out trip{'s' * (learned.trips != 1)}{doubt}:"
    for when, (error, ratio) in ("before", learned.before), ("after", learned.after):
        yield f"  {when + ':':7} median error {error:.1%}, promise {ratio:.2f} of the time taken"
    yield f"whole trips called for a factor of {learned.calibration:.2f} on all roads"
