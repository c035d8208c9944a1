import pytest

from tests.daemon.harness import Desk, trip
from tests.engine.probes.street import BYPASS, MAIN, crawls, fixes_of, street_map


@pytest.fixture
def desk(tmp_path):
    desk = Desk(tmp_path, street_map(tmp_path), "gps/{vehicle}", probes=True, min_gain_s=10)
    desk.start()
    yield desk
    desk.stop()


def crawl(desk, send):
    """Three vehicles do so from 2 to 4. Returns all that the daemon says meanwhile."""
    fixes, said = [fixes_of(crawls(2), 5 * i, seed=i) for i in range(3)], []
    for second in range(10, 250, 5):
        said += desk.wait(5)
        rows = [dict(zip(("lat", "lon"), own[second], strict=True)) for own in fixes]
        said += send({f"van-{i}": row | {"time": desk.now} for i, row in enumerate(rows)})
    return said


def on_topic(desk, topic):
    return lambda rows: desk.settle([desk.incoming(topic.format(n), r) for n, r in rows.items()])


def as_columns(desk):
    def send(rows):
        columns = {name: [row[name] for row in rows.values()] for name in ("lat", "lon", "time")}
        return desk.send("positions", columns | {"id": list(rows)})

    return send


@pytest.mark.parametrize("topic", ["vehicles/{}/position", "/gps/{}", None])
def test_vehicles_with_no_trip_get_another_rerouted_and_no_error(desk, topic):
    assert desk.answer("vehicles/taxi/request", trip(1, 5))["nodes"] == MAIN
    said = crawl(desk, on_topic(desk, topic) if topic else as_columns(desk))
    assert all("/taxi/" in message.topic for message in said)
    (route,) = (message.body for message in said if message.topic.endswith("/route"))
    assert (route["nodes"], route["reason"], list(route["traffic"])) == (
        BYPASS,
        "traffic",
        ["fleet"],
    )
    assert list(desk.service.vehicles.records) == ["taxi"]


def test_vehicles_on_their_routes_count_and_nothing_of_it_outlives_a_restart(desk):
    for i in range(3):
        desk.send(f"vehicles/van-{i}/request", trip(1, 5))
    crawl(desk, as_columns(desk))
    assert desk.answer("vehicles/taxi/request", trip(1, 5))["nodes"] == BYPASS
    desk.stop()
    desk.now += 301
    desk.start()
    assert desk.answer("vehicles/taxi/request", trip(1, 5))["nodes"] == MAIN


def test_no_feed_may_be_called_fleet(desk):
    error = desk.answer("traffic/fleet", {"updates": [{"from": 2, "to": 3, "closed": True}]})
    assert "choose another name" in error["message"]
