"""The fixes of a vehicle that has just driven through a tiny map."""

import time

import numpy as np

from tests.daemon.harness import spot


def drive(vehicle_id, *places):
    """A message for `positions`, with a fix every 5 s up to now.

    Each place is its metres east and north, and the seconds since the one before.
    """
    east, north, took_s = np.array(places, float).T
    at_s = took_s.cumsum()
    moments = np.arange(0, at_s[-1], 5)
    fixes = [spot(np.interp(s, at_s, east), np.interp(s, at_s, north)) for s in moments]
    return {
        "id": [vehicle_id] * len(fixes),
        "lat": [float(fix["lat"]) for fix in fixes],
        "lon": [float(fix["lon"]) for fix in fixes],
        "time": (moments + time.time() - at_s[-1]).tolist(),
    }
