"""Each level is pooled only as far as its evidence goes, from traces and while serving."""

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

from replanner import Planner, Point, Settings, learn_typical, load_typical
from replanner.formats.learned.model import no_typical
from replanner.learning.live import Learner
from tests.engine.learning.town import BLOCK_S, HOUR, MONDAY, ROWS, drive, load_town, typical_s

NOON, DAY = MONDAY + 13 * HOUR, 24 * HOUR


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return load_town(tmp_path_factory.mktemp("town"))


def from_traces(town, fixes, folder):
    (path := folder / "fixes.csv").write_text(
        "time,id,lat,lon\n" + "".join("{},{},{},{}\n".format(*fix) for fix in fixes)
    )
    learn_typical(town, path, folder / "times.json", timezone="UTC")
    return load_typical(town, folder / "times.json")


def while_serving(town, fixes, folder):
    planner = Planner(town, Settings(timezone="UTC"), typical=no_typical(town))
    learner = Learner(planner)
    for time, name, lat, lon in fixes:
        planner.position(name, Point(lat, lon), now=time, time=time)
        planner.work(time)
    planner.settle(time + HOUR)
    return learner.typical(learner.added(None, learner.take_news(), time))[0]


@pytest.fixture(params=[from_traces, while_serving])
def factors_after(request, town, tmp_path):
    """Takes drives as id, nodes, departure and factor. Gives the factor by row and moment."""

    def learn(drives):
        rng, fixes = np.random.default_rng(1), []
        for name, nodes, departs, factor in drives:
            own = drive(nodes, departs, rng, seconds=lambda *_, factor=factor: factor * BLOCK_S)
            fixes += [(time, name, lat, lon) for time, lat, lon in np.transpose(own)[::3].tolist()]
        typical = request.param(town, sorted(fixes), tmp_path)
        return lambda row, moment: typical_s(town, typical, ROWS[row][2:4], moment) / BLOCK_S

    return learn


@pytest.mark.parametrize(("count", "most"), [(1, 1.2), (2, 1.5), (6, 4)])
def test_a_few_slow_vehicles_on_one_street_leave_the_others(factors_after, count, most):
    factor = factors_after([(f"van {n}", ROWS[4], NOON + n, 4) for n in range(count)])
    assert 1 < factor(4, NOON) < most
    assert factor(0, NOON) == approx(1, abs=0.05)


def test_one_slow_vehicle_all_over_town_barely_moves_it(factors_after):
    streets = [row[::way] for row in ROWS[:-1] for way in (1, -1)]
    factor = factors_after(
        [("sweeper", row, NOON + n * HOUR / 2, 4) for n, row in enumerate(streets)]
    )
    assert 1 < factor(0, NOON) < 1.2
    assert factor(5, NOON) == approx(1, abs=0.01)


@pytest.mark.parametrize("row", [3, 5])
def test_one_slow_truck_among_many_barely_counts(factors_after, row):
    usual = [(f"van {n}", ROWS[n % 5], NOON + 30 * n, 1) for n in range(40)]
    factor = factors_after([*usual, ("truck", ROWS[row], NOON, 5)])
    assert factor(row, NOON) == approx(1, abs=0.2)
    assert factor(0, NOON) == approx(1, abs=0.05)


@pytest.mark.parametrize("is_one_vehicle", [False, True])
def test_a_street_that_is_often_slow_at_an_hour_is_learned(factors_after, is_one_vehicle):
    weekdays = [("van", (n // 5 * 7 + n % 5) * DAY) for n in range(20)]
    drivers = weekdays if is_one_vehicle else [(f"van {n}", 60 * n) for n in range(20)]
    factor = factors_after(
        [
            (name, ROWS[4], MONDAY + hour * HOUR + later_s, times)
            for name, later_s in drivers
            for hour, times in [(8, 3), (14, 1)]
        ]
    )
    assert factor(4, MONDAY + 8.5 * HOUR) == approx(3, rel=0.07)
    assert factor(4, MONDAY + 14.5 * HOUR) == approx(1, rel=0.07)
    assert factor(0, MONDAY + 8.5 * HOUR) == approx(1, abs=0.1)
