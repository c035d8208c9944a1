"""Reads a CSV of car parks."""

import math
from pathlib import Path

from replanner.errors import InputError
from replanner.roads.places import Point
from replanner.stops.parking.car_parks import CarPark, access_of
from replanner.text import Column, parse_id, parse_table, read_text

_COLUMNS = (
    Column("id", ("lot",)),
    Column("lat", ("latitude",), numeric=True),
    Column("lon", ("lng", "long", "longitude"), numeric=True),
    Column("name", required=False),
    Column("access", required=False),
    Column("fee", required=False),
    Column("capacity", ("spaces",), required=False, numeric=True),
    Column("base_price", ("price",), required=False, numeric=True),
    Column("price_coefficient", required=False, numeric=True),
)
_FEES = {"": None, "yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}


def read_table(path: Path) -> list[CarPark]:
    table = parse_table(read_text(path), str(path), _COLUMNS)
    table.require_even_rows()
    count = len(table.rows)
    ids, names, accesses, fees = (
        table.texts(name) if name in table else [""] * count
        for name in ("id", "name", "access", "fee")
    )
    lat, lon = table.numbers("lat").tolist(), table.numbers("lon").tolist()
    amounts = [
        table.numbers(name, math.nan).tolist() if name in table else [math.nan] * count
        for name in ("capacity", "base_price", "price_coefficient")
    ]
    lots: dict[str, CarPark] = {}
    for row, (capacity, base, coefficient) in enumerate(zip(*amounts, strict=True)):
        lot = str(parse_id(ids[row]))
        if not lot or set(lot) & set("/+#"):
            raise table.error(row, f"id {lot!r} must be a name without /, + or #")
        if lot in lots:
            raise table.error(row, f"id {lot!r} is listed twice")
        if capacity < 0 or capacity % 1 > 0 or base < 0 or coefficient < 0:
            raise table.error(row, "capacity must be whole, and neither it nor a price below 0")
        if fees[row].lower() not in _FEES:
            raise table.error(row, f"fee must be yes or no, not {fees[row][:40]!r}")
        try:
            Point(lat[row], lon[row])
        except InputError as error:
            raise table.error(row, str(error)) from None
        lots[lot] = CarPark(
            lot,
            lat[row],
            lon[row],
            names[row],
            access_of(accesses[row]),
            None if math.isnan(capacity) else int(capacity),
            _FEES[fees[row].lower()],
            None if math.isnan(base) else base,
            0.0 if math.isnan(coefficient) else coefficient,
        )
    if not lots:
        raise InputError("bad_table", f"{path} lists no car park")
    return list(lots.values())
