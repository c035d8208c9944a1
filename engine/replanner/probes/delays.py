"""Judges what the latest visits of one link say of its delay, for each turn at its end.

A visit's delay has two parts. The *ordinary* part is what one red light or a slow driver explains.
It is averaged over a long time, and counts only as visits add up. The rest is the *jam* part. It is
believed quickly and forgotten quickly, but only as far as several vehicles bear witness to it.
"""

import math
from typing import Any

import numpy as np

from replanner.jit import inline, inner, signed
from replanner.matching.workspace import NONE
from replanner.units import Records

MOST_TURNS = 3
DELAYS = np.dtype(
    [
        ("link_s", np.float32),  # On top of its typical time, whatever the turn.
        ("onto", np.int32, MOST_TURNS),
        ("turn_s", np.float32, MOST_TURNS),  # What those turns add to that; 0 for no turn.
    ]
)
JUDGED = np.dtype(
    [
        *((name, np.float64) for name in ("entered", "age_s", "ordinary_s", "jam_s", "weight")),
        ("credit", np.float64),  # It falls with each vehicle that came later and got through.
        ("witness", np.float64),
        ("onto", np.int64),
        ("lane", np.int64),  # Its `onto` if that turn is judged apart, and else `_COMMON`.
        ("is_open", np.bool_),
    ],
    align=True,
)

_RED_S = 90.0
_SLOW_DRIVER, _NOISE_S = 0.5, 3.0
"""So much of the typical time, and so many seconds, are ordinary too."""
_ORDINARY_MEMORY_S, _ORDINARY_PRIOR = 900.0, 3.0
"""The typical time weighs as much as so many vehicles, and for a turn so does the link's time."""
_JAM_MEMORY_S, _JAM_PRIOR = 420.0, 0.5
_RECENT_S = 120.0
"""Of two visits that lie this far apart, the earlier one weighs 1/e of the later."""
_CRAWLING_WITNESS, _STANDING_WITNESS, _WITNESS_MEMORY_S = 0.64, 0.35, 600.0
"""A jam needs witnesses that add up to 1. One that has stood may have been making a delivery."""
_CREDIT_LEFT = 0.65
_PASSERS = 2
"""So many vehicles of a turn must each have passed as many others for it to be judged apart."""
_LEAST_TURN_S = 5.0
_ANY_TURN = _COMMON = -2


@inner
def judge(visit: Any, now: float, judged: Any) -> bool:
    """Split a visit's delay. Returns whether it says anything yet."""
    delay_s = np.float64(visit.delay_s)
    typical_s = max(visit.until - visit.entered - delay_s, 0.0)
    unexplained_s = delay_s - min(visit.stood_s, _RED_S) - _SLOW_DRIVER * typical_s - _NOISE_S
    jam_s = max(min(3 * unexplained_s, delay_s), 0.0)
    judged.entered, judged.age_s = visit.entered, max(now - visit.until, 0.0)
    judged.ordinary_s, judged.jam_s = delay_s - jam_s, jam_s / min(max(visit.share, 0.5), 1.0)
    judged.weight = 1.0 if jam_s > 0 else min(visit.share, 1.0)
    judged.onto, judged.is_open = visit.onto, visit.is_open
    judged.lane, judged.credit = _COMMON, 1.0
    has_stood = visit.stood_s > max(_RED_S, delay_s / 2)
    judged.witness = _STANDING_WITNESS if has_stood else _CRAWLING_WITNESS
    return bool(jam_s > 0 or (not visit.is_open and visit.share > 0))


@inner
def estimate(visits: Records, delays: Any) -> None:
    """From `JUDGED` visits of different vehicles."""
    _find_lanes(visits)
    _discredit(visits)
    ordinary_s = _ordinary_s(visits, signed(_ANY_TURN), 0.0)
    common_s = _jam_s(visits, signed(_COMMON))
    count, least_s, onto = 0, np.inf, _next_turn(visits, signed(NONE))
    for i in range(MOST_TURNS):
        delays.onto[i], delays.turn_s[i] = NONE, 0
    while onto != NONE:
        own_s = _ordinary_s(visits, onto, ordinary_s)
        own_s += _jam_s(visits, onto) if _newest_s(visits, onto) < np.inf else common_s
        least_s, place = min(least_s, own_s), count
        if count == MOST_TURNS:
            place = 0
            for i in range(MOST_TURNS):
                place = i if delays.turn_s[i] < delays.turn_s[place] else place
        if count < MOST_TURNS or own_s > delays.turn_s[place]:
            delays.onto[place], delays.turn_s[place] = onto, own_s
        count, onto = min(count + 1, MOST_TURNS), _next_turn(visits, onto)
    delays.link_s = least_s if count else ordinary_s + common_s
    for i in range(count):
        delays.turn_s[i] -= least_s
        if delays.turn_s[i] < _LEAST_TURN_S:
            delays.onto[i], delays.turn_s[i] = NONE, 0


