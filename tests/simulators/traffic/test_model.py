"""The seeded model of rush hours, jams and closures."""

import numpy as np
import pytest

from replanner_sim.traffic.model import CLOSED, TrafficModel

HOUR = 3600


def test_traffic_depends_only_on_seed_and_time(town_streets):
    slow, fast = TrafficModel(town_streets, seed=4), TrafficModel(town_streets, seed=4)
    for time_s in range(7 * HOUR, 8 * HOUR, 100):
        slow.factors(time_s)
    assert (slow.factors(8 * HOUR) == fast.factors(8 * HOUR)).all()
    assert (fast.factors(8 * HOUR) != TrafficModel(town_streets, seed=5).factors(8 * HOUR)).any()


def test_rush_hours_slow_the_busy_roads_in_waves(town_streets):
    model, load = TrafficModel(town_streets, jams=0, closures=0), town_streets.survey.load
    assert (model.factors(3 * HOUR) == 1).all()
    for peak_s in (8 * HOUR, 17.5 * HOUR, 32 * HOUR):
        busiest = [model.factors(peak_s + s)[load.argmax()] for s in range(-600, 600, 60)]
        assert 1.1 < min(busiest) < 1.4 < 1.6 < max(busiest)
        assert (model.factors(peak_s)[load == 0] == 1).all()


def test_a_jam_spreads_upstream_and_clears(town_streets):
    model = TrafficModel(town_streets, jams=5, closures=0)
    jam = max(model.incidents(3 * HOUR), key=lambda incident: len(incident.roads))
    for at, road in enumerate(jam.roads[1:], 1):
        assert town_streets.head[road] in town_streets.tail[jam.roads[:at]]
    times_s = np.interp([0.02, 0.15, 0.5, 0.98], [0, 1], [jam.begin_s, jam.end_s])
    young, grown, full, old = (np.count_nonzero(jam.factors(time_s) > 1) for time_s in times_s)
    assert 0 < young < grown < full > old
    assert model.factors(times_s[2])[jam.roads[0]] > 3
    assert jam.begin_s not in [incident.begin_s for incident in model.incidents(jam.end_s)]


def test_there_are_about_as_many_closures_as_asked_for(town_streets):
    model = TrafficModel(town_streets, jams=0, closures=3)
    closed = [np.count_nonzero(model.factors(s) == CLOSED) for s in range(0, 12 * HOUR, 400)]
    assert np.mean(closed) == pytest.approx(3, abs=0.6)
