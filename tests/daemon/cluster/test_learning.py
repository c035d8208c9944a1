"""Workers with `--learn` share their sums, which outlive them."""

from pytest import approx  # noqa: PT013

from tests.daemon.cluster.parts import metric, witness, worker
from tests.daemon.runtime.test_learning import (
    ACROSS,
    DRIVE_S,
    OPTIONS,
    TRUE_S,
    send_fixes,
    slow_drives,
)
from tests.engine.learning.town import write_town
from tests.processes import wait_until


def test_what_two_workers_heard_adds_up_and_outlives_them(cluster, tmp_path):
    path = write_town(tmp_path / "town.osm")
    workers = [own.wait_for() for own in [worker(cluster, path, *OPTIONS) for _ in range(2)]]
    with witness(cluster) as client:
        send_fixes(client, slow_drives(16))
        whole_s = 16 * DRIVE_S
        wait_until(
            lambda: all(metric(own, "learned_seconds") > 0.65 * whole_s for own in workers),
            "shared sums",
        )
        assert [own.stop() for own in workers] == [0, 0]
        last = worker(cluster, path, *OPTIONS).wait_for()
        assert 0.65 * whole_s < metric(last, "learned_seconds") <= whole_s
        client.send("vehicles/v/request", ACROSS)
        client.settle()
        assert client.routes()["v"][0]["travel_time_s"] == approx(TRUE_S, rel=0.1)