@inline
def _next_turn(visits: Records, after: int) -> int:
    onto = signed(NONE)
    for visit in visits:
        if visit.onto > after and (onto == NONE or visit.onto < onto):
            onto = visit.onto
    return onto


@inline
def _find_lanes(visits: Records) -> None:
    """A turn has a lane of its own if its vehicles have driven past a queue of others."""
    onto = _next_turn(visits, signed(NONE))
    while onto != NONE:
        passers = 0
        for visit in visits:
            if visit.onto == onto and passers < _PASSERS and _passed(visits, visit) >= _PASSERS:
                passers += 1
        for visit in visits:
            if visit.onto == onto and passers == _PASSERS:
                visit.lane = onto
        onto = _next_turn(visits, onto)


@inline
def _passed(visits: Records, visit: Any) -> int:
    count = 0
    for other in visits:
        count += other.onto != visit.onto and _belies(visit, other) and visit.age_s > other.age_s
    return count


@inline
def _belies(visit: Any, other: Any) -> bool:
    """It came later than a vehicle that was in a jam, and got through."""
    is_through = not visit.is_open and visit.jam_s < other.jam_s / 3
    return bool(is_through and visit.entered > other.entered)


@inline
def _discredit(visits: Records) -> None:
    """Such vehicles show that the jam of their lane is over, or that it was none."""
    for visit in visits:
        for other in visits[: len(visits) * (visit.jam_s > 0)]:
            if _belies(other, visit) and (other.lane == visit.lane or visit.onto == NONE):
                visit.credit *= _CREDIT_LEFT


@inline
def _newest_s(visits: Records, lane: int) -> float:
    newest_s = np.inf
    for visit in visits:
        if visit.lane == lane:
            newest_s = min(newest_s, visit.age_s)
    return newest_s


@inner
def _ordinary_s(visits: Records, onto: int, prior_s: float) -> float:
    """The two highest and the lowest count as the next ones, so two deliveries change nothing."""
    highest = higher = high = lowest = low = prior_s
    for visit in visits:
        if _has_turned(visit, onto):
            own_s = visit.ordinary_s
            high = max(high, min(higher, own_s))
            higher, highest = max(higher, min(highest, own_s)), max(highest, own_s)
            low, lowest = min(low, max(lowest, own_s)), min(lowest, own_s)
    total_s, weights = _ORDINARY_PRIOR * prior_s, _ORDINARY_PRIOR
    for visit in visits:
        if _has_turned(visit, onto):
            weight = visit.weight * math.exp(-visit.age_s / _ORDINARY_MEMORY_S)
            total_s += weight * min(max(visit.ordinary_s, low), high)
            weights += weight
    return total_s / weights


@inline
def _has_turned(visit: Any, onto: int) -> bool:
    return bool(not visit.is_open and (onto == _ANY_TURN or visit.onto == onto))


@inner
def _jam_s(visits: Records, lane: int) -> float:
    newest_s = _newest_s(visits, lane)
    most_s = _witnessed_s(visits, lane, newest_s)
    if most_s == 0:
        return 0.0
    total_s = weights = amount = done_s = 0.0
    # An open visit will take longer yet, so it counts only where it raises the mean of the others.
    for is_open in (False, True):
        for visit in visits:
            if visit.is_open == is_open and visit.lane == lane:
                weight, own_s = visit.weight * visit.credit, min(visit.jam_s, most_s)
                amount += weight * math.exp((newest_s - visit.age_s) / _WITNESS_MEMORY_S)
                weight *= math.exp((newest_s - visit.age_s) / _RECENT_S) * (own_s >= done_s)
                total_s, weights = total_s + weight * own_s, weights + weight
        done_s = total_s / max(weights, 1.0)
    belief = amount / (amount + _JAM_PRIOR) * math.exp(-((newest_s / _JAM_MEMORY_S) ** 2))
    return belief * total_s / max(weights, 1e-30)


@inline
def _witnessed_s(visits: Records, lane: int, newest_s: float) -> float:
    """The longest jam that enough vehicles have been in."""
    most_s = 0.0
    for visit in visits:
        if visit.jam_s > most_s and visit.lane == lane:
            witnesses = 0.0
            for other in visits:
                if other.jam_s >= visit.jam_s and other.lane == lane:
                    recency = math.exp((newest_s - other.age_s) / _WITNESS_MEMORY_S)
                    witnesses += other.witness * other.credit * recency
            most_s = visit.jam_s if witnesses >= 1 else most_s
    return most_s
