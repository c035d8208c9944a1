"""Simulated time, and times as people write them."""

import asyncio
import math
import re
import time

DAY_S = 86_400
_CLOCK = re.compile(r"(?:(\d+):(?=\d+:\d+:))?(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s*([AP]M)?")


class Clock:
    """Seconds since midnight, running at `pace` times real time from when it is made."""

    def __init__(self, start_s: float, pace: float) -> None:
        self.start_s, self.pace = start_s, pace
        self._began = time.monotonic()

    @property
    def elapsed_s(self) -> float:
        """In real time."""
        return time.monotonic() - self._began

    def now(self) -> float:
        return self.start_s + self.elapsed_s * self.pace

    async def wait_until(self, time_s: float) -> None:
        if self.pace < math.inf:
            await asyncio.sleep((time_s - self.now()) / self.pace)


def parse_clock(text: str) -> float | None:
    """The seconds of `7:30`, `07:30:15`, `7:30 PM`, or SUMO's `1:07:30:15` with a day."""
    if not (match := _CLOCK.fullmatch(text.strip().upper())):
        return None
    days, hours, minutes, seconds = (
        float((p or "0").replace(",", ".")) for p in match.groups()[:4]
    )
    if match[5]:
        hours = hours % 12 + 12 * (match[5] == "PM")
    return days * DAY_S + hours * 3600 + minutes * 60 + seconds


def show_clock(time_s: float) -> str:
    return time.strftime("%H:%M:%S", time.gmtime(time_s % DAY_S))
