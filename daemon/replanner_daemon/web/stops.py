"""Stops and car parks as the page draws them."""

from typing import Any

import numpy as np

from replanner import Leg, Planner, hosting
from replanner.hosting import views
from replanner_daemon.web.atlas import Atlas
from replanner_daemon.web.packets import Body, pack


def describe(itinerary: views.Itinerary, atlas: Atlas | None) -> dict[str, Any]:
    """The part of a vehicle's packet that is about its stops."""
    legs = itinerary.legs
    head: dict[str, Any] = {
        "stops": [_stop(leg, atlas) for leg in legs],
        "notices": [notice.message for notice in itinerary.notices],
    }
    if atlas is not None:
        head["onward"] = [atlas.line(track).round(1).ravel().tolist() for track in itinerary.onward]
    return head


def car_parks(planner: Planner, full: set[str], atlas: Atlas) -> Body:
    """Those that anyone may use."""
    lots = [lot for lot in hosting.car_parks(planner).values() if lot.access == "public"]
    places = np.array([(lot.lat, lot.lon) for lot in lots]).reshape(-1, 2)
    is_full = np.array([lot.id in full for lot in lots], np.uint8)
    return pack({}, compress=True, xy=atlas.places(places), full=is_full)


def _stop(leg: Leg, atlas: Atlas | None) -> dict[str, Any]:
    stop: dict[str, Any] = {"id": None if leg.stop is None else str(leg.stop)}
    stop["arrival"] = leg.arrival_s
    if atlas is not None and leg.point is not None:
        stop["at"] = atlas.places(np.array([(leg.point.lat, leg.point.lon)]))[0].tolist()
    if atlas is not None and (parked := leg.parking) is not None:
        stop["parking"] = {
            "name": parked.name or parked.lot,
            "price": parked.price,
            "metres": parked.walk_m,
            "walk": atlas.places(parked.walk).ravel().tolist(),
        }
    return stop
