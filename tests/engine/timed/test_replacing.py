"""Typical times that are replaced while trips are under way, against the oracle."""

import random

import pytest

from replanner import Planner, Route, Settings, hosting
from replanner.fleet import floor_refresh
from replanner.fleet.timed import timed_trips, windows
from replanner.roads.network import prepare
from tests.engine.timed.oracle import HOUR, MONDAY, World, typical_of
from tests.engine.timed.test_promises import EXACT, Drill, random_update
from tests.maps import cheapest_ms, grid, road_map


@pytest.mark.parametrize("settings", [EXACT, {}], ids=["exact", "thresholds"])
@pytest.mark.parametrize("seed", range(2))
def test_routes_and_bounds_stay_true(seed, settings, monkeypatch):
    if seed:  # What only a large map would bring about.
        monkeypatch.setattr(floor_refresh, "_SLICE_WORK", 500)
        monkeypatch.setattr(timed_trips, "_EXPANSION_WORK", 10**9)
        monkeypatch.setattr(windows, "_QUARTER_MS", 120_000)
    rng, (arcs, _) = random.Random(seed), grid(7, seed)
    network, free_ms = prepare(road_map(arcs)), cheapest_ms(arcs)
    planner = Planner(network, Settings(**settings), typical=typical_of(network, {}, 30))
    drill = Drill(planner, World(free_ms, {}, 30, HOUR), MONDAY + 8 * HOUR)
    live = planner._fleet.live
    for n in range(10):
        drill.request(f"v{n}", *rng.sample(range(49), 2), drill.now + n // 8 * 2000)
    for _ in range(15):
        drill.settle()
        drill.now += rng.choice([0, 15, 200])
        drill.drive(f"v{rng.randrange(8)}", 1)
        drill.world.typical = {
            road: [round(free_ms[road] * rng.choice([0.3, 1, 3]) / 1000) or 1 for _ in range(48)]
            for road in rng.sample(sorted(free_ms), len(free_ms) // 2)
        }
        hosting.replace_typical(planner, typical_of(network, drill.world.typical, 30))
        live.apply(drill.now)  # So that the report finds them staged.
        planner.traffic("a", [random_update(rng, drill, "a")], now=drill.now)
        while live.staged or live.sources.waiting:  # These answers are for the times before.
            for answer in planner.work(drill.now):
                if isinstance(answer, Route):
                    drill.nodes[answer.vehicle_id] = answer.nodes
        drill.settle()
        drill.nodes.clear()
        for name in drill.trips:
            planner.resend(name)
