"""Stops and parking through the service, its store, the client and a real broker."""

import polyline
import pytest

from replanner_daemon import client as api
from tests.daemon.harness import Desk, trip
from tests.osm_maps import OsmMap, lat_lon
from tests.processes import Client, Daemon

REQUEST, STOPS, POSITION = (f"vehicles/v/{leaf}" for leaf in ("request", "stops", "position"))
CASINO = {"lat": 43.7394, "lon": 7.4277}


def street(folder):
    """Nodes 1 to 7, 100 m apart, with the car parks n3 and n6."""
    town = OsmMap({n: (100 * n, 0) for n in range(1, 8)}).way(1, list(range(1, 8)), "maxspeed=36")
    town.tag(3, "amenity=parking, capacity=1").tag(6, "amenity=parking, fee=no, name=East")
    return town.write(folder / "street.osm")


@pytest.fixture
def desk(tmp_path):
    with Desk(tmp_path, street(tmp_path), car_parks=True) as desk:
        yield desk


def order_of(route):
    return [leg["stop"] for leg in route["legs"]]


def parking_trip(**more):
    return trip(1, 4, **more) | {"destination": {"node": 4, "park_within_m": 250}}


@pytest.mark.parametrize("encoding", ["json", "msgpack"])
def test_a_route_lists_its_legs_and_where_to_park(desk, encoding):
    stops = [{"node": 7, "id": "shop", "park_within_m": 150, "dwell_s": 60}, {"node": 2}]
    request = {"origin": {"node": 1}, "stops": stops, "order": "best", "parking": "cheapest"}
    route = desk.answer(REQUEST, request, encoding)
    assert (order_of(route), route["nodes"]) == ([1, "shop"], [1, 2, 3, 4, 5, 6])
    assert (route["order_proven"], route["notices"], route["price"]) == (True, [], 0)
    first, second = route["legs"]
    assert set(first) == {"stop", "travel_time_s", "distance_m", "arrival_s", "last_node"}
    parked = second["parking"]
    assert (parked["lot"], parked["name"], route["walk_m"]) == ("n6", "East", 2 * parked["walk_m"])
    assert second["arrival_s"] == pytest.approx(route["travel_time_s"] + 80, abs=0.1)
    assert polyline.decode(parked["polyline"])[-1] == pytest.approx(lat_lon(700, 0), abs=1e-5)


def test_stops_and_reports_outlive_the_process(desk):
    desk.send(REQUEST, trip(1, 7, stops=[{"node": 2}, {"node": 5}, {"node": 6}]))
    desk.send(POSITION, {"node": 2})
    added = {"node": 4, "id": "late", "park_within_m": 250}
    desk.send(STOPS, {"add": [added], "remove": [2], "order": "best"})
    desk.send("parking/n3", {"free": 0})
    desk.send("parking/n6", {"free": 5, "capacity": 10, "price_coefficient": 3})
    before = desk.routes()["v"]
    assert (order_of(before), before["price"]) == ([1, "late", None], 1.5)
    desk.stop(clean=False)
    (after,) = desk.start()
    assert (after.body["legs"], after.body["reason"]) == (before["legs"], "restart")
    assert after.body["revision"] > before["revision"]


def test_a_parked_vehicle_still_takes_its_space_after_a_restart(desk):
    desk.send("parking/n3", {"free": 1}, retained=True)
    desk.send(REQUEST, parking_trip())
    assert desk.answer(POSITION, {"node": 3})["status"] == "arrived"
    desk.stop(clean=False)
    desk.start()
    desk.send("parking/n3", {"free": 1}, retained=True)
    assert desk.answer("vehicles/w/request", parking_trip())["legs"][0]["parking"]["lot"] == "n6"
    assert desk.answer("parking/n3", {"free": 1})["legs"][0]["parking"]["lot"] == "n3"


