"""Keeps the latest fixes of each vehicle, and matches them a few at a time.

The fixes that are matched together are a *window*: the new ones, and before them a few that tell
how the vehicle came. The last one waits for the next window, since it may be on either branch of a
junction. No route is assumed, so vehicles with and without a trip are treated alike.
"""

import math
import zlib
from array import array
from collections import OrderedDict
from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np

from replanner.matching.lattice import is_possible, likeliest_drive
from replanner.matching.receiver_error import MOST_ACCURACY_M
from replanner.matching.traces import FIX
from replanner.matching.workspace import HYPOTHESIS, NONE, new_matcher
from replanner.pinning import pin
from replanner.probes.visits import PROGRESS, VISIT, ProbeRoads, end_by, time_visits
from replanner.roads.geometry import in_space
from replanner.roads.network import Network
from replanner.roads.shapes import facing
from replanner.units import Floats, Int32s, Int64s, Records

_WIDTH, _TIME = 6, 2
"""A fix is a row in the order of `FIX`."""
_LEAST_APART_S, _MOST_APART_S = 2.5, 150.0
"""A fix that comes sooner is left out, and a longer gap ends the drive."""
_WINDOW_S = 14.0
_LONGEST_WINDOW = 48
_SILENT_S, _GONE_S = 30.0, 600.0
"""After the first, a vehicle's last fixes are matched as they are. After the second it is freed."""
_LEAD_IN, _LEAD_IN_APART_M = 3, 20.0
_PLANNED_TURN_FROM_S = 20.0
_STILL_M, _DRIFT_M = 12.0, 45.0
"""A vehicle stands if its fixes move less than the first, and then until they pass the second."""
_STANDING, _STANDING_PLACES = np.zeros(2, HYPOTHESIS), np.zeros(2, np.int64)


class _Probe:
    __slots__ = ("counted", "fixes", "heard", "progress", "since", "vehicle_id")

    def __init__(self, vehicle_id: str, now: float) -> None:
        self.vehicle_id, self.fixes = vehicle_id, array("d")
        self.since = self.heard = now
        self.counted = 0
        """The last of its fixes up to which its time has been counted."""
        self.progress = np.zeros(1, PROGRESS)
        self.progress["visit"]["vehicle"] = zlib.crc32(vehicle_id.encode(errors="replace"))
        self.progress["visit"]["segment"] = NONE

    @property
    def count(self) -> int:
        return len(self.fixes) // _WIDTH

    def time(self, fix: int) -> float:
        return self.fixes[fix * _WIDTH + _TIME]


