"""One simulated vehicle on its route, with no broker."""

import math

import numpy as np
import pytest

from replanner.formats.maps import ReadOptions, read_map
from replanner_sim.fleet.driver import Driver
from replanner_sim.maps.streets import Streets

FORK = "from,to,travel_time_s\na,b,10\nb,c,10\nc,e,10\nb,d,20\nd,e,20\n"
PLACES = "id,lat,lon\na,0,0\nb,0,0.001\nc,0,0.002\nd,0.001,0.001\ne,0,0.003\n"


def fork(folder, placed=False):
    (folder / "fork.csv").write_text(FORK)
    (folder / "places.csv").write_text(PLACES)
    options = ReadOptions(folder / "places.csv" if placed else None)
    streets = Streets(read_map(folder / "fork.csv", options))
    driver = Driver(streets, streets.map.node_ids.tolist().index("a"))
    driver.follow(streets.along(list("abce")))
    return streets, driver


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
