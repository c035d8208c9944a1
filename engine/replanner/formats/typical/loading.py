"""Loads a file of typical times for one network."""

import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from replanner.errors import InputError
from replanner.formats.learned import file as learned
from replanner.formats.learned.groups import Links
from replanner.formats.learned.model import BUDGET_BYTES, as_typical
from replanner.formats.typical.blocks import read_blocks, read_head
from replanner.formats.typical.clustering import Sample, cluster
from replanner.formats.typical.layout import find_layout
from replanner.formats.typical.long_table import read_long
from replanner.formats.typical.roads import Roads
from replanner.formats.typical.sharing import ExactProfiles
from replanner.formats.typical.times import Times
from replanner.formats.typical.uber import read_uber
from replanner.formats.typical.wide_table import read_wide
from replanner.roads.attributes.typical import NO_PROFILE, ROAD, WEEK_MINUTES, Typical
from replanner.roads.network import Network
from replanner.text import MAX_BYTES
from replanner.units import Float32s, Int64s, Records


@dataclass(frozen=True, eq=False)
class LoadedTypical(Typical):
    summary: str
    """What was read, in a line."""
    warnings: list[str]
    """What was left out, or could not be kept exactly."""


def load_typical(
    network: Network, path: str | os.PathLike[str], *, max_bytes: int = MAX_BYTES
) -> LoadedTypical:
    """Read typical times for `Planner(typical=)`. Raises `InputError`.

    The result's `summary` and `warnings` say what was read and what was left out. `max_bytes` is
    the most that the file may hold once decompressed.
    """
    path = Path(path)
    if path.is_fifo():
        raise InputError("bad_file", f"{path} is a pipe, which cannot be read twice: give a file")
    if learned.is_learned(head := read_head(path, max_bytes)):
        model, summary, warnings = learned.load(links := Links(network), path, max_bytes)
        own = as_typical(links, model)
        return LoadedTypical(own.roads, own.factors, own.slot_of_minute, summary, warnings)
    layout = find_layout(head, str(path))
    roads, read = Roads(network, layout), partial(read_blocks, path, max_bytes, layout)
    if layout.kind == "uber":
        times = read_uber(layout, roads, read())
    elif layout.kind == "long" or "day" in layout.others:
        times = read_long(layout, roads, read())
    else:
        times = read_wide(layout, roads, read)

    segments, rows, factors, losses = _profiles(network, times)
    if not len(segments):
        raise roads.nothing_fits()
    by_piece = np.zeros(len(network.graph.pieces), ROAD)
    last = len(segments) - 1 - np.unique(segments[::-1], return_index=True)[1]
    pieces = network.copies.piece[segments[last]]
    by_piece[pieces[pieces >= 0]] = rows[last][pieces >= 0]

    count = np.count_nonzero(by_piece["profile"] != NO_PROFILE)
    summary = f"typical times for {count:,} of {network.roads.segment_count:,} segments"
    summary += f", in {len(factors) - 1:,} profile{'s' * (len(factors) != 2)}"
    if layout.assumed:
        summary += f", taking it that {' and '.join(layout.assumed)}"
    by_slot = np.ascontiguousarray(factors.T)
    return LoadedTypical(
        by_piece, by_slot, times.slot_of_minute, summary, roads.warnings() + losses
    )


def _profiles(network: Network, times: Times) -> tuple[Int64s, Records, Float32s, list[str]]:
    """The segment and the `ROAD` of each row, the factors by profile, and what was lost."""
    slots = times.slot_count
    capacity = BUDGET_BYTES // (4 * slots)
    exact: ExactProfiles | None = ExactProfiles(slots, capacity)
    sample, named, found = Sample(slots), [np.empty(0, np.int64)], [np.empty(0, ROAD)]
    for segments, times_ms in times.blocks():
        named.append(segments)
        sample.offer(segments, times_ms)
        if exact and (rows := exact.add(times_ms)) is not None:
            found.append(rows)
        else:
            exact = None
    if exact:
        return np.concatenate(named), np.concatenate(found), exact.factors, []

    estimate_ms, shares = network.roads.time_ms, np.bincount(times.slot_of_minute) / WEEK_MINUTES
    shapes = sample.shapes(estimate_ms)
    del sample
    clusters = cluster(shapes, times.blocks(), estimate_ms, shares, capacity)
    loss = (
        f"similar roads share a profile, to stay within {BUDGET_BYTES // 2**20} MB: over the week, "
        f"a road's times are off by {clusters.errors.mean():.1%} on average, "
        f"and no road's by more than {clusters.errors.max():.1%}"
    )
    return np.concatenate(named), clusters.roads, clusters.factors, [loss]
