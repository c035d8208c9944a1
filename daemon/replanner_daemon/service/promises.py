"""Compares the time that a trip was first promised with the time that it took."""

from replanner import Eta, Route
from replanner_daemon.store.records import VehicleRecord

_LEAST_S = 1.0


def note_promise(record: VehicleRecord, answer: Route | Eta, now: float) -> bool:
    """True if this answer is the first to give the trip a time."""
    if record.promise is not None or answer.arrive_at is None:
        return False
    ends = answer.arrive_at
    if isinstance(answer, Route) and answer.legs and (parked := answer.legs[-1].parking):
        ends -= parked.walk_s  # The trip is over at the car park.
    record.promise = max(now, float(record.request.depart_at or 0)), ends
    return True


def promised_to_taken(record: VehicleRecord, arrived_at: float) -> float | None:
    """None for a trip with no promise, or one that was over before it was due to leave."""
    if record.promise is None:
        return None
    begins, ends = record.promise
    promised_s, taken_s = ends - begins, arrived_at - begins
    return promised_s / taken_s if min(promised_s, taken_s) >= _LEAST_S else None
