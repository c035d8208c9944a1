"""Vehicles, traffic and answers."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import tzinfo
from functools import cache, partial
from typing import Any

import msgspec
import numpy as np

from replanner import (
    Avoid,
    Edge,
    Eta,
    InputError,
    Point,
    Route,
    TrafficResult,
    Turn,
    Update,
    UpdateColumns,
    Vehicle,
    Way,
)
from replanner_daemon.service.translation.moments import seconds
from replanner_daemon.service.translation.places import place
from replanner_daemon.service.translation.polyline import encode_polyline
from replanner_daemon.service.translation.stops import add_legs
from replanner_daemon.wire import messages
from replanner_daemon.wire.codec import convert, decode_if_plain, parse
from replanner_daemon.wire.large_payloads import LARGE_BYTES, SLICE

_VALUES = ("travel_time_s", "speed_kmh", "factor", "closed", "clear", "ttl_s")
_MOMENTS = ("starts_at", "ends_at")
_COLUMNS = ("from", "to", "edge", "way", *_VALUES, *_MOMENTS)
_FAULTS_KEPT = 10


def vehicle(message: messages.Vehicle | messages.VehicleType | None) -> Vehicle:
    if not isinstance(message, messages.Vehicle):
        return Vehicle(message or "car")
    return Vehicle(
        message.type,
        height_m=message.height_m,
        width_m=message.width_m,
        weight_t=message.weight_t,
        max_speed_kmh=message.max_speed_kmh,
        length_m=message.length_m,
        axle_load_t=message.axle_load_t,
        hazmat=message.hazmat,
    )


def avoid(message: messages.Avoid | list[Any] | None) -> Avoid:
    if not isinstance(message, messages.Avoid):
        return Avoid(**dict.fromkeys(message or (), True))  # type: ignore[arg-type]
    polygons = [[Point(lat, lon) for lon, lat in ring] for ring in message.polygons]
    return Avoid(message.tolls, message.motorways, message.ferries, polygons)


@dataclass(slots=True)
class TrafficEvent:
    seq: int | None
    snapshot: bool
    updates: list[Update] | UpdateColumns
    label: Callable[[int], str]
    """Where the update with this index stands in the message."""
    faults: list[InputError]
    """For the first of the updates that could not even be read."""
    unread: int = 0
    """How many those are."""

    def all_faults(self, result: TrafficResult) -> list[InputError]:
        """With those that the planner found, each saying where it is."""
        return self.faults + [InputError(e.code, f"{self.label(i)}: {e}") for i, e in result.errors]


def traffic(payload: bytes, max_nesting: int, zone: tzinfo) -> TrafficEvent:
    """Well-typed columns pass as they are. All else goes row by row, keeping the good rows."""
    is_large = len(payload) > LARGE_BYTES
    message = None if is_large else decode_if_plain(payload, messages.Traffic)
    if message is not None and message.from_ is not None and message.to is not None:
        if message.meta is not None or max_nesting < 2:
            parse(payload, max_nesting)
        if (message.updates, message.edge, message.way) == (None, None, None):
            values = {name: getattr(message, name) for name in _VALUES}
            with suppress(InputError):
                values |= {name: _as_moments(getattr(message, name), zone) for name in _MOMENTS}
                columns = UpdateColumns(message.from_, message.to, **values)
                return TrafficEvent(message.seq, message.snapshot, columns, "row {}".format, [])
    data = parse(payload, max_nesting)
    # Whatever is wrong outside the rows is wrong with the message, and raises here.
    envelope = {name: value for name, value in data.items() if name not in (*_COLUMNS, "updates")}
    message = convert(envelope, messages.Traffic)
    if is_large and (arrays := _as_arrays(data, zone)) is not None:
        for name in list(data):  # One by one, since freeing a column takes milliseconds too.
            del data[name]
        return TrafficEvent(message.seq, message.snapshot, arrays, "row {}".format, [])
    rows, label = _rows(data)
    updates, places, faults = [], [], list[InputError]()
    for i, row in enumerate(rows):
        try:
            updates.append(_update(convert(row, messages.TrafficUpdate), zone))
            places.append(i)
        except InputError as error:
            if len(faults) < _FAULTS_KEPT:
                faults.append(InputError(error.code, f"{label.format(i)}: {error}"))
    unread = len(rows) - len(updates)
    return TrafficEvent(
        message.seq, message.snapshot, updates, lambda i: label.format(places[i]), faults, unread
    )


def _as_arrays(data: dict[str, Any], zone: tzinfo) -> UpdateColumns | None:
    """Well-typed columns for pairs of nodes, converted a slice at a time."""
    given = {name: data[name] for name in (*_COLUMNS, "updates") if data.get(name) is not None}
    ends = given.pop("from", None), given.pop("to", None)
    moments = {name: given.pop(name) for name in _MOMENTS if name in given}
    if not (isinstance(ends[0], list) and isinstance(ends[1], list) and given.keys() <= {*_VALUES}):
        return None
    try:
        values = {name: _as_values(name, column) for name, column in given.items()}
        values |= {name: _as_moments(column, zone) for name, column in moments.items()}
        return UpdateColumns(_as_ids(ends[0]), _as_ids(ends[1]), **values)
    except (msgspec.ValidationError, OverflowError, InputError):
        return None


def _as_moments(column: object, zone: tzinfo) -> Any:
    """Each different moment is read once."""
    if not isinstance(column, list):
        return seconds(msgspec.convert(column, messages.Moment | None), "", zone)
    read = cache(partial(seconds, field="", zone=zone))
    parts = _in_slices(column, list[messages.Moment | None])
    return np.concatenate([np.array(list(map(read, part)), np.float64) for part in parts])


def _as_values(name: str, column: object) -> Any:
    is_flag = name in ("closed", "clear")
    if not isinstance(column, list):
        return msgspec.convert(column, bool if is_flag else float)
    parts = _in_slices(column, list[bool | None] if is_flag else list[float | None])
    return np.concatenate([np.array(part, np.float64) for part in parts])


def _as_ids(column: list[Any]) -> Any:
    try:
        return np.concatenate([np.array(part, np.int64) for part in _in_slices(column, list[int])])
    except (msgspec.ValidationError, OverflowError):
        return [one for part in _in_slices(column, list[messages.MapId]) for one in part]


def _in_slices(column: list[Any], kind: Any) -> Iterator[list[Any]]:
    return (msgspec.convert(column[i : i + SLICE], kind) for i in range(0, len(column) or 1, SLICE))


def _rows(data: dict[str, Any]) -> tuple[list[Any], str]:
    columns = {name: data[name] for name in _COLUMNS if data.get(name) is not None}
    if not columns:
        updates = data.get("updates")
        if not isinstance(updates, list | None):
            raise InputError("bad_value", "updates: expected an array")
        return updates or [], "updates[{}]"
    lengths = {name: len(column) for name, column in columns.items() if isinstance(column, list)}
    if data.get("updates") is not None:
        raise InputError("bad_columns", "give either updates or columns, not both")
    if not lengths or len(set(lengths.values())) > 1:
        found = ", ".join(f"{name} has {count}" for name, count in lengths.items())
        advice = "columns must be arrays of one length; put single updates in updates"
        raise InputError("bad_columns", f"{advice} ({found})" if found else advice)
    rows = [
        {
            name: cell
            for name, column in columns.items()
            if (cell := column[i] if name in lengths else column) is not None
        }
        for i in range(max(lengths.values()))
    ]
    return rows, "row {}"


def _update(row: messages.TrafficUpdate, zone: tzinfo) -> Update:
    road: Any
    names = (row.from_, row.to, row.edge, row.way, row.near)
    match [name is not None for name in names]:
        case _ if row.via is not None or row.to_edge is not None:
            road = _turn(row)
        case [True, True, False, False, False]:
            road = (row.from_, row.to)
        case [False, False, True, False, False]:
            road = Edge(str(row.edge))
        case [False, False, False, True, False]:
            road = Way(row.way)  # type: ignore[arg-type]
        case [False, False, False, False, True] if row.near is not None:
            road = place(row.near, "near")
        case _:
            raise InputError("bad_road", "name the road by one of from with to, edge, way and near")
    values = {name: getattr(row, name) for name in _VALUES}
    values |= {name: seconds(getattr(row, name), name, zone) for name in _MOMENTS}
    return Update(road, criteria=row.criteria, delay_s=row.delay_s, **values)


def _turn(row: messages.TrafficUpdate) -> Turn:
    names = (row.from_, row.via, row.to, row.edge, row.to_edge, row.way, row.near)
    if row.from_ is not None and row.via is not None and row.to is not None:
        if names.count(None) == 4:
            return Turn((row.from_, row.via), (row.via, row.to))
    elif row.edge is not None and row.to_edge is not None and names.count(None) == 5:
        return Turn(Edge(str(row.edge)), Edge(str(row.to_edge)))
    raise InputError("bad_road", "name the turn by from, via and to, or by edge and to_edge")


def route_message(route: Route, request_id: messages.MapId | None) -> messages.Route:
    message = messages.Route(
        request_id=request_id,
        revision=route.revision,
        status=route.status,
        reason=route.reason,
        epsilon=route.epsilon,
        travel_time_s=route.travel_time_s,
        distance_m=route.distance_m,
        nodes=route.nodes,
        traffic=dict(route.traffic),
    )
    if route.arrive_at is not None:
        message.arrive_at = round(route.arrive_at, 3)
    if route.edges is not None:
        message.edges = route.edges
    if (line := route.coordinates()) is not None:
        message.polyline = encode_polyline(line)
    if route.limits is not None:
        uses = dict[str, messages.LimitUse]
        message.limits = msgspec.convert(route.limits, uses, from_attributes=True)
    if route.legs is not None:
        add_legs(message, route)
    if route.notices or route.legs is not None:
        message.notices = _notices(route)
    if route.steps is not None:
        message.steps = msgspec.convert(route.steps, list[messages.Step], from_attributes=True)
        for step in message.steps if route.distance_m is None else ():
            step.distance_m = None
    return message


def _notices(route: Route) -> list[messages.Notice]:
    notices = route.notices or []
    if route.legs == [] and route.status != "arrived":
        # Released clients take the stops that a route names, if it names any, for all that are
        # left. With no legs, a stop that was only moved would make them forget the others.
        notices = [notice for notice in notices if notice.code != "moved"]
    return msgspec.convert(notices, list[messages.Notice], from_attributes=True)


def eta_message(eta: Eta, request_id: messages.MapId | None) -> messages.Eta:
    figures = eta.revision, eta.travel_time_s, eta.epsilon, dict(eta.traffic)
    with_stops = eta.arrivals_s, eta.order_proven, eta.price
    arrive_at = None if eta.arrive_at is None else round(eta.arrive_at, 3)
    return messages.Eta(request_id, *figures, *with_stops, arrive_at)
