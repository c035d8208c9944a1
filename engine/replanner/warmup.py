"""Compiles or loads kernels ahead of time, by planning on a map of four nodes."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from replanner.compiling.ahead import compiling_ahead
from replanner.hosting.fixes import take_common_fixes
from replanner.hosting.held_routes import HeldRoute, resume_route
from replanner.jit import kernel
from replanner.messages.traffic import Update
from replanner.messages.vehicles import Avoid
from replanner.planner import Planner
from replanner.roads.attributes.typical import ROAD, WEEK_MINUTES, Typical
from replanner.roads.network import Network, prepare
from replanner.roads.places import Node, Point
from replanner.roads.roadmap import RoadMap
from replanner.roads.shapes import line
from replanner.settings import Settings
from replanner.tours.ruin_recreate import Groups, rebuild
from replanner.tours.search import warm_up_tours


def warm_up(with_parking: bool = False) -> None:
    """Every kernel that a daemon can come to need."""
    rehearsal = _everything_with_parking if with_parking else _everything
    with compiling_ahead(rehearsal):
        rehearsal()


def warm_up_probes() -> None:
    """And those that probes and learning need."""
    with compiling_ahead(_probes):
        _probes()


@contextmanager
def for_one_route() -> Iterator[None]:
    """If the kernels of a plain route are missing, they are compiled beside the work within."""
    with compiling_ahead(one_route):
        _probe()
        yield


@kernel
def _probe() -> int:
    """It is missing from the cache if any kernel is, since this module imports them all."""
    return 0


def one_route() -> None:
    planner = _planner()
    planner.request("v", Point(0, 0.001), Point(0, 0.025))
    planner.settle()
    planner.resend("v")
    planner.settle()
    line(planner.network.shapes, planner.network.roads.tail, 0.0, 1.0)


def _everything() -> None:
    _plain_trips()
    _traffic_and_limits()
    _stops()
    _times()


def _everything_with_parking() -> None:
    _everything()
    cost, cities = np.ones((3, 3), np.int64), np.arange(3)
    rebuild(Groups(cost, cities, cities + 1, cities, cities - 1), cities[1:], 0, 1)


def _planner() -> Planner:
    return Planner(_network())


def _network() -> Network:
    roads = RoadMap(
        format="warm-up",
        node_ids=np.arange(4),
        lat=np.zeros(4),
        lon=np.arange(4) / 100,
        tail=np.arange(3, dtype=np.int32),
        head=np.arange(1, 4, dtype=np.int32),
        time_ms=np.full(3, 100_000),
        length_m=np.full(3, 1112.0),
        level=np.ones(3, np.uint8),
    )
    return prepare(roads)


def _plain_trips() -> None:
    planner = _planner()
    nowhere = Avoid(polygons=[[Point(1, 1), Point(1, 2), Point(2, 1)]])
    planner.request("v", Point(0, 0.001), Node(3), avoid=nowhere, steps=True)
    planner.settle()
    planner.position("v", Point(0, 0.002))
    take_common_fixes(planner, ["v"], np.array([[0, 0.003, *[np.nan] * 4, 0]]))
    planner.position("v", Node(1))
    planner.request("cut off", Point(0, 0.015), Point(0, 0))
    planner.settle()
    planner.position("cut off", Point(0, 0.015, 90))
    planner.position("cut off", Point(0, 0.025, 90))
    planner.request("resumed", Node(0), Node(2))
    resume_route(planner, "resumed", HeldRoute(1, "ok", "request", [0, 1, 2]))
    planner._fleet.table.set_route(0, np.zeros(10_000, np.int32))  # Too long to fit unpacked.
    line(planner.network.shapes, planner.network.roads.tail, 0.0, 1.0)


def _traffic_and_limits() -> None:
    planner = _planner()
    planner.request("limited", Node(0), Node(3), limits={"distance_m": 9000})
    planner.request("main", Node(0), Node(3), prefer="main_roads")
    planner.settle()
    planner.position("main", Point(0, 0.002), time=0.0)
    planner.position("main", Point(0.001, 0.002), time=9.0)
    planner.traffic("feed", [Update((1, 2), factor=0.5)])
    planner.settle()


def _times() -> None:
    planner = _planner()
    planner.traffic("works", [Update((1, 2), closed=True, starts_at=50, ends_at=500)])
    planner.request("v", Node(0), Node(3), steps=True)
    planner.request("limited", Node(0), Node(3), limits={"distance_m": 9000})
    planner.settle()
    planner.position("v", Node(1))
    planner.settle(200.0)


def _probes() -> None:
    slots = np.zeros(WEEK_MINUTES, np.int32)
    typical = Typical(np.zeros(3, ROAD), np.zeros((1, 1), np.float32), slots)
    planner = Planner(_network(), Settings(probes=True), typical=typical)
    for second in range(1, 200, 40):
        planner.position("v", Point(0, second / 10_000), now=second)
        planner.settle(second)


def _stops() -> None:
    """Up to the plan. The leg being driven is a plain trip."""
    planner = _planner()
    planner.request("v", Node(0), None, stops=[Node(2), Node(1)], order="best")
    planner._multi_stop.work(0.0, 0)
    warm_up_tours()
