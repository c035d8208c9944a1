"""Delays of turns: from the client's rows to the store, and to a new map."""

import time

import msgspec
import pytest

from replanner import InputError, Planner, load_map
from replanner_daemon.client.reports import Reports, reports_of
from replanner_daemon.store.records import Saved
from replanner_daemon.store.traffic_journal import TrafficJournal
from replanner_daemon.wire.messages import TrafficUpdate
from tests.daemon.harness import Desk, town, trip
from tests.maps import ask
from tests.sumo_town import BYPASS, MAIN, build_network

STRAIGHT_ON = {"from": 4, "via": 5, "to": 6}


def time_s(desk):
    return desk.routes()["v"]["travel_time_s"]


def test_a_delay_outlasts_restarts_and_a_new_map_until_it_expires(tmp_path):
    path = town(tmp_path)
    with Desk(tmp_path, path) as desk:
        desk.send("vehicles/v/request", trip(4, 6))
        later = STRAIGHT_ON | {"delay_s": 9, "starts_at": desk.now + 50, "ends_at": desk.now + 70}
        rows = [STRAIGHT_ON | {"delay_s": 5, "ttl_s": 100}, {"from": 5, "to": 6, "factor": 1.5}]
        desk.send("traffic/city", {"updates": [*rows, later]})
        assert time_s(desk) == pytest.approx(48 + 12 + 5, abs=0.1)
        desk.stop(clean=False)
        desk.start()
        assert time_s(desk) == pytest.approx(65, abs=0.1)

        whole, other = desk.service.all_traffic(), Planner(desk.network)
        TrafficJournal(other).restore(Saved({}, 0, whole.sources, whole.blocks, {}))
        assert ask(other, 4, 6).travel_time_s == pytest.approx(65, abs=0.1)

        path.write_text(path.read_text() + "\n")
        new = Planner(load_map(path, driving="limits"), desk.settings)
        assert desk.service.change_map(new, desk.now) == 0
        for wait_s, expected_s in (0, 65), (60, 69), (20, 65), (30, 60):
            desk.wait(wait_s)
            assert time_s(desk) == pytest.approx(expected_s, abs=0.1)


def test_edges_name_a_turn(tmp_path):
    with Desk(tmp_path, path := build_network(tmp_path)) as desk:
        desk.stop()
        desk.network = load_map(path)
        desk.start(new_map=True)
        request = {"origin": {"edge": "in"}, "destination": {"edge": "out"}}
        assert MAIN[0] in desk.answer("vehicles/v/request", request)["edges"]
        row = {"edge": "in", "to_edge": MAIN[0], "delay_s": 200}
        assert BYPASS[0] in desk.answer("traffic/city", {"updates": [row]})["edges"]
        desk.stop()
        desk.start()
        assert BYPASS[0] in desk.routes()["v"]["edges"]
        assert MAIN[0] in desk.answer("traffic/city", {"updates": [row | {"delay_s": 0}]})["edges"]


@pytest.mark.parametrize(
    ("row", "code"),
    [
        ({"from": 4, "via": 5, "delay_s": 1}, "bad_road"),
        (STRAIGHT_ON | {"way": 102, "delay_s": 1}, "bad_road"),
        ({"to_edge": "a", "delay_s": 1}, "bad_road"),
        (STRAIGHT_ON | {"closed": True}, "bad_value"),
        (STRAIGHT_ON | {"delay_s": -1}, "bad_value"),
    ],
)
def test_the_client_refuses_what_the_daemon_does(row, code, tmp_path):
    with Desk(tmp_path, town(tmp_path)) as desk:
        assert desk.answer("traffic/city", {"updates": [row]})["code"] == code
    with pytest.raises(InputError) as refusal:
        reports_of(msgspec.convert(row, TrafficUpdate), 0, 0)
    assert refusal.value.code == code


def test_the_clients_snapshot_holds_its_delays(tmp_path):
    kept, now = Reports(), time.monotonic()
    rows = [{"from": 4, "to": 5, "factor": 1.5}, *(STRAIGHT_ON | {"delay_s": s} for s in (9, 5))]
    for row in rows:
        kept.put(reports_of(msgspec.convert(row, TrafficUpdate), now, 0), False)
    with Desk(tmp_path, town(tmp_path)) as desk:
        desk.send("vehicles/v/request", trip(4, 6))
        desk.send("traffic/city", msgspec.json.encode(kept.snapshot(now)))
        assert time_s(desk) == pytest.approx(65, abs=0.1)
