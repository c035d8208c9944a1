"""Compiles or loads every kernel ahead of time, by planning on a map of four nodes."""

import numpy as np

from replanner.fleet.planner import Planner
from replanner.fleet.profiles import Avoid
from replanner.roads.network import prepare
from replanner.roads.places import Node, Point
from replanner.roads.roadmap import RoadMap
from replanner.roads.shapes import line
from replanner.traffic.updates import Update


def warm_up() -> None:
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
    planner = Planner(prepare(roads))
    nowhere = Avoid(polygons=[[Point(1, 1), Point(1, 2), Point(2, 1)]])
    planner.request("v", Point(0, 0.001), Node(3), avoid=nowhere, steps=True)
    planner.request("limited", Node(0), Node(3), limits={"distance_m": 9000})
    planner.request("main", Node(0), Node(3), prefer="main_roads")
    planner.settle()
    planner.position("v", Point(0, 0.002))
    planner.traffic("feed", [Update((1, 2), factor=0.5)])
    planner.settle()
    planner.dispatch.table.set_route(0, np.zeros(10_000, np.int32))  # Too long to fit unpacked.
    line(planner.network.shapes, roads.tail, 0.0, 1.0)
