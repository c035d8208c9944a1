"""`serve --learn` and `replanner learn` as real processes."""

import json
import time

import numpy as np
from pytest import approx  # noqa: PT013

from tests.daemon.harness import trip
from tests.daemon.runtime.test_map_changes import hang_up
from tests.engine.learning.town import BLOCK_S, ROWS, drive, write_town
from tests.processes import Client, Daemon, run

OPTIONS = "--learn", "--driving=limits", "--timezone=UTC"
BLOCK = ROWS[0][2:4]
"""Of the slow street. A longer trip would go by the next street."""
ACROSS, TRUE_S, DRIVE_S = trip(*BLOCK), 2 * BLOCK_S, 2 * 5 * BLOCK_S


def slow_drives(count, first=0):
    """Rows of id, time, lat and lon. The drives took twice the map's time, and are over by now."""
    rng, departs = np.random.default_rng(first), time.time() - 1.2 * DRIVE_S
    return [
        (f"van{n}", *map(float, fix))
        for n in range(first, first + count)
        for fix in zip(*drive(ROWS[0], departs, rng, seconds=lambda *_: 2 * BLOCK_S), strict=True)
    ]


def send_fixes(client, rows):
    columns = zip(*sorted(rows, key=lambda row: row[1]), strict=True)
    client.send("positions", dict(zip(("id", "time", "lat", "lon"), columns, strict=True)))


def promised_s(client, name):
    client.send(f"vehicles/{name}/request", ACROSS)
    return client.expect(f"vehicles/{name}/route").body["travel_time_s"]


def test_the_daemon_learns_and_keeps_it_through_a_new_map_and_a_kill(tmp_path):
    daemon = Daemon(tmp_path, path := write_town(tmp_path / "town.osm"), *OPTIONS)
    with daemon, Client(daemon.port) as client:
        assert promised_s(client, "before") == approx(TRUE_S / 2, abs=1)
        send_fixes(client, slow_drives(12))
        client.expect("vehicles/before/eta", lambda eta: eta["travel_time_s"] > 0.9 * TRUE_S)
        write_town(path, remapped=True)
        hang_up(daemon, "changed")
        assert promised_s(client, "remapped") == approx(TRUE_S, rel=0.1)
        daemon.kill()
    with daemon, Client(daemon.port) as client:
        assert promised_s(client, "restarted") == approx(TRUE_S, rel=0.1)


def test_the_command_writes_a_file_that_route_reads(tmp_path):
    town, traces, out = write_town(tmp_path / "town.osm"), tmp_path / "t.csv", tmp_path / "out.csv"
    traces.write_text(
        "id,time,lat,lon\n" + "".join("{},{},{},{}\n".format(*row) for row in slow_drives(12))
    )
    assert "one of the inputs" in run("learn", town, traces, "--out", traces).stderr
    said = run("learn", town, traces, "--out", out, *OPTIONS[1:]).stdout
    assert "on 12 held-out trips" in said
    ends = "--from", BLOCK[0], "--to", BLOCK[1]
    route = run("route", town, *ends, "--typical", out, "--json", *OPTIONS[1:]).stdout
    assert json.loads(route)["travel_time_s"] == approx(TRUE_S, rel=0.1)
