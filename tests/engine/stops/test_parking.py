"""Car parks: where they come from, which is chosen, and what happens when they fill."""

import random
from itertools import pairwise, permutations, product

import pytest

from replanner import (
    InputError,
    Node,
    Parking,
    Planner,
    Point,
    Settings,
    Stop,
    load_car_parks,
    load_map,
)
from replanner.roads.network import prepare
from tests.maps import ask, at, both_ways, cheapest_ms, grid, road_map, routes, shortest_ms
from tests.osm_maps import OsmMap, lat_lon

HEADER = "id,lat,lon,capacity,base_price,price_coefficient,access"
STREET = both_ways(*((n, n + 1, 10) for n in range(10))), {n: (100 * n, 0) for n in range(11)}
LOTS = {"early": (3, "10,2,0,"), "near": (6, "2,3,4,"), "cheap": (9, "10,0.5,0,")}
SHOP = Stop(Node(6), park_within_m=350)


def planner_with(folder, lots=LOTS, town=STREET, **settings):
    """A lot is its node, and its cells after lat and lon."""
    arcs, places = town
    points = {lot: at(*places[node]) for lot, (node, _) in lots.items()}
    rows = [f"{lot},{points[lot].lat!r},{points[lot].lon!r},{lots[lot][1]}" for lot in lots]
    (folder / "lots.csv").write_text("\n".join([HEADER, *rows]))
    network = prepare(road_map(arcs, places))
    car_parks = load_car_parks(network, csv=folder / "lots.csv")
    settings = Settings(**{"min_gain": 0, "min_gain_s": 0, **settings})
    return Planner(network, settings, car_parks=car_parks)


def lot_of(route):
    return route.legs[-1].parking and route.legs[-1].parking.lot


def lots_told(planner):
    return {a.vehicle_id: lot_of(a) for a in planner.settle() if getattr(a, "legs", None)}


@pytest.mark.parametrize(
    ("prefer", "lot"),
    [("cheapest", "cheap"), ("shortest_walk", "near"), ("shortest_drive", "early")],
)
def test_each_preset_picks_its_car_park(tmp_path, prefer, lot):
    assert lot_of(ask(planner_with(tmp_path), 0, SHOP, parking=Parking(prefer=prefer))) == lot


def test_the_route_gives_the_walk_the_price_and_the_totals(tmp_path):
    stop = Stop(Node(6), park_within_m=350, dwell_s=100)
    route = ask(planner_with(tmp_path), 0, 10, stops=[stop], parking=Parking(prefer="cheapest"))
    parked = route.legs[0].parking
    assert (parked.lot, parked.price, parked.walk_m, parked.walk_s) == ("cheap", 0.5, 300, 240)
    assert parked.walk[[0, -1], 1] == pytest.approx([at(900, 0).lon, at(600, 0).lon])
    assert [leg.arrival_s for leg in route.legs] == pytest.approx([330, 680], abs=0.01)
    assert (route.travel_time_s, route.walk_m, route.price) == (100, 600, 0.5)


