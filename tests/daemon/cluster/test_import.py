"""`replanner import-state`. `tests/compatibility/` has what the state files of a release hold."""

import asyncio
import base64
import json
import shutil

import pytest

from replanner_daemon.cluster import importing
from replanner_daemon.cluster.layout import LEARNED, Layout
from replanner_daemon.cluster.settings import parse_cluster
from replanner_daemon.store.records import StoreError
from replanner_daemon.wire.topics import Topics
from tests.compatibility.district import FOLDER, MAP, trip
from tests.compatibility.test_saved_state import PATHS, SEQS
from tests.daemon.cluster.parts import ask, last_words, witness, worker
from tests.daemon.harness import Desk, arms
from tests.processes import run

KILLED = FOLDER.with_name("killed-state-3450df1")


def contents(folder):
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}


def test_a_cluster_goes_on_where_a_killed_daemon_was(cluster, tmp_path, monkeypatch):
    def import_state():
        servers = "--cluster", cluster.url, "--broker", cluster.brokers
        return run("import-state", folder, *servers, "--prefix", cluster.prefix, "--shards=4")

    async def broken_off(*_):
        raise ConnectionError

    folder = shutil.copytree(KILLED, tmp_path / "state")
    (folder / "learned.sums").write_bytes(b"sums")
    before = contents(folder)
    asyncio.run(ask(cluster, "$JS.API.INFO"))
    nothing = dict.fromkeys(["username", "password", "credentials"])
    settings = parse_cluster(
        cluster.url, cluster.brokers, files={}, shards=4, snapshot_s=1, **nothing
    )
    monkeypatch.setattr(importing, "write_snapshot", broken_off)
    with pytest.raises(ConnectionError):
        asyncio.run(
            importing.write_state(importing.read_state(folder), settings, Topics(cluster.prefix))
        )
    assert "import into the cluster has not ended" in last_words(worker(cluster, MAP))

    result = import_state()
    assert (result.returncode, result.stderr) == (0, "")
    assert contents(folder) == before
    layout = Layout(Topics(cluster.prefix))
    last = json.dumps({"last_by_subj": layout.log(LEARNED)}).encode()
    stored = asyncio.run(ask(cluster, f"$JS.API.STREAM.MSG.GET.{layout.state}", last))
    assert base64.b64decode(stored["message"]["data"]) == b"sums"
    with witness(cluster) as client:
        serving = cluster.add_worker(
            MAP,
            "--prefix",
            cluster.prefix,
            "--car-parks=map",
            "--silent-ttl-s=1e10",
            "--finished-ttl-s=1e10",
        ).wait_for()
        parking = trip(1501, 1503, parking="shortest_walk")
        parking["destination"]["park_within_m"] = 300
        client.send("vehicles/probe/request", parking)
        client.settle()
    routes = {name: own[-1] for name, own in client.routes().items()}
    for row in map(json.loads, (folder / "routes.jsonl").read_text("utf-8").splitlines()):
        route = routes[row["vehicle"]]
        assert (route["request_id"], route["status"]) == (row["request_id"], row["status"])
        assert route["revision"] > row["revision"]
    assert {name: routes[name]["nodes"] for name in PATHS} == PATHS
    assert routes["closed"]["traffic"].items() >= SEQS.items()
    assert routes["shopper"]["legs"][-1]["parking"]["price"] == 3.5
    assert routes["probe"]["legs"][-1]["parking"]["lot"] == "n1552"  # One has parked in the nearer.

    assert "the cluster has workers" in import_state().stderr
    assert serving.stop() == 0
    result = import_state()
    assert (result.returncode, "has trips or reports already" in result.stderr) == (2, True)


def test_a_folder_that_is_in_use_damaged_or_none_is_refused(tmp_path):
    with Desk(tmp_path, arms(tmp_path)) as desk, pytest.raises(StoreError, match="stop it first"):
        importing.read_state(desk.folder)
    (desk.folder / "state.sqlite3").write_bytes(b"")
    with pytest.raises(StoreError, match=f"{desk.folder}/state.sqlite3 is damaged"):
        importing.read_state(desk.folder)
    with pytest.raises(StoreError, match="is no state folder"):
        importing.read_state(tmp_path)
