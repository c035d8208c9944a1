import math

import numpy as np
import pytest

from replanner.formats.maps import read_map
from replanner.roads.steps import Directions
from tests.engine.roads.routing import Router
from tests.osm_maps import OsmMap


@pytest.fixture
def steps(tmp_path):
    def steps(source, origin, destination):
        path = tmp_path / "map"
        path.write_text(source if isinstance(source, str) else source.xml())
        roads = read_map(path)
        segments = np.array(Router(roads).route(origin, destination).segments, dtype=np.int32)
        metres = np.zeros(len(segments)) if roads.length_m is None else roads.length_m[segments]
        return Directions(roads).steps(segments, roads.time_ms[segments] / 1000, metres)

    return steps


def said(steps):
    return [step.instruction for step in steps]


def towards(degrees, metres=100):
    return metres * math.sin(math.radians(degrees)), metres * math.cos(math.radians(degrees))


@pytest.mark.parametrize(
    ("degrees", "maneuver"),
    [
        (40, "slight_right"),
        (90, "right"),
        (150, "sharp_right"),
        (-40, "slight_left"),
        (-90, "left"),
        (-150, "sharp_left"),
    ],
)
def test_a_turn_is_named_by_its_angle(steps, degrees, maneuver):
    osm = OsmMap({1: (0, -200), 2: (0, 0), 3: (0, 100), 4: towards(degrees)})
    found = steps(osm.way(1, [1, 2, 3], "name=High, maxspeed=36").way(2, [2, 4], "name=Low"), 1, 4)
    assert [(step.maneuver, step.street, step.node) for step in found] == [
        ("depart", "High", 1),
        (maneuver, "Low", 2),
        ("arrive", "Low", 4),
    ]
    assert [step.distance_m for step in found] == pytest.approx([200, 100, 0], abs=0.1)
    assert [step.travel_time_s for step in found] == pytest.approx([20, 12, 0], abs=0.1)


def test_bends_and_side_streets_make_no_step_but_a_new_name_does(steps):
    osm = OsmMap({1: (0, 0), 2: (0, 99), 3: (99, 99), 4: (199, 99), 5: (299, 99), 6: (99, 0)})
    osm.way(1, [1, 2, 3, 4], "name=High").way(2, [4, 5], "name=Low").way(3, [3, 6])
    assert said(steps(osm, 1, 5)) == ["Head north on High", "Continue onto Low", "Arrive"]


def test_a_t_junction_is_announced_without_names(steps):
    osm = OsmMap({1: (0, -99), 2: (0, 0), 3: (-99, 0), 4: (99, 0)}).way(1, [1, 2]).way(2, [3, 2, 4])
    assert said(steps(osm, 1, 3)) == ["Head north", "Turn left", "Arrive"]


def test_a_narrow_fork_is_announced_only_to_those_who_leave_the_road(steps):
    osm = OsmMap({1: (0, -99), 2: (0, 0), 3: (0, 99), 4: towards(10)})
    osm.way(1, [1, 2, 3], "highway=motorway, ref=A1").way(2, [2, 4], "highway=motorway_link")
    assert said(steps(osm, 1, 4))[1] == "Bear right onto the ramp"
    assert said(steps(osm, 1, 3)) == ["Head north on A1", "Arrive"]


def test_a_roundabout_counts_only_the_roads_that_leave_it(steps):
    ring = {10 + arm: towards(180 - 90 * arm, 20) for arm in range(4)}
    osm = OsmMap(ring | {arm + 1: towards(180 - 90 * arm) for arm in range(4)})
    osm.way(9, [10, 11, 12, 13, 10], "junction=roundabout").way(1, [1, 10])
    osm.way(2, [2, 11], "oneway=yes").way(3, [3, 12]).way(4, [4, 13], "name=West")
    _, roundabout, _ = steps(osm, 1, 4)
    assert (roundabout.maneuver, roundabout.exit, roundabout.node) == ("roundabout", 2, 10)
    assert roundabout.instruction == "At the roundabout, take the 2nd exit onto West"
    assert said(steps(osm, 1, 12))[1:] == ["Enter the roundabout", "Arrive"]
    assert said(steps(osm, 11, 4))[1:] == ["Leave the roundabout onto West", "Arrive"]


def test_a_ferry_is_boarded_and_left(steps):
    osm = OsmMap({node: (100 * node, 0) for node in range(1, 6)}).way(1, [1, 2]).way(3, [4, 5])
    found = steps(osm.way(2, [2, 3, 4], "route=ferry, motorcar=yes, name=Swan"), 1, 5)
    assert said(found) == ["Head east", "Take the ferry Swan", "Leave the ferry", "Arrive"]


def test_turning_round_is_a_step(steps):
    osm = OsmMap({1: (0, -99), 2: (0, 0), 3: (0, 99), 4: (-99, 0)})
    osm.way(1, [1, 2]).way(2, [2, 3]).way(3, [2, 4]).restrict("restriction=no_left_turn", 1, 2, 3)
    assert [step.maneuver for step in steps(osm, 1, 4)] == ["depart", "u_turn", "right", "arrive"]


def test_a_map_without_coordinates_has_steps_too(steps):
    edges = "from,to,travel_time_s,name\na,b,1,High\nb,c,2,High\nb,x,1,\nc,d,4,Low\n"
    found = steps(edges, "a", "d")
    assert said(found) == ["Set off on High", "Continue onto Low", "Arrive"]
    assert [(step.node, step.travel_time_s) for step in found] == [("a", 3), ("c", 4), ("d", 0)]
    assert said(steps("p sp 2 1\na 1 2 5\n", 1, 2)) == ["Set off", "Arrive"]
    assert steps(edges, "a", "a") == []
