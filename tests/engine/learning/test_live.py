"""Learning from a running planner's fixes, and the sums that are saved."""

import zlib

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

from replanner import InputError, Planner, Point, Settings, load_typical
from replanner.formats.learned.model import no_typical
from replanner.learning.live import HALF_LIFE_S, Learner
from replanner.learning.sums import Sums
from tests.engine.learning.town import (
    BLOCK_S,
    HOUR,
    MONDAY,
    ROWS,
    SLOW,
    drive,
    load_town,
    typical_s,
)

NOON, PLAIN = MONDAY + 13 * HOUR, (ROWS[1][2], ROWS[1][3])


def learner_on(network, typical=None):
    planner = Planner(network, Settings(timezone="UTC"), typical=typical or no_typical(network))
    return planner, Learner(planner)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Every third van stops for five minutes on the plain block."""
    (planner, learner), rng = (
        learner_on(load_town(tmp_path_factory.mktemp("t"))),
        np.random.default_rng(1),
    )
    fixes = sorted(
        (time, f"secret{n}", lat, lon)
        for n in range(40)
        for time, lat, lon in zip(
            *drive(ROWS[n % 4], NOON + n, rng, {PLAIN[1]: 300 * (n % 3 == 0)}), strict=True
        )
    )
    for time, name, lat, lon in fixes:
        planner.position(name, Point(lat, lon), now=time, time=time)
        planner.work(time)
    planner.settle(NOON + HOUR)
    return learner.added(None, learner.take_news(), NOON)


@pytest.mark.parametrize("remapped", [False, True])
def test_saved_sums_give_the_true_times_on_either_map(saved, tmp_path, remapped):
    _, learner = learner_on(network := load_town(tmp_path, remapped))
    typical, _ = learner.typical(learner.added(saved, Sums(), NOON))
    assert typical_s(network, typical, SLOW, NOON) == approx(3 * BLOCK_S, rel=0.15)
    assert typical_s(network, typical, PLAIN, NOON) == approx(BLOCK_S, rel=0.15)
    assert b"secret" not in zlib.decompress(saved)


def test_it_corrects_typical_times_and_keeps_their_shape(saved, tmp_path):
    rows = "{0},{1},06:00,10\n{0},{1},12:00,3\n{0},{1},18:00,\n"
    (path := tmp_path / "typical.csv").write_text(
        "from,to,time,factor\n" + rows.format(SLOW[0], 99) + rows.format(99, SLOW[1])
    )
    network = load_town(tmp_path)
    typical, _ = learner_on(network, load_typical(network, path))[1].typical(saved)
    for hour, factor in (7, 10), (13, 3), (20, 1):
        found_s = typical_s(network, typical, SLOW, MONDAY + hour * HOUR)
        assert found_s == approx(factor * BLOCK_S, rel=0.15)


def test_evidence_ages_and_damage_is_noticed(saved, tmp_path):
    _, learner = learner_on(load_town(tmp_path))
    later = learner.added(saved, Sums(), NOON + 2 * HALF_LIFE_S)
    assert learner.typical(later)[1] == approx(learner.typical(saved)[1] / 4)
    with pytest.raises(InputError, match="damaged"):
        learner.typical(saved[:-9] + bytes(9))
