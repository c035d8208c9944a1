import numpy as np
import pytest

from replanner import InputError, Point, Vehicle, load_map
from replanner.roads.geometry import distance_m
from replanner.roads.roadmap import ALL_CLASSES, VehicleClass
from tests.maps import ask, at, both_ways, planner_for

CARRIAGEWAYS = [(1, 2, 50), (2, 3, 2), (3, 4, 50), (4, 1, 2)]
CARRIAGEWAY_PLACES = {1: (0, 0), 2: (1000, 0), 3: (1000, 15), 4: (0, 15)}


@pytest.mark.parametrize(("heading", "first"), [(None, 3), (90, 1), (110, 1), (270, 3)])
def test_the_heading_picks_the_carriageway_even_nearer_the_other(heading, first):
    planner = planner_for(CARRIAGEWAYS, CARRIAGEWAY_PLACES)
    assert ask(planner, at(500, 12, heading), 2).nodes[0] == first


def test_a_heading_on_a_two_way_road_is_kept_to_the_next_node():
    planner = planner_for(both_ways((1, 2, 10), (2, 3, 10)), {1: (0, 0), 2: (100, 0), 3: (200, 0)})
    assert ask(planner, at(50, 0, 90), 1).nodes == [1, 2, 1]
    assert ask(planner, at(100, 0, 90), 1).nodes == [2, 3, 2, 1]
    assert ask(planner, at(100, 0), 1).nodes == [2, 1]


def test_a_street_at_20_m_beats_an_isolated_car_park_at_3_m():
    places = {1: (0, 0), 2: (500, 0), 3: (240, 23), 4: (260, 23), 5: (260, 40), 6: (240, 40)}
    planner = planner_for(both_ways((1, 2, 50), (3, 4, 5), (4, 5, 5), (5, 6, 5), (6, 3, 5)), places)
    assert ask(planner, at(250, 20), 2).travel_time_s == 25
    assert ask(planner, 1, at(250, 20)).travel_time_s == 25


def test_a_road_that_the_vehicle_may_not_use_is_passed_over():
    places = {1: (0, 0), 2: (400, 0), 3: (200, 150)}
    allowed = np.array([ALL_CLASSES & ~VehicleClass.TRUCK, ALL_CLASSES, ALL_CLASSES] * 2, np.uint8)
    planner = planner_for(
        both_ways((1, 2, 40), (1, 3, 40), (3, 2, 40)), places, {"allowed": allowed}
    )
    assert ask(planner, at(100, 0), 2).nodes == [1, 2]
    assert ask(planner, at(100, 0), 2, vehicle=Vehicle("truck")).nodes == [1, 3, 2]


def test_a_point_far_off_the_map_is_refused_and_swapped_coordinates_are_named():
    planner = planner_for(CARRIAGEWAYS, CARRIAGEWAY_PLACES)
    with pytest.raises(InputError, match=r"origin: .* is 50\.0 km from the nearest road.* 2000 m$"):
        ask(planner, at(500, -50_000), 2)
    with pytest.raises(InputError, match="look swapped"):
        ask(planner, Point(at(500, 0).lon, at(500, 0).lat), 2)
    with pytest.raises(InputError, match="look swapped"):
        Point(-122.3, 37.8)


def test_a_point_snaps_to_the_bends_of_a_road_and_the_line_follows_them():
    bend = at(500, 400)
    fields = {
        "first_bend": np.array([0, 1], np.int32),
        "bend_lat": np.array([bend.lat]),
        "bend_lon": np.array([bend.lon]),
    }
    planner = planner_for([(1, 2, 100)], {1: (0, 0), 2: (1000, 0)}, fields)
    route = ask(planner, at(250, 200), 2)
    assert route.travel_time_s == 75
    expected = [[p.lat, p.lon] for p in (at(250, 200), bend, at(1000, 0))]
    assert route.coordinates() == pytest.approx(np.array(expected), abs=1e-7)


def test_the_nearest_road_on_a_real_map_is_the_one_that_a_full_scan_finds(data):
    network = load_map(data / "osm" / "monaco.osm.pbf")
    roads, rng = network.roads, np.random.default_rng(0)
    t = np.linspace(0, 1, 200)[:, None]
    lat = roads.lat[roads.tail] * (1 - t) + roads.lat[roads.head] * t
    lon = roads.lon[roads.tail] * (1 - t) + roads.lon[roads.head] * t
    for node in rng.choice(roads.node_count, 15):
        point = Point(*(np.array([roads.lat[node], roads.lon[node]]) + rng.normal(0, 0.002, 2)))
        nearest = distance_m(point.lat, point.lon, lat, lon).min()
        assert network.snapper.snap(point, 2000).misfit_m == pytest.approx(nearest, abs=0.3)
