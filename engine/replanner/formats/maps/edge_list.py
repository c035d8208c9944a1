"""A CSV edge list, one direction a row, with coordinates from an optional node file."""

from pathlib import Path

import numpy as np

from replanner.errors import MapError
from replanner.formats.maps.arrays import id_array, street_index
from replanner.formats.maps.criteria import spare_columns
from replanner.formats.maps.options import ReadOptions
from replanner.roads.geometry import distance_m
from replanner.roads.roadmap import RoadMap, criteria_fields
from replanner.text import Column, Table, parse_id, parse_table, read_text
from replanner.units import MAX_COST_MS, Floats, whole_ms

_EDGE_COLUMNS = (
    Column("from", ("source", "u", "from_id", "from_node")),
    Column("to", ("target", "v", "to_id", "to_node")),
    Column("travel_time_s", ("time_s", "travel_time"), numeric=True),
    Column("distance_m", ("length_m",), required=False, numeric=True),
    Column("name", ("street",), required=False),
)
_NODE_COLUMNS = (
    Column("id", ("node", "node_id", "osmid")),
    Column("lat", ("latitude", "y"), numeric=True),
    Column("lon", ("lng", "long", "longitude", "x"), numeric=True),
)


def read(path: Path, options: ReadOptions) -> RoadMap:
    table = parse_table(read_text(path, options.max_bytes), str(path), _EDGE_COLUMNS)
    table.require_even_rows()
    ends = _ids(table, "from") + _ids(table, "to")
    time_s = _amounts(table, "travel_time_s")
    ids = id_array(ends)
    _, first, nodes = np.unique(ids, return_index=True, return_inverse=True)
    node_ids = ids[first]
    tail, head = nodes.astype(np.int32).reshape(2, -1)

    left_out = {}
    lat = lon = None
    length_m = np.full(len(tail), np.nan)
    if "distance_m" in table:
        length_m = _amounts(table, "distance_m", blank=np.nan)
    if options.nodes is not None and len(tail):
        lat, lon, unused = _read_nodes(options.nodes, options, node_ids.tolist())
        straight = distance_m(lat[tail], lon[tail], lat[head], lon[head])
        length_m = np.where(np.isnan(length_m), straight, length_m)
        if unused:
            left_out["nodes that no edge uses"] = unused
    unknown = np.isnan(length_m)
    if unknown.any() and not unknown.all():
        left_out["distances, since some rows have none"] = int((~unknown).sum())

    spare = spare_columns(table)
    if spare.unusable:
        left_out["columns that cannot be criteria: text, negative numbers or a taken name"] = len(
            spare.unusable
        )
    level = None
    if spare.level is not None:
        level = np.nan_to_num(spare.level, nan=np.nanmax(spare.level, initial=1)).astype(np.uint8)

    street, street_names = street_index(table.texts("name") if "name" in table else [])
    return RoadMap(
        format="csv",
        node_ids=node_ids,
        lat=lat,
        lon=lon,
        tail=tail,
        head=head,
        time_ms=whole_ms(np.minimum(time_s, MAX_COST_MS) * 1000),
        length_m=None if unknown.any() else length_m,
        street=street,
        street_names=street_names,
        level=level,
        **criteria_fields(spare.criteria),
        left_out=left_out,
    )


def _ids(table: Table, column: str) -> list[str]:
    cells = table.texts(column)
    if "" in cells:
        raise table.error(cells.index(""), f"{column} is missing: every row needs a node id there")
    return cells


def _amounts(table: Table, column: str, blank: float | None = None) -> Floats:
    values = table.numbers(column, blank)
    if (negative := values < 0).any():
        row = int(negative.argmax())
        raise table.error(row, f"{column} is {values[row]:g}: it must be 0 or more")
    return values


def _read_nodes(
    path: Path, options: ReadOptions, node_ids: list[int] | list[str]
) -> tuple[Floats, Floats, int]:
    """The coordinates of these nodes, and how many other nodes the file has."""
    text = read_text(path, options.max_bytes)
    table = parse_table(text, str(path), _NODE_COLUMNS, headerless=True)
    table.require_even_rows()
    lat, lon = table.numbers("lat"), table.numbers("lon")
    if (outside := (np.abs(lat) > 90) | (np.abs(lon) > 180)).any():
        row = int(outside.argmax())
        raise table.error(row, f"{lat[row]:g}, {lon[row]:g} is not a latitude and a longitude")

    numbered = isinstance(node_ids[0], int)
    row_of: dict[int | str, int] = {}
    for row, cell in enumerate(_ids(table, "id")):
        first = row_of.setdefault(parse_id(cell) if numbered else cell, row)
        if first != row and (lat[first], lon[first]) != (lat[row], lon[row]):
            raise table.error(
                row, f"node {cell} has other coordinates on line {table.lines[first]}"
            )
    try:
        rows = [row_of[node] for node in node_ids]
    except KeyError as missing:
        raise MapError(f"{path} has no coordinates for node {missing}: add its row") from None
    return lat[rows], lon[rows], len(row_of) - len(rows)
