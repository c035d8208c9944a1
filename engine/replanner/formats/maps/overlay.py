"""A CSV of criteria laid over a map. It changes no road, so the prepared map stays as it is."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from replanner.errors import InputError, MapError
from replanner.formats.maps.criteria import spare_columns
from replanner.roads.network import Network
from replanner.roads.roadmap import RoadMap, criteria_fields
from replanner.text import Column, Table, parse_id, parse_table, read_text
from replanner.units import Int64s

_NAMINGS = (("from", "to"), ("way",), ("edge",))


def with_criteria(network: Network, path: Path, max_bytes: int) -> RoadMap:
    """A row replaces the map's own values for its road; an empty cell leaves one as it is."""
    roads = network.roads
    try:
        table = _table(read_text(path, max_bytes), str(path))
        table.require_even_rows()
        columns = spare_columns(table)
        if columns.unusable:
            raise columns.unusable[0]
        if not columns.criteria and columns.level is None:
            raise MapError(f"{path} has no column of numbers to lay over the map")
        segments, rows = _segments(network, table)
    except InputError as error:
        raise MapError(str(error)) from None
    criteria = roads.criteria_by_name()
    for name, (kind, values) in columns.criteria.items():
        own = (
            criteria[name][1].copy()
            if name in criteria and criteria[name][0] is kind
            else np.full(roads.segment_count, np.nan)
        )
        given = ~np.isnan(values[rows])
        own[segments[given]] = values[rows[given]]
        criteria[name] = (kind, own)
    level = roads.level
    if columns.level is not None:
        given = ~np.isnan(columns.level[rows])
        lowest = np.nanmax(columns.level, initial=0) + 1
        level = np.full(roads.segment_count, lowest, np.uint8) if level is None else level.copy()
        level[segments[given]] = columns.level[rows[given]]
    return replace(roads, level=level, **criteria_fields(criteria))


def _table(text: str, name: str) -> Table:
    for naming in _NAMINGS:
        try:
            return parse_table(text, name, [Column(column, (f"{column}_id",)) for column in naming])
        except InputError as error:
            if "two columns" in str(error):
                raise
    raise MapError(f"{name} needs a header that names from and to, way, or edge")


def _segments(network: Network, table: Table) -> tuple[Int64s, Int64s]:
    """The segments that the rows name, and the row of each."""
    lookup = network.lookup
    if "from" in table:
        tails, heads = table.texts("from"), table.texts("to")
        read = str if network.roads.node_ids.dtype.kind == "U" else parse_id
        ends = (lookup.nodes([read(cell) for cell in cells]) for cells in (tails, heads))
        segments, rows = lookup.between(*ends)
        for row in np.setdiff1d(np.arange(len(tails)), rows)[:1].tolist():
            raise table.error(
                row, f"no road of this map leads from node {tails[row]} to {heads[row]}"
            )
        return segments, rows
    found = []
    for row, cell in enumerate(table.texts("way" if "way" in table else "edge")):
        try:
            found.append(
                lookup.way(parse_id(cell)) if "way" in table else np.array([lookup.edge(cell)])
            )
        except InputError as error:
            raise table.error(row, str(error)) from None
    rows = np.repeat(np.arange(len(found)), [len(own) for own in found])
    return np.concatenate([np.empty(0, np.int64), *found]), rows
