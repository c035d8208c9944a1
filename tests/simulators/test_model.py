"""The made-up town, the traffic model and the driver: all that needs no broker."""

import math

import numpy as np
import pytest

from replanner.formats.maps import ReadOptions, read_map
from replanner_sim.city import generate_city
from replanner_sim.fleet.driver import Driver
from replanner_sim.streets import Streets
from replanner_sim.traffic.model import CLOSED, TrafficModel

HOUR = 3600
FORK = "from,to,travel_time_s\na,b,10\nb,c,10\nc,e,10\nb,d,20\nd,e,20\n"
PLACES = "id,lat,lon\na,0,0\nb,0,0.001\nc,0,0.002\nd,0.001,0.001\ne,0,0.003\n"


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    path = tmp_path_factory.mktemp("town") / "town.osm"
    generate_city(1).write(path)
    return Streets(read_map(path))


def fork(folder, placed=False):
    (folder / "fork.csv").write_text(FORK)
    (folder / "places.csv").write_text(PLACES)
    options = ReadOptions(folder / "places.csv" if placed else None)
    streets = Streets(read_map(folder / "fork.csv", options))
    driver = Driver(streets, streets.map.node_ids.tolist().index("a"))
    driver.follow(streets.along(list("abce")))
    return streets, driver


def test_the_town_is_seeded_connected_and_has_named_roads_and_bridges(town):
    assert generate_city(1) == generate_city(1) != generate_city(2)
    roads = town.map
    assert 2000 < len(town.core) == roads.node_count < 5000
    assert (roads.street > 0).all()
    assert sum(name.endswith("Bridge") for name in roads.street_names) == 4
    assert set(np.rint(3600 * roads.length_m / roads.time_ms)) == {30, 50, 60, 90}


def test_traffic_depends_only_on_seed_and_time(town):
    slow, fast = TrafficModel(town, seed=4), TrafficModel(town, seed=4)
    for time_s in range(7 * HOUR, 8 * HOUR, 100):
        slow.factors(time_s)
    assert (slow.factors(8 * HOUR) == fast.factors(8 * HOUR)).all()
    assert (fast.factors(8 * HOUR) != TrafficModel(town, seed=5).factors(8 * HOUR)).any()


def test_rush_hours_slow_the_busy_roads_in_waves(town):
    model, load = TrafficModel(town, jams=0, closures=0), town.survey.load
    assert (model.factors(3 * HOUR) == 1).all()
    for peak_s in (8 * HOUR, 17.5 * HOUR, 32 * HOUR):
        busiest = [model.factors(peak_s + s)[load.argmax()] for s in range(-600, 600, 60)]
        assert 1.1 < min(busiest) < 1.4 < 1.6 < max(busiest)
        assert (model.factors(peak_s)[load == 0] == 1).all()


def test_a_jam_spreads_upstream_and_clears(town):
    model = TrafficModel(town, jams=5, closures=0)
    jam = max(model.incidents(3 * HOUR), key=lambda incident: len(incident.roads))
    for at, road in enumerate(jam.roads[1:], 1):
        assert town.head[road] in town.tail[jam.roads[:at]]
    times_s = np.interp([0.02, 0.15, 0.5, 0.98], [0, 1], [jam.begin_s, jam.end_s])
    young, grown, full, old = (np.count_nonzero(jam.factors(time_s) > 1) for time_s in times_s)
    assert 0 < young < grown < full > old
    assert model.factors(times_s[2])[jam.roads[0]] > 3
    assert jam.begin_s not in [incident.begin_s for incident in model.incidents(jam.end_s)]


def test_there_are_about_as_many_closures_as_asked_for(town):
    model = TrafficModel(town, jams=0, closures=3)
    closed = [np.count_nonzero(model.factors(s) == CLOSED) for s in range(0, 12 * HOUR, 400)]
    assert np.mean(closed) == pytest.approx(3, abs=0.6)


def test_a_driver_reports_fixes_and_slows_in_traffic(tmp_path):
    streets, driver = fork(tmp_path, placed=True)
    driver.drive(5)
    fix = driver.place()
    assert (fix.lat, fix.lon, fix.heading) == pytest.approx((0, 0.0005, 90))
    assert fix.speed_kmh == pytest.approx(40, abs=0.1)
    driver.drive(15, np.full(len(streets), 2.0))
    assert driver.place().lon == pytest.approx(0.00125)
    driver.expect(35)
    driver.drive(34)
    assert not driver.at_end
    driver.drive(2)
    assert driver.place().node == "e"


def test_a_driver_waits_at_a_closure_until_it_is_sent_another_way(tmp_path):
    streets, driver = fork(tmp_path)
    factors = np.ones(len(streets))
    factors[streets.along(list("bc"))] = math.inf
    driver.drive(100, factors)
    assert (driver.blocked, driver.place().node) == (True, "b")
    driver.follow(streets.along(list("bde")))
    driver.drive(39, factors)
    assert (driver.blocked, driver.place().node) == (False, "d")
    driver.drive(2, factors)
    assert driver.place().node == "e"


def test_a_driver_does_not_jump_back_for_a_turn_that_it_has_passed(tmp_path):
    streets, driver = fork(tmp_path)
    driver.drive(15)
    driver.follow(streets.along(list("abde")))
    assert driver.place().node == "c"
    assert [streets.along(path) for path in (["a", "c"], ["a", "z"], [1, 2])] == [None] * 3
