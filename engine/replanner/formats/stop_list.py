"""Reads a CSV of stops, each given by coordinates, a node or an edge."""

from typing import NamedTuple

from replanner.errors import InputError
from replanner.roads.places import Edge, MapId, Node, Place, Point
from replanner.text import Column, Table, parse_id, parse_table

_MOST_ROWS = 2000
_NAME = Column("id", ("name", "stop"), required=False)
_FORMS = (
    (
        Column("lat", ("latitude",), numeric=True),
        Column("lon", ("lng", "long", "longitude"), numeric=True),
    ),
    (Column("node", ("node_id",)),),
    (Column("edge", ("edge_id",)),),
)


class StopList(NamedTuple):
    table: Table
    ids: list[MapId]
    """The file's own, or else the rows' numbers from 1."""
    places: list[Place]


def parse_stops(text: str, name: str) -> StopList:
    table = _table(text, name)
    table.require_even_rows()
    if not 1 <= len(table.rows) <= _MOST_ROWS:
        words = f"{name} has {len(table.rows)} stops: give from 1 to {_MOST_ROWS}"
        raise InputError("bad_table", words)
    rows = range(len(table.rows))
    names = table.texts("id") if "id" in table else [str(row + 1) for row in rows]
    ids = [parse_id(name) for name in names]
    for row, stop_id in enumerate(ids):
        if stop_id == "" or stop_id in ids[:row]:
            raise table.error(row, f"id {stop_id!r} is " + ("listed twice" if stop_id else "empty"))
    places: list[Place] = []
    if "lat" in table:
        for row, lat, lon in zip(rows, table.numbers("lat"), table.numbers("lon"), strict=True):
            try:
                places.append(Point(float(lat), float(lon)))
            except InputError as error:
                raise table.error(row, str(error)) from None
    elif "node" in table:
        places += [Node(parse_id(cell)) for cell in table.texts("node")]
    else:
        places += map(Edge, table.texts("edge"))
    return StopList(table, ids, places)


def _table(text: str, name: str) -> Table:
    for form in _FORMS:
        try:
            return parse_table(text, name, (*form, _NAME))
        except InputError as error:
            if "two columns" in str(error):
                raise
    words = "is neither TSPLIB nor a CSV of stops, whose header names lat and lon, node or edge"
    raise InputError("bad_table", f"{name} {words}")