@pytest.mark.parametrize("order", ["given", "best"])
@pytest.mark.parametrize("seed", range(6))
def test_car_parks_and_order_together_agree_with_brute_force(tmp_path, seed, order):
    rng, (arcs, places) = random.Random(seed), grid(7, seed=seed)
    prices = {node: rng.randrange(1, 9) / 2 for node in rng.sample(range(1, 49), 14)}
    lots = {f"p{node}": (node, f",{price},,") for node, price in prices.items()}
    planner = planner_with(tmp_path, lots, (arcs, places))
    drive_ms = shortest_ms(cheapest_ms(arcs), 49, None)
    weights = Parking(drive=2, walk=rng.choice([0.1, 1]), price=rng.choice([5, 60]))

    def walk_m(a, b):
        return sum(abs(p - q) for p, q in zip(places[a], places[b], strict=True))

    def weight(visits):
        """A visit is a stop, the node that the vehicle stands at, and whether it parks there."""
        total = 0
        for (_, before, stood), (stop, node, parks) in pairwise([(0, 0, False), *visits]):
            total += weights.drive * drive_ms[before, node] / 1000
            total += weights.walk * 2 * walk_m(stop, node) / 1.25
            total += (
                weights.price * prices[node] if parks and (before, stood) != (node, True) else 0
            )
        return total

    served = [node for node in range(1, 49) if any(walk_m(node, lot) < 250 for lot in prices)]
    through, *parked, end = rng.sample(served, 4)
    choices = {
        s: [(s, lot, True) for lot in prices if walk_m(s, lot) < 250] for s in (*parked, end)
    }
    choices[through] = [(through, through, False)]
    stops = [through, *parked]
    orders = permutations(stops) if order == "best" else [stops]
    best = min(weight(v) for o in orders for v in product(*(choices[s] for s in (*o, end))))

    asked = [Stop(Node(s), id=s, park_within_m=None if s == through else 250) for s in stops]
    destination = Stop(Node(end), park_within_m=250)
    route = ask(planner, 0, destination, stops=asked, order=order, parking=weights)
    visits = [
        (leg.stop or end, route.nodes[leg.last_node], bool(leg.parking)) for leg in route.legs
    ]
    assert route.order_proven
    assert weight(visits) == pytest.approx(best, abs=0.05)


def test_a_car_park_that_fills_or_gets_dear_is_left(tmp_path):
    planner = planner_with(tmp_path, min_gain_s=10)
    route = ask(planner, 0, SHOP)
    assert (lot_of(route), route.price) == ("near", 3)
    planner.parking("near", free=1)
    (eta,) = planner.settle()
    assert (eta.revision, eta.price) == (1, 5)
    planner.parking("near", base_price=9)
    (route,) = planner.settle()
    assert (lot_of(route), route.reason) == ("cheap", "parking")
    planner.parking("cheap", free=0)
    assert lots_told(planner) == {"v": "early"}


def test_no_more_vehicles_are_sent_than_there_are_spaces(tmp_path):
    planner = planner_with(tmp_path)
    for name in "abc":
        planner.request(name, Node(0), SHOP, parking=Parking(prefer="shortest_walk"))
    assert lots_told(planner) == {"a": "near", "b": "near", "c": "early"}
    planner.cancel("a")
    assert lots_told(planner) == {"c": "near"}
    planner.parking("near", free=1)
    assert lots_told(planner) == {"c": "early"}
    planner.position("b", Node(6))
    assert [answer.status for answer in planner.settle()] == ["arrived"]
    planner.parking("near", free=1)  # Someone else has left.
    assert lots_told(planner) == {"c": "near"}


def test_with_none_in_reach_the_route_says_how_far_the_nearest_is(tmp_path):
    planner = planner_with(tmp_path)
    planner.parking("near", free=0)
    route = ask(planner, 0, Stop(Node(7), park_within_m=150))
    (notice,) = route.notices
    assert (notice.stop, notice.code, notice.nearest_m) == (None, "no_parking", 200)
    assert "cheap, is 200 m away on foot" in notice.message
    assert (route.nodes[-1], lot_of(route)) == (7, None)
    planner.parking("near", free=1)
    (route,) = routes(planner.settle())
    assert (lot_of(route), route.notices) == ("near", [])


def test_access_is_respected_and_an_unknown_price_is_no_bargain(tmp_path):
    lots = {"own": (6, ",0,,private"), "shop": (5, ",0,,customers")}
    planner = planner_with(
        tmp_path, lots | {"unknown": (4, ",,,"), "a": (8, ",1,,"), "b": (9, ",2,,")}
    )
    assert lot_of(ask(planner, 0, SHOP, parking=Parking(prefer="cheapest"))) == "a"
    assert lot_of(ask(planner, 0, SHOP, parking=Parking(customers=True))) == "shop"