@pytest.mark.parametrize(
    ("topic", "body", "code", "words"),
    [
        (REQUEST, {"origin": {"node": 1}, "stops": []}, "missing_field", "destination"),
        (REQUEST, trip(stops=[{"node": 2}, {"lat": 1}]), "bad_place", "stops[1]"),
        (REQUEST, trip(stops=[{"node": 2, "park": 9}]), "unknown_field", "stops[0]"),
        (REQUEST, trip(stops=[{"node": 2, "park_within_m": -1}]), "bad_value", "stops[0]: park_"),
        (REQUEST, trip(stops=[{"node": 2, "id": 10**30}]), "bad_value", "stops[0].id"),
        (REQUEST, trip(parking={"walk": -1}), "bad_value", "parking: walk"),
        (REQUEST, trip(stops=[{"node": 2}], limits={"distance_m": 900}), "unsupported", "limits"),
        (STOPS, {"add": [{"node": 2}]}, "bad_value", "add[0]: a stop that is added needs an id"),
        (STOPS, {"add": [{"node": 99, "id": 1}], "remove": [0]}, "unknown_node", "add[0]"),
        (STOPS, {"request_id": "other", "remove": [0]}, "no_trip", "'other'"),
        ("vehicles/w/stops", {"remove": [0]}, "no_trip", "'w'"),
        ("parking/n4", {"free": 1}, "unknown_lot", "'n4'"),
        ("parking/n3", {"free": -1}, "bad_value", "free"),
        ("parking/n3", {"spaces": 1}, "unknown_field", "spaces"),
    ],
)
def test_a_bad_message_is_answered_and_changes_nothing(desk, topic, body, code, words):
    before = desk.answer(REQUEST, parking_trip(request_id="a", stops=[{"node": 2}]))
    error = desk.answer(topic, body)
    assert (error["code"], words in error["message"]) == (code, True), error
    assert desk.routes() == {"v": before}


def test_a_retained_change_of_stops_is_not_applied(desk):
    desk.send(REQUEST, trip(1, 4))
    assert desk.send(STOPS, {"add": [{"node": 2, "id": 1}]}, retained=True) == []


async def test_the_client_makes_stops_and_does_not_repeat_them_to_a_new_daemon(tmp_path):
    daemon = Daemon(tmp_path, street(tmp_path), "--car-parks", "map")
    with daemon:
        async with api.Client(daemon.url) as client:
            stops = [api.Place(node=2), api.Stop(node=5, id="shop", park_within_m=250)]
            own = await client.start("v", api.Place(node=1), None, stops=stops)
            await own.report(api.Place(node=2))
            await own.change_stops(add=[api.Stop(node=7, id="last")])
            await client.report_parking("n6", free=0)
            await client.sync()
            assert [leg.stop for leg in own.route.legs] == ["shop", "last"]
            assert own.route.legs[0].parking.lot == "n3"
            daemon.stop()
            daemon.arguments += ["--state-dir", tmp_path / "empty"]
            daemon.start()
            async for route in own:
                if route.reason == "request" and route.nodes[0] == 2:
                    break
            assert [leg.stop for leg in own.route.legs] == ["shop", "last"]


def test_on_monaco_a_car_park_fills_and_the_vehicle_gets_another(tmp_path, data):
    request = {
        "origin": {"lat": 43.7285, "lon": 7.4155},
        "stops": [{"lat": 43.7347, "lon": 7.4212, "id": "harbour"}],
        "destination": CASINO | {"park_within_m": 600},
    }
    with Daemon(tmp_path, data / "osm" / "monaco.osm.pbf", "--car-parks", "map") as daemon:
        with Client(daemon.port) as client:
            client.send(REQUEST, request)
            client.sync()
            first = client.last("vehicles/v/route")
            chosen = first["legs"][-1]["parking"]
            client.send(f"parking/{chosen['lot']}", {"free": 0})
            (answer,) = client.sync()
        other = answer.body["legs"][-1]["parking"]
        assert (answer.body["reason"], order_of(answer.body)) == ("parking", ["harbour", None])
        assert other["lot"] != chosen["lot"]
        assert 0 < other["walk_m"] <= 600
        walk, drive = polyline.decode(other["polyline"]), polyline.decode(answer.body["polyline"])
        assert walk[-1] == pytest.approx(tuple(CASINO.values()), abs=1e-5)
        assert walk[0] == pytest.approx(drive[-1], abs=2e-3)

        daemon.kill()
        daemon.start()
        with Client(daemon.port) as client:
            client.sync()
            assert client.last("vehicles/v/route")["legs"] == answer.body["legs"]