class Drives:
    def __init__(
        self,
        network: Network,
        top_speed_pace: Callable[[str], float],
        planned_turn: Callable[[str, int], int],
    ) -> None:
        """The callbacks give a vehicle's seconds a metre, and its way on from a link's end."""
        matcher, pieces = new_matcher(network), network.graph.pieces
        self._matcher, self._network = pin(matcher), network
        last_segment = pieces["segment"][pieces["end_share"] == 1]
        self.roads = ProbeRoads(
            pieces,
            network.copies.piece,
            last_segment,
            matcher.roads.segments,
            pieces["free_ms"].copy(),
        )
        self._top_speed_pace, self._planned_turn = top_speed_pace, planned_turn
        self._probes: OrderedDict[str, _Probe] = OrderedDict()
        """By when they were last heard, as is the next."""
        self._uncounted: OrderedDict[str, _Probe] = OrderedDict()
        self.due: dict[str, _Probe] = {}
        self._visits: list[Records] = []
        self.fixes_used = 0

    def __len__(self) -> int:
        return len(self._probes)

    def __contains__(self, vehicle_id: str) -> bool:
        return vehicle_id in self._probes

    @property
    def has_visits(self) -> bool:
        return bool(self._visits)

    def hear(self, vehicle_id: str, fix: tuple[float, ...], now: float) -> None:
        """`fix` is a row of `FIX` that has a time."""
        time, probe = fix[_TIME], self._probes.get(vehicle_id)
        if fix[-1] > MOST_ACCURACY_M:
            return
        if probe is not None:
            apart_s = time - probe.time(-1)
            if -_MOST_APART_S <= apart_s < _LEAST_APART_S:
                return
            if abs(apart_s) > _MOST_APART_S:
                self.forget(vehicle_id)
                probe = None
        if probe is None:
            probe = self._probes[vehicle_id] = _Probe(vehicle_id, now)
        probe.fixes.extend(fix)
        probe.heard, self._uncounted[vehicle_id] = now, probe
        self._probes.move_to_end(vehicle_id)
        self._uncounted.move_to_end(vehicle_id)
        self.fixes_used += 1
        if probe.count >= _LONGEST_WINDOW:
            self._match([probe], -math.inf)
        elif time - probe.time(probe.counted + (probe.count > probe.counted + 2)) >= _WINDOW_S:
            self.due[vehicle_id] = probe

    def park(self, vehicle_id: str) -> None:
        """It is where it meant to stop, so nothing counts until it has set off again."""
        if (probe := self._probes.get(vehicle_id)) is None:
            return
        self._match([probe], math.inf)
        own = probe.progress[0]
        if own["is_shown"] and own["visit"]["segment"] != NONE:
            void = probe.progress["visit"].copy()
            void["is_open"] = void["is_void"] = True
            link = self.roads.pieces["link"][self.roads.piece[void["segment"]]]
            void["segment"], void["onto"] = self.roads.last_segment[link], NONE
            self._visits.append(void)
        own["is_driving"], own["is_shown"], own["crept_m"] = False, False, 0

    def forget(self, vehicle_id: str) -> None:
        if (probe := self._probes.get(vehicle_id)) is not None:
            self._match([probe], math.inf)
            del self._probes[vehicle_id]

    def free_parked(self, known_since: float) -> None:
        for vehicle_id, probe in list(self._probes.items()):
            if probe.since <= known_since and not probe.progress["is_driving"][0]:
                for probes in self._probes, self._uncounted, self.due:
                    probes.pop(vehicle_id, None)

    def notice_silence(self, now: float) -> None:
        while self._uncounted and _first(self._uncounted).heard < now - _SILENT_S:
            vehicle_id, probe = self._uncounted.popitem(last=False)
            self.due[vehicle_id] = probe
        while self._probes and _first(self._probes).heard < now - _GONE_S:
            self._probes.popitem(last=False)

    def match_some(self, count: int, now: float) -> None:
        self._match(list(islice(self.due.values(), count)), now)

    def take_visits(self, now: float) -> Records:
        """None of them ends after `now`, whatever a vehicle's clock says."""
        visits = np.concatenate([np.empty(0, VISIT), *self._visits], dtype=VISIT)
        self._visits = []
        end_by(visits, now)
        if (turn_times := self._network.roads.turn_times) is not None:
            done = np.flatnonzero(~visits["is_open"])
            visits["delay_s"][done] -= (
                turn_times.of(visits["segment"][done], visits["onto"][done]) / 1000
            )
        return visits

    def _match(self, probes: list[_Probe], now: float) -> None:
        for probe in probes:
            self.due.pop(probe.vehicle_id, None)
        rows = np.frombuffer(b"".join(probe.fixes for probe in probes)).reshape(-1, _WIDTH).copy()
        fixes, times = rows.view(FIX)[:, 0], rows[:, _TIME].copy()
        xyz = in_space(fixes["lat"], fixes["lon"])
        facings, end = facing(fixes["lat"], fixes["lon"], fixes["heading"]), 0
        for probe in probes:
            own = slice(end, end := end + probe.count)
            is_sparse = probe.count < 2 or probe.time(-1) - probe.time(-2) > _WINDOW_S + 2
            is_final = is_sparse or min(probe.heard, probe.time(-1)) < now - _SILENT_S
            if is_final:
                self._uncounted.pop(probe.vehicle_id, None)
            last = probe.count - (1 if is_final else 2)
            if last > probe.counted:
                self._count(probe, last, fixes[own], times[own], xyz[own], facings[own])

    def _count(
        self, probe: _Probe, last: int, fixes: Records, times: Floats, xyz: Floats, facings: Floats
    ) -> None:
        possible, first = is_possible(xyz, times), probe.counted
        if not possible.all():
            first, last = (int(possible[: fix + 1].sum()) - 1 for fix in (first, last))
            fixes, times, xyz, facings = (each[possible] for each in (fixes, times, xyz, facings))
        if _is_standing(probe.progress[0], xyz[first], xyz[last], xyz[-1]):
            segments = probe.progress["visit"]["segment"].copy()
            self._time(probe, times[[first, last]], _STANDING, segments, _STANDING_PLACES, 0, 1)
            lead_in = fixes[: first + 1].copy()
            lead_in["time"] += times[last] - times[first]
        else:
            chosen, _, segments, places = likeliest_drive(self._matcher, fixes, xyz, facings)
            along_m = self._time(probe, times, chosen, segments, places, first, last)
            lead_in = fixes[_lead_in(along_m[: last + 1].tolist())]
        probe.fixes = array("d", lead_in.tobytes() + fixes[last + 1 :].tobytes())
        probe.counted = len(lead_in) - 1

    def _time(
        self,
        probe: _Probe,
        times: Floats,
        chosen: Records,
        segments: Int32s,
        places: Int64s,
        first: int,
        last: int,
    ) -> Floats:
        probe.progress["pace_s_per_m"] = self._top_speed_pace(probe.vehicle_id)
        visits, along_m = time_visits(
            self.roads, probe.progress, times, chosen, segments, places, first, last
        )
        if len(visits):
            latest = visits[-1]
            if latest["is_open"] and latest["delay_s"] >= _PLANNED_TURN_FROM_S:
                latest["onto"] = self._planned_turn(probe.vehicle_id, int(latest["segment"]))
            self._visits.append(visits)
        return along_m


def _first(probes: OrderedDict[str, _Probe]) -> _Probe:
    return next(iter(probes.values()))


def _is_standing(progress: Any, counted: Floats, last: Floats, newest: Floats) -> bool:
    """The matcher is not asked then, since it would take the drift of the fixes for a U-turn."""
    drift_m = _DRIFT_M if progress["standing_s"] > _WINDOW_S / 2 else _STILL_M
    is_near = math.dist(counted, newest) < drift_m or math.dist(counted, last) < _STILL_M
    return is_near and bool(progress["visit"]["segment"] != NONE)


def _lead_in(along_m: list[float]) -> list[int]:
    """The last fix, and some before it that lie apart. They show which way a standing one faces."""
    kept = [len(along_m) - 1]
    for fix in range(len(along_m) - 2, -1, -1):
        is_near = along_m[kept[-1]] - along_m[fix] < _LEAD_IN_APART_M
        if len(kept) < _LEAD_IN and (fix == 0 or not is_near) and not math.isnan(along_m[fix]):
            kept.append(fix)
    return kept[::-1]
