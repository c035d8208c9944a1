"""Positions as trackers send them: OwnTracks, Traccar, GeoJSON, and plain objects."""

import contextlib
import math
from datetime import UTC, datetime
from typing import Any

from replanner.errors import InputError
from replanner_daemon.wire.codec import convert
from replanner_daemon.wire.messages import Position

_KMH_A_KNOT = 1.852
_MILLISECONDS_FROM = 1e11
"""A timestamp this large is in milliseconds; in seconds it would be after the year 5000."""

_ALIASES = {
    "latitude": "lat",
    "lng": "lon",
    "long": "lon",
    "longitude": "lon",
    "bearing": "heading",
    "cog": "heading",
    "course": "heading",
    "vel": "speed_kmh",
    "timestamp": "time",
    "ts": "time",
    "tst": "time",
}
_EXTRAS = frozenset(
    {
        "acc",
        "accuracy",
        "alt",
        "altitude",
        "batt",
        "battery",
        "device",
        "device_id",
        "ele",
        "hdop",
        "id",
        "sat",
        "sats",
        "satellites",
        "speed",
        "tid",
        "vehicle_id",
    }
)
"""Common fields that mean nothing here. `speed` is one, since it does not say its unit."""


def read_position(data: dict[str, Any], foreign: bool = False) -> Position | None:
    """None for a message that holds no fix, which trackers send on the same topic.

    Unknown fields are refused only in what is otherwise our own message.
    """
    if "_type" in data:
        return _owntracks(data) if data["_type"] == "location" else None
    if "event" in data and "device" in data and "position" not in data:
        return None
    if isinstance(data.get("position"), dict):
        return _traccar(data["position"])
    if "fixTime" in data:
        return _traccar(data)
    if data.get("type") in ("Feature", "Point"):
        return _geojson(data)
    return _plain(data, foreign)


def _owntracks(fix: dict[str, Any]) -> Position:
    """It leaves out zeros. With no `cog` the heading is north or unknown, and unknown is safe."""
    zeros = {"lat": 0, "lon": 0} if "lat" in fix or "lon" in fix else {}
    return _plain(zeros | fix, True)


def _traccar(fix: dict[str, Any]) -> Position | None:
    if fix.get("valid") is False:
        return None
    knots = _number(fix.get("speed"), "speed")
    speed_kmh = None if knots is None else knots * _KMH_A_KNOT
    return _plain(fix | {"time": fix.get("fixTime"), "speed_kmh": speed_kmh}, True)


def _geojson(data: dict[str, Any]) -> Position:
    geometry = data.get("geometry") if data["type"] == "Feature" else data
    match geometry:
        case {"type": "Point", "coordinates": [lon, lat, *_]}:
            properties = data.get("properties")
            extra = properties if isinstance(properties, dict) else {}
            place = {"node": None, "edge": None, "latitude": lat, "longitude": lon}
            return _plain(extra | place, True)
    raise InputError("bad_place", "geometry: expected a GeoJSON Point with [lon, lat] coordinates")


def _plain(data: dict[str, Any], lenient: bool) -> Position:
    fields: dict[str, Any] = {}
    for key, value in data.items():
        name = str(key).strip().lower()
        lenient |= name in _ALIASES or name != key
        if name not in _EXTRAS:
            fields[_ALIASES.get(name, name)] = value
    if lenient:
        fields = {name: fields[name] for name in Position.__struct_fields__ if name in fields}
    for name in ("lat", "lon", "heading", "speed_kmh"):
        if name in fields:
            fields[name] = _number(fields[name], name)
    for name in ("heading", "speed_kmh"):
        if fields.get(name) == -1:  # How phones say that they do not know.
            del fields[name]
    if "time" in fields:
        fields["time"] = _time(fields["time"])
    return convert(fields, Position)


def _number(value: Any, name: str) -> float | None:
    if value is None or value == "":
        return None
    try:
        number = float(value.replace(",", ".") if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if isinstance(value, bool) or not math.isfinite(number):
        raise InputError("bad_value", f"{name}: expected a number, got {value!r:.40}")
    return number


def _time(value: Any) -> float | None:
    if isinstance(value, str) and "-" in value:
        with contextlib.suppress(ValueError):
            value = datetime.fromisoformat(value)
    if isinstance(value, datetime):
        return (value if value.tzinfo else value.replace(tzinfo=UTC)).timestamp()
    seconds = _number(value, "time")
    return seconds / 1000 if seconds is not None and seconds >= _MILLISECONDS_FROM else seconds
