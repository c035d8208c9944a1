"""Saving and restoring a planner's traffic reports and the sequence numbers of their sources."""

from collections.abc import Callable, Mapping

import numpy as np

from replanner.planner import Planner
from replanner.roads.attributes.typical import Typical
from replanner.traffic.turns import NO_TURN, first_turn_place, turn_places
from replanner.traffic.updates import Batch
from replanner.units import Int64s, Records, spread


def knows_source(planner: Planner, source: str) -> bool:
    return source in planner._fleet.live.sources.numbers


def last_seq(planner: Planner, source: str) -> int | None:
    """Of the last message taken from a source; None if it has numbered none."""
    return planner._fleet.live.sources.seqs.get(source)


def last_seqs(planner: Planner) -> dict[str, int | None]:
    """Every known source, with its `last_seq`."""
    sources = planner._fleet.live.sources
    return {source: sources.seqs.get(source) for source in sources.numbers}


def live_reports(planner: Planner) -> dict[str, Records]:
    """Each known source's reports, as records with `segment`, `cost_ms` and `expires`.

    If any report has had `Batch.times`, they also have a row of those, as `times`.
    """
    sources = planner._fleet.live.sources
    reports, times = sources.reports.live(), sources.reports.live_times()
    if times is not None:
        names = ["segment", "cost_ms", "expires", "source"]
        plain, fields = reports, [(name, reports.dtype[name]) for name in names]
        reports = np.empty(len(plain), [*fields, ("times", np.float64, 3)])
        reports[names], reports["times"] = plain[names], times
    return {name: reports[reports["source"] == number] for name, number in sources.numbers.items()}


def turn_delays(planner: Planner, segments: Int64s) -> list[tuple[int, int, float]]:
    """The turns from these segments that have a delay now: their two segments, and the seconds."""
    network, heads = planner.network, planner.network.roads.head[segments]
    rows, owner = spread(network.lookup.first_out[heads], network.lookup.first_out[heads + 1])
    before, after = segments[owner], network.lookup.out_segment[rows]
    places = turn_places(network, before, after)
    known = np.flatnonzero(places != NO_TURN)
    delays_s = planner._fleet.live.delay_ms[places[known] - first_turn_place(network)] / 1000
    turns = zip(before[known].tolist(), after[known].tolist(), delays_s.tolist(), strict=True)
    return [turn for turn in turns if turn[2]]


def watch_reports(planner: Planner, watcher: Callable[[str, Batch, bool, float], None]) -> None:
    """Tell `watcher`, in place of any earlier one, of each traffic message that is taken.

    It gets the source, the good updates, whether they are a snapshot, and the message's time.
    """
    planner._fleet.live.sources.on_batch = watcher


def restore_reports(planner: Planner, source: str, batch: Batch, snapshot: bool) -> None:
    """Put saved reports back, unseen by the watcher. Their `ttl_s` is the time of their expiry.

    Those that do not say when they were made fade from the planner's present, so `set_clock` first.
    """
    live = planner._fleet.live
    live.sources.put(source, live.sources.dated(batch, live.now_ms / 1000), None, snapshot, 0.0)


def typical_times(planner: Planner) -> Typical | None:
    outlook = planner._fleet.live.outlook
    return None if outlook is None else outlook.calendar.typical


def replace_typical(planner: Planner, typical: Typical) -> None:
    """For a planner that was made with typical times. `work` brings the new ones into use."""
    planner._fleet.live.replace_typical(typical)


def set_clock(planner: Planner, now: float) -> None:
    planner._fleet.live.set_clock(now)


def restore_seqs(planner: Planner, seqs: Mapping[str, int | None]) -> None:
    """Put back what `last_seqs` returned. Do so after the reports, as a snapshot clears a seq."""
    known = {source: seq for source, seq in seqs.items() if seq is not None}
    planner._fleet.live.sources.seqs.update(known)


def drop_source(planner: Planner, source: str) -> None:
    """Withdraw its reports and its seq, unseen by the watcher."""
    nothing = np.empty(0, np.int64)
    restore_reports(planner, source, Batch(nothing, nothing, np.empty(0)), True)
