"""Giving a planner many fixes at once, and asking what it made of a fix."""

import math
from collections.abc import Sequence

import numpy as np

from replanner.planner import Planner
from replanner.roads.places import Point
from replanner.tracking.common_fixes import (
    ADVANCED,
    UNCOMMON,
    may_be_common,
    points_of,
    track_common,
)
from replanner.tracking.receiver import FIX, Suspicion
from replanner.trips.endpoints import PLACE
from replanner.units import Floats


def take_common_fixes(planner: Planner, vehicle_ids: Sequence[str], fixes: Floats) -> Floats:
    """Apply those fixes that only keep a vehicle on its route, as `Planner.position` would.

    Each is of another vehicle, and a row of valid values: lat, lon, heading, speed_kmh, time,
    accuracy_m and now, with NaN for what it does not state. Returns rows of lat, lon and heading:
    the `place_to_save` after each. A row of NaN means that the fix has changed nothing, and is yet
    to be given to `Planner.position`.
    """
    fleet, receivers, with_stops = planner._fleet, planner._receivers, planner._multi_stop.active
    trip_of, receiver_of = fleet.trips.get, receivers.by_vehicle.get
    chosen = [
        (i, trip.slot, receiver.row)
        for i, vehicle_id in enumerate(vehicle_ids)
        if (trip := trip_of(vehicle_id)) is not None
        and (receiver := receiver_of(vehicle_id)) is not None
        and may_be_common(trip)
        and vehicle_id not in with_stops
    ]
    points = np.full((len(fixes), 3), np.nan)
    if not chosen:
        return points
    which, slots, rows = np.array(chosen).T.copy()
    network, trips, own = planner.network, fleet.table.trips, fixes[which].view(FIX)[:, 0]
    outcomes = track_common(
        fleet.tracker.noisy, network.shapes, fleet.costs, trips, receivers.arrays, slots, rows, own
    )
    has_moved, is_taken = outcomes == ADVANCED, outcomes != UNCOMMON
    fleet.mark_moved(slots[has_moved], own["now"][has_moved])
    if (probes := planner._probes) is not None:
        for i, fix in zip(which[is_taken].tolist(), fixes[which[is_taken]].tolist(), strict=True):
            probes.hear(vehicle_ids[i], fix)
    slots = slots[is_taken]
    is_directed = trips.trip["start_count"][slots] == 1
    points[which[is_taken]] = points_of(network, trips.starts[slots, 0], is_directed)
    return points


def ignored_as(planner: Planner, vehicle_id: str) -> Suspicion | None:
    """Why the vehicle's last coordinate was ignored, if it was."""
    receiver = planner._receivers.by_vehicle.get(vehicle_id)
    return None if receiver is None else receiver.ignored_as


def place_to_save(planner: Planner, vehicle_id: str) -> Point | None:
    """After a coordinate: where the vehicle is believed to be. None if that fix was ignored."""
    receiver = planner._receivers.by_vehicle.get(vehicle_id)
    if receiver is None or receiver.ignored_as is not None:
        return None
    if (trip := planner._fleet.trips.get(vehicle_id)) is None:
        return Point(*receiver.recent[-1, :2].tolist())
    starts = trip.strict_starts or planner._fleet.tracker.starts.of(trip)
    first, is_directed = np.array(starts[:1], PLACE), np.array([len(starts) == 1])
    lat, lon, heading = points_of(planner.network, first, is_directed)[0].tolist()
    return Point(lat, lon, None if math.isnan(heading) else heading)
