"""Speeds, sizes, weights and durations as mappers type them. What cannot be read is None."""

import math
import re

_MPH = 1.609344
_NO_LIMIT_KMH = 130.0
_WALK_KMH = 6.0
_SLOWEST_KMH, _FASTEST_KMH = 1, 300

_SPEED_UNITS = {"": 1.0, "km/h": 1.0, "kmh": 1.0, "kph": 1.0, "kmph": 1.0, "mph": _MPH}
_SPEED_UNITS |= {"knots": 1.852, "kn": 1.852}
_SIZE_UNITS = dict.fromkeys(("", "m", "meter", "meters", "metre", "metres"), 1.0)
_SIZE_UNITS |= {"cm": 0.01, "ft": 0.3048, "feet": 0.3048, "'": 0.3048}
_WEIGHT_UNITS = dict.fromkeys(("", "t", "ton", "tons", "tonne", "tonnes"), 1.0)
_WEIGHT_UNITS |= {"kg": 0.001, "st": 0.90718474, "lt": 1.0160469}
_WEIGHT_UNITS |= dict.fromkeys(("lb", "lbs"), 0.00045359237)

_ZONE_KMH = {
    "urban": 50.0,
    "rural": 90.0,
    "trunk": 100.0,
    "expressway": 110.0,
    "motorway": 130.0,
    "living_street": 10.0,
    "bicycle_road": 30.0,
    "walk": _WALK_KMH,
    "nsl_restricted": 30 * _MPH,
    "nsl_single": 60 * _MPH,
    "nsl_dual": 70 * _MPH,
}
_NATIONAL_KMH: dict[str, dict[str, float]] = {
    "at": {"rural": 100},
    "be": {"motorway": 120},
    "be-bru": {"urban": 30, "rural": 70},
    "be-vlg": {"rural": 70},
    "bg": {"motorway": 140},
    "by": {"urban": 60, "motorway": 110},
    "ch": {"rural": 80, "motorway": 120},
    "de": {"rural": 100, "living_street": 7},
    "dk": {"rural": 80},
    "es": {"trunk": 90, "motorway": 120},
    "fr": {"rural": 80},
    "gb": {"urban": 30 * _MPH, "rural": 60 * _MPH, "motorway": 70 * _MPH},
    "nl": {"rural": 80},
    "no": {"rural": 80, "motorway": 110},
    "pl": {"expressway": 120, "motorway": 140},
    "ru": {"urban": 60, "motorway": 110, "living_street": 20},
    "za": {"urban": 60, "rural": 100, "motorway": 120},
}

_AMOUNT = re.compile(r"(\d{1,9}(?:[.,]\d+)?)\s*(\D*)")
_THOUSANDS = re.compile(r"(?<=\d),(?=\d{3}\s*(?:lb|kg))")
_FEET_AND_INCHES = re.compile(r"(\d{1,3})\s*(?:'|ft)[\s-]*(\d{1,2}(?:\.\d+)?)\s*(?:\"|''|in)?")
_QUOTES = str.maketrans("\u2019\u2032\u201d\u2033", "''\"\"")
_ZONE = re.compile(r"([a-z]{2}(?:-[a-z]+)?):(?:(?:zone:?)?(\d{1,3})|(\w+))")
_CLOCK = re.compile(r"(\d{1,4}):(\d\d?)(?::(\d\d?))?")
_ISO_DURATION = re.compile(r"p(?:(\d{1,4})d)?(?:t(?:(\d{1,5})h)?(?:(\d{1,6})m)?(?:(\d{1,7})s)?)?")


def speed_kmh(value: str) -> float | None:
    """Of several, by lane (`50|30`) or in a list (`50;80`), the lowest."""
    speeds = filter(None, map(_one_speed, _parts(value)))
    return min((kmh for kmh in speeds if _SLOWEST_KMH <= kmh <= _FASTEST_KMH), default=None)


def size_m(value: str) -> float | None:
    return min(filter(None, map(_one_size, _parts(value))), default=None)


def weight_t(value: str) -> float | None:
    weights = (_amount(part, _WEIGHT_UNITS) for part in _parts(_THOUSANDS.sub("", value)))
    return min(filter(None, weights), default=None)


def duration_s(value: str) -> float | None:
    """From minutes, `hh:mm`, `hh:mm:ss` or ISO 8601."""
    value = value.strip().lower()
    if match := _CLOCK.fullmatch(value) or _ISO_DURATION.fullmatch(value):
        units = zip(reversed(match.groups()), (1, 60, 3600, 86400), strict=False)
        return math.fsum(int(amount or 0) * seconds for amount, seconds in units) or None
    return _amount(value, {"": 60, "min": 60, "minutes": 60, "h": 3600}) or None


def _parts(value: str) -> list[str]:
    return [part.strip() for part in re.split("[;|]", value.lower())]


def _amount(value: str, units: dict[str, float]) -> float | None:
    match = _AMOUNT.fullmatch(value)
    if match is None or match[2] not in units:
        return None
    return float(match[1].replace(",", ".")) * units[match[2]]


def _one_speed(value: str) -> float | None:
    if zone := _ZONE.fullmatch(value):
        country = "gb" if zone[1] == "uk" else zone[1]
        if zone[2]:
            return float(zone[2]) * (_MPH if country in ("gb", "us") else 1)
        return _NATIONAL_KMH.get(country, {}).get(zone[3], _ZONE_KMH.get(zone[3]))
    return {"none": _NO_LIMIT_KMH, "walk": _WALK_KMH}.get(value) or _amount(value, _SPEED_UNITS)


def _one_size(value: str) -> float | None:
    value = value.translate(_QUOTES)
    if imperial := _FEET_AND_INCHES.fullmatch(value):
        return (int(imperial[1]) * 12 + float(imperial[2])) * 0.0254
    return _amount(value, _SIZE_UNITS)
