"""Car parks that fill up just as a vehicle is heading for them, and empty again later."""

import asyncio
from collections import deque

import numpy as np

from replanner_daemon.client import Client
from replanner_sim.fleet.simulator import FleetSimulator

_EVERY_S = 3.0
_FULL_AT_ONCE = 5
_CAPACITY = 40


async def fill_car_parks(client: Client, fleet: FleetSimulator, seed: int) -> None:
    """Until it is cancelled."""
    random = np.random.default_rng(seed)
    full: deque[str] = deque()
    while True:
        await asyncio.sleep(_EVERY_S)
        legs = [leg for trip in fleet.trips.values() for leg in trip.route.legs or ()]
        wanted = sorted({leg.parking.lot for leg in legs if leg.parking} - set(full))
        if wanted:
            full.append(wanted[random.integers(len(wanted))])
            await client.report_parking(full[-1], free=0)
        if len(full) > (_FULL_AT_ONCE if wanted else 0):
            await client.report_parking(
                full.popleft(),
                free=int(random.integers(5, _CAPACITY)),
                capacity=_CAPACITY,
                base_price=1,
                price_coefficient=2,
            )
