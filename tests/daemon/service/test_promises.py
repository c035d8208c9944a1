"""The time promised against the time taken. The trip from 1 to 4 is promised 100 s."""

import pytest

from tests.daemon.harness import NOW, Desk, arms, trip, update


@pytest.fixture
def desk(tmp_path):
    with Desk(tmp_path, arms(tmp_path)) as desk:
        yield desk


def reach(desk, node, after_s, **more):
    desk.now = NOW + after_s
    desk.send("vehicles/van/position", {"node": node, **more})


def counted(desk):
    return tuple(desk.metric(f"promised_to_taken_ratio_{part}") for part in ("count", "sum"))


def test_the_first_promise_counts_through_a_new_route_and_a_restart(desk):
    desk.send("vehicles/van/request", trip())
    desk.now += 10
    assert desk.answer("traffic/city", update(2, 4, factor=9))["nodes"] == [1, 3, 4]
    desk.stop()
    desk.start()
    reach(desk, 4, 230, time=NOW + 200)
    reach(desk, 4, 240)
    desk.routes()
    assert counted(desk) == (1, 0.5)


@pytest.mark.parametrize(("arrives_s", "expected"), [(1125, (1, 0.8)), (500, (0, 0))])
def test_a_later_trip_counts_from_its_departure(desk, arrives_s, expected):
    desk.send("vehicles/van/request", trip(depart_at=NOW + 1000))
    reach(desk, 4, arrives_s)
    assert counted(desk) == expected


def test_dwelling_is_promised_too(desk):
    desk.send("vehicles/van/request", trip(stops=[{"node": 2, "dwell_s": 300}]))
    reach(desk, 2, 50)
    reach(desk, 4, 500)
    assert counted(desk) == (1, 0.8)


def test_a_change_of_stops_begins_a_new_promise(desk):
    desk.send("vehicles/van/request", trip())
    desk.now += 600
    desk.send("vehicles/van/stops", {"add": [{"node": 3, "id": "shop"}]})
    reach(desk, 3, 650)
    reach(desk, 4, 720)
    assert counted(desk) == (1, 1)


def test_a_trip_that_is_cancelled_or_was_never_driven_is_not_counted(desk):
    desk.send("vehicles/van/request", trip())
    desk.now += 50
    desk.send("vehicles/van/cancel", {})
    desk.send("vehicles/van/request", trip(4, 4))
    assert counted(desk) == (0, 0)
