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
        ("is_open", np.bool_),
    ],
    align=True,
)

_RED_S = 90.0
_SLOW_DRIVER, _NOISE_S = 0.5, 3.0
"""So much of the typical time, and so many seconds, are ordinary too."""
_ORDINARY_MEMORY_S, _ORDINARY_PRIOR = 900.0, 3.0
"""The typical time weighs as much as so many vehicles."""
_JAM_MEMORY_S, _JAM_PRIOR = 420.0, 0.5
_RECENT_S = 120.0
"""Of two visits that lie this far apart, the earlier one weighs 1/e of the later."""
_WITNESSES, _WITNESS_MEMORY_S = 1.4, 900.0
_STANDING_WITNESS, _LONG_S, _LONG_STANDING_WITNESS = 0.5, 600.0, 0.3
"""One that has stood may have been making a delivery. One that crawls is a whole witness."""
_CREDIT_LEFT = 0.65
_TURN_EVIDENCE, _TURN_MEMORY_S = 1.5, 300.0
"""A turn with visits of this weight is judged by those alone."""
_LEAST_TURN_S = 5.0
_ANY_TURN = -2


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
    judged.onto, judged.is_open, judged.witness = visit.onto, visit.is_open, 1.0
    if visit.stood_s > max(_RED_S, delay_s / 2):
        judged.witness = _LONG_STANDING_WITNESS if visit.stood_s > _LONG_S else _STANDING_WITNESS
    return bool(jam_s > 0 or (not visit.is_open and visit.share > 0))


@inner
def estimate(visits: Records, delays: Any) -> None:
    """From `JUDGED` visits of different vehicles."""
    _discredit(visits)
    pooled_s, newest_s = _delay_s(visits, signed(_ANY_TURN)), _newest_s(visits, signed(_ANY_TURN))
    count, least_s, onto = 0, np.inf, _next_turn(visits, signed(NONE))
    for i in range(MOST_TURNS):
        delays.onto[i], delays.turn_s[i] = NONE, 0
    while onto != NONE:
        weight = 0.0
        for visit in visits:
            weight += (visit.onto == onto) * math.exp((newest_s - visit.age_s) / _TURN_MEMORY_S)
        own_s = _delay_s(visits, onto)
        own_s = pooled_s + (own_s - pooled_s) * min(weight / _TURN_EVIDENCE, 1.0)
        least_s, place = min(least_s, own_s), count
        if count == MOST_TURNS:
            place = 0
            for i in range(MOST_TURNS):
                place = i if delays.turn_s[i] < delays.turn_s[place] else place
        if count < MOST_TURNS or own_s > delays.turn_s[place]:
            delays.onto[place], delays.turn_s[place] = onto, own_s
        count, onto = min(count + 1, MOST_TURNS), _next_turn(visits, onto)
    delays.link_s = least_s if count else pooled_s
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
def _discredit(visits: Records) -> None:
    """Whoever came later and got through shows that a jam is over, or that it was none."""
    for visit in visits:
        visit.credit = 1.0
        for other in visits[: len(visits) * (visit.jam_s > 0)]:
            is_through = not other.is_open and other.jam_s < visit.jam_s / 3
            if is_through and other.entered > visit.entered and _is_for(visit, other.onto):
                visit.credit *= _CREDIT_LEFT


@inline
def _is_for(visit: Any, onto: int) -> bool:
    return bool(onto == _ANY_TURN or visit.onto == onto or visit.onto == NONE)


@inline
def _newest_s(visits: Records, onto: int) -> float:
    newest_s = np.inf
    for visit in visits:
        if _is_for(visit, onto):
            newest_s = min(newest_s, visit.age_s)
    return newest_s


@inner
def _delay_s(visits: Records, onto: int) -> float:
    return _ordinary_s(visits, onto) + _jam_s(visits, onto)


@inline
def _ordinary_s(visits: Records, onto: int) -> float:
    """The highest and the lowest count as the next ones, so one vehicle alone changes nothing."""
    highest = high = lowest = low = 0.0
    for visit in visits:
        if _is_for(visit, onto) and not visit.is_open:
            high, highest = (
                max(high, min(highest, visit.ordinary_s)),
                max(highest, visit.ordinary_s),
            )
            low, lowest = min(low, max(lowest, visit.ordinary_s)), min(lowest, visit.ordinary_s)
    total_s, weights = 0.0, _ORDINARY_PRIOR
    for visit in visits:
        if _is_for(visit, onto) and not visit.is_open:
            weight = visit.weight * math.exp(-visit.age_s / _ORDINARY_MEMORY_S)
            total_s += weight * min(max(visit.ordinary_s, low), high)
            weights += weight
    return total_s / weights


@inline
def _jam_s(visits: Records, onto: int) -> float:
    most_s = _witnessed_s(visits, onto)
    if most_s == 0:
        return 0.0
    newest_s, done_s = _newest_s(visits, onto), 0.0
    total_s = weights = amount = 0.0
    # An open visit will take longer yet, so it counts only where it raises the mean of the others.
    for is_open in (False, True):
        for visit in visits:
            if visit.is_open == is_open and _is_for(visit, onto):
                weight, own_s = visit.weight * visit.credit, min(visit.jam_s, most_s)
                amount += weight * math.exp((newest_s - visit.age_s) / _WITNESS_MEMORY_S)
                weight *= math.exp((newest_s - visit.age_s) / _RECENT_S) * (own_s >= done_s)
                total_s, weights = total_s + weight * own_s, weights + weight
        done_s = total_s / max(weights, 1.0)
    belief = amount / (amount + _JAM_PRIOR) * math.exp(-((newest_s / _JAM_MEMORY_S) ** 2))
    return belief * total_s / max(weights, 1e-30)


@inline
def _witnessed_s(visits: Records, onto: int) -> float:
    """The longest jam that enough vehicles have been in."""
    most_s, newest_s = 0.0, _newest_s(visits, onto)
    for visit in visits:
        if visit.jam_s > most_s and _is_for(visit, onto):
            witnesses = 0.0
            for other in visits:
                if other.jam_s >= visit.jam_s and _is_for(other, onto):
                    recency = math.exp((newest_s - other.age_s) / _WITNESS_MEMORY_S)
                    witnesses += other.witness * other.credit * recency
            most_s = visit.jam_s if witnesses >= _WITNESSES else most_s
    return most_s
