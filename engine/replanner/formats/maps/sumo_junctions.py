"""What the junctions of a SUMO network cost in light traffic: the wait before, and the way across.

An edge's own time holds the wait of its main turn, because a reported time takes the place of that
too. A turn holds the drive across the junction, and what it waits longer than the main one.
"""

import math
from collections.abc import Sequence
from itertools import groupby
from statistics import fmean
from typing import Any

import numpy as np

from replanner.roads.attributes.turn_times import TurnTimes
from replanner.units import Int32s

STOPPING_S = 4.0
"""Lost by braking to a halt and speeding up again."""
GIVING_WAY_S = 3.0
_WAIT_S = dict.fromkeys("mgo=", GIVING_WAY_S) | dict.fromkeys("sw", STOPPING_S + 1)
"""By SUMO's letter for the state of a connection. Any other has the right of way, or is red."""
_RED = "ruyY"
_MOST_S = 3600.0
_MOST_INTERNAL_LANES = 8

Connections = dict[tuple[int, int], list[Any]]
"""Those from lane to lane that make up each turn, by the segments before and after it."""


def junction_times(net: Any, turns: Connections, segment_count: int) -> tuple[Int32s, TurnTimes]:
    """The wait at the head of each segment, and the times of the turns."""
    pairs = sorted(turns)
    waits_s = {pair: fmean(_wait_s(net, link) for link in turns[pair]) for pair in pairs}
    wait_s = np.zeros(segment_count)
    for before, own in groupby(pairs, lambda pair: pair[0]):
        wait_s[before] = waits_s[min(own, key=lambda pair: (-len(turns[pair]), waits_s[pair]))]
    turn_s = [
        fmean(_crossing_s(net, link) for link in turns[pair])
        + max(waits_s[pair] - wait_s[pair[0]], 0)
        for pair in pairs
    ]
    befores, afters = np.array(pairs, np.int32).reshape(-1, 2).T.copy()
    return _ms(wait_s), TurnTimes(befores, afters, _ms(turn_s), heavy_factor=1.0, mid_road_ms=0)


def signal_wait_s(phases: Sequence[tuple[str, float]]) -> float:
    """The mean for a lone vehicle that comes at any moment, by each phase's letter and seconds."""
    cycle_s = sum(seconds for _, seconds in phases)
    passing = [i for i, (letter, _) in enumerate(phases) if letter not in _RED]
    if not passing:
        return cycle_s  # Another program, or a controller, must be meant to open it.
    total = red_s = 0.0
    for letter, seconds in (*phases[passing[0] + 1 :], *phases[: passing[0] + 1]):
        if letter in _RED:
            red_s += seconds
        else:
            total += red_s * (red_s / 2 + STOPPING_S) + seconds * _WAIT_S.get(letter, 0.0)
            red_s = 0.0
    return total / cycle_s


def _wait_s(net: Any, link: Any) -> float:
    """Of a signal's programs, SUMO runs the last."""
    programs = net.getTLSSecure(link.getTLSID()).getPrograms() if link.getTLSID() else {}
    index = link.getTLLinkIndex()
    phases = [
        (phase.state[index], min(float(phase.duration), _MOST_S))
        for program in list(programs.values())[-1:]
        for phase in program.getPhases()
        if 0 <= index < len(phase.state) and phase.duration > 0
    ]
    return signal_wait_s(phases) if phases else _WAIT_S.get(link.getState(), 0.0)


def _crossing_s(net: Any, link: Any) -> float:
    """A connection has a second internal lane where one waits within the junction."""
    total_s = 0.0
    for _ in range(_MOST_INTERNAL_LANES):
        try:
            lane = net.getLane(link.getViaLaneID())
        except (LookupError, ValueError, AttributeError):  # It names none, or none that is there.
            break
        if lane.getSpeed() > 0 and 0 < lane.getLength() < math.inf:
            total_s += lane.getLength() / lane.getSpeed()
        if not lane.getOutgoing():
            break
        link = lane.getOutgoing()[0]
    return total_s


def _ms(seconds: Any) -> Int32s:
    time_ms: Int32s = np.rint(np.minimum(seconds, _MOST_S) * 1000).astype(np.int32)
    return time_ms
