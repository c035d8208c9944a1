"""The ways in which files write the time of a fix."""

import re
from datetime import UTC, datetime

import numpy as np

from replanner.units import Floats

_DATE_AND_TIME = re.compile(
    r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)[T_ ]+(\d\d?)(:\d\d[\d:.,]*) *([AP]M)? *(?:UTC|GMT)? *(\S*)"
)
_DIGITS_ONLY = re.compile(r"((?:19|20)\d{6})(\d{6}(?:\.\d+)?)")
_SHORTEST = len("20240131T0830")
_EPOCH = datetime(1970, 1, 1)
_SPREADSHEET_EPOCH, _DAY_S = 25_569, 86_400


def parse_moment(text: str) -> float:
    """Unix seconds from ISO 8601 or a near spelling, in UTC unless it names its offset.

    Raises `ValueError`. A date that does not begin with its year has two readings, and is refused.
    """
    try:
        moment = datetime.fromisoformat(text if len(text) >= _SHORTEST else "")
    except ValueError:
        try:
            moment = datetime.fromisoformat(_as_iso(text.upper()))
        except ValueError:
            forms = "ISO 8601, such as 2024-01-31T08:30:00Z, or Unix seconds"
            raise ValueError(f"time {text[:40]!r} is not a date and time: write {forms}") from None
    return (moment - (_EPOCH.replace(tzinfo=UTC) if moment.tzinfo else _EPOCH)).total_seconds()


def is_date_in_digits(text: str) -> bool:
    """As `20240131083000`, which as milliseconds would be centuries away."""
    return bool(_DIGITS_ONLY.fullmatch(text))


def from_unix(numbers: Floats) -> Floats:
    """Seconds, from seconds or milli-, micro- or nanoseconds. The size tells which."""
    thousands = np.searchsorted([1e11, 1e14, 1e17], np.abs(numbers), "right")
    return numbers / 1000.0**thousands


def from_spreadsheet(days: Floats) -> Floats:
    return np.round((days - _SPREADSHEET_EPOCH) * _DAY_S, 3)


def are_spreadsheet_days(numbers: Floats) -> bool:
    """Whether these are a spreadsheet's count of days.

    As seconds, such a count would make fixes that are over fifty to the second, within one day.
    """
    known = numbers[~np.isnan(numbers)]
    if len(known) < 2 or known.min() < _SPREADSHEET_EPOCH or known.max() > 3 * _SPREADSHEET_EPOCH:
        return False
    steps = np.diff(np.unique(known))
    return bool(len(steps) and np.median(steps) < 0.02)


def _as_iso(text: str) -> str:
    if digits := _DIGITS_ONLY.fullmatch(text):
        return f"{digits[1]}T{digits[2]}"
    found = _DATE_AND_TIME.fullmatch(text)
    if not found:
        return ""
    year, month, day, hour, rest, half, zone = found.groups()
    hours = int(hour) % 12 + 12 * (half == "PM") if half else int(hour)
    return f"{year}-{month:0>2}-{day:0>2}T{hours:02}{rest}{zone}"