def test_openstreetmap_gives_nodes_areas_and_footways(tmp_path):
    places = {1: (0, 0), 2: (600, 0), 3: (600, 200), 4: (0, 200), 5: (10, 5), 10: (300, 0)}
    places |= {6: (280, 5), 7: (320, 5), 8: (320, 25), 9: (280, 25), 11: (300, 200)}
    town = OsmMap(places).way(1, [1, 10, 2, 3, 11, 4, 1], "oneway=yes")
    town.way(2, [11, 10], "highway=footway, oneway=yes").way(3, [1, 11], "highway=path, foot=no")
    town.tag(5, "amenity=parking, fee=no, capacity=12, name=Corner")
    town.ways[4] = [6, 7, 8, 9, 6], {"amenity": "parking", "fee": "yes"}
    town.ways[5] = [2, 3, 7, 2], {}
    tags = {"type": "multipolygon", "amenity": "parking", "access": "private"}
    town.relations.append(([("way", 5, "outer")], tags))
    path = town.write(tmp_path / "town.osm")
    network = load_map(path)
    for _ in ("read", "from the cache"):
        car_parks = load_car_parks(network, osm=path)
        assert [(p.id, p.name, p.access, p.capacity, p.fee) for p in car_parks.by_id.values()] == [
            ("n5", "Corner", "public", 12, False),
            ("r1", "", "private", None, None),
            ("w4", "", "public", None, True),
        ]
        walk_m = car_parks.near(*lat_lon(300, 200), 600).walk_m
        assert (walk_m["w4"], walk_m["n5"]) == pytest.approx((185, 495), abs=12)
    planner = Planner(network, car_parks=car_parks)
    route = ask(planner, 1, Stop(Point(*lat_lon(300, 200)), park_within_m=300))
    assert (lot_of(route), route.price) == ("w4", None)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("a/b,0,10,,,,", "line 3: id 'a/b' must be a name without"),
        ("a,0,10,,,,", "line 3: id 'a' is listed twice"),
        ("b,95,10,,,,", "line 3: lat 95.0 is not between"),
        ("b,0,10,-1,,,", "line 3: capacity must be whole"),
        ("b,0,10,,free,,", "line 3: base_price 'free' is not a number"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, words):
    (tmp_path / "lots.csv").write_text(f"{HEADER}\na,0,10,,,,\n{row}\n")
    with pytest.raises(InputError, match=words):
        load_car_parks(prepare(road_map(*STREET)), csv=tmp_path / "lots.csv")


def test_a_bad_report_changes_nothing(tmp_path):
    planner = planner_with(tmp_path)
    with pytest.raises(InputError, match="no car park 'nowhere'"):
        planner.parking("nowhere", free=1)
    with pytest.raises(InputError, match="base_price must be from 0"):
        planner.parking("near", free=0, base_price=float("nan"))
    assert lot_of(ask(planner, 0, SHOP)) == "near"


@pytest.mark.parametrize("seed", range(4))
def test_a_vehicle_that_drives_its_line_on_monaco_makes_every_stop(data, seed):
    path, rng = data / "osm" / "monaco.osm.pbf", random.Random(seed)
    network = load_map(path)
    planner = Planner(network, car_parks=load_car_parks(network, osm=path))
    origin, *places = (
        Point(43.731 + 0.015 * along, 7.417 + 0.014 * along + rng.uniform(-0.002, 0.002))
        for along in (rng.random() for _ in range(7))
    )
    stops = [Stop(place, park_within_m=rng.choice([None, 400])) for place in places]
    route = ask(planner, origin, origin, stops=stops, order="best")
    line, reasons = route.coordinates().tolist()[1:], set()
    for second in range(5000):
        planner.position("v", Point(*line.pop(0)), now=second)
        for route in routes(planner.settle(second)):
            reasons.add(route.reason)
            line = route.coordinates().tolist()[1:] if route.status == "ok" else []
        if not line:
            break
    assert route.status == "arrived"
    assert "position" in reasons
    assert reasons <= {"position", "improved"}
