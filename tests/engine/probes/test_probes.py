import numpy as np
import pytest

from replanner import (
    InputError,
    Node,
    Planner,
    Point,
    Settings,
    Update,
    Vehicle,
    load_map,
    load_typical,
)
from replanner.hosting import probes
from tests.engine.probes.street import (
    BYPASS,
    MAIN,
    START,
    Street,
    crawls,
    fixes_of,
    free,
    street_map,
    waits,
)
from tests.osm_maps import lat_lon

FREE_S = pytest.approx(160, abs=1)


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return load_map(street_map(tmp_path_factory.mktemp("street")), driving="limits")


@pytest.fixture
def street(network):
    return Street(network)


def queue(street, count, seconds, **options):
    """They come 10 s apart, and stand one behind another."""
    for i in range(count):
        street.send(waits(1100 - 10 * i, seconds), after_s=10 * i, **options)


@pytest.mark.parametrize(("every_s", "noise_m"), [(1, 3), (5, 5), (5, 12), (15, 8), (60, 8)])
def test_crawling_vehicles_give_the_roads_time(street, every_s, noise_m):
    for i in range(8):
        street.send(crawls(2), after_s=15 * i, every_s=every_s, noise_m=noise_m)
    street.run(600)
    assert street.main_s() == pytest.approx(400, rel=0.2)
    assert street.route(5, 1).travel_time_s == FREE_S
    assert street.route().nodes == BYPASS


def test_a_waiting_vehicle_is_pushed_a_route_that_names_the_fleet(street):
    street.planner.request("van", Node(1), Node(5), now=street.now)
    for i in range(3):
        street.send(crawls(2), after_s=15 * i)
    street.run(200)
    first, second = street.routes
    assert (first.nodes, second.nodes, second.reason) == (MAIN, BYPASS, "traffic")
    assert list(second.traffic) == ["fleet"]


@pytest.mark.parametrize("every_s", [1, 5, 30])
def test_a_queue_shows_for_as_long_as_vehicles_stand_in_it(street, every_s):
    queue(street, 4, 1500, every_s=every_s)
    street.run(330)
    for _ in range(12):
        assert street.route().nodes == BYPASS
        street.run(100)


def test_more_vehicles_are_believed_more(network):
    times_s = []
    for count in 1, 2, 4, 12:
        street = Street(network)
        for i in range(count):
            street.send(crawls(2), after_s=2 * i, noise_m=0)
        street.run(500)
        times_s.append(street.main_s())
    assert times_s[0] == pytest.approx(80, abs=1)
    assert 200 < times_s[1] < times_s[2] < times_s[3] < 401


def test_old_evidence_returns_to_the_typical_time_and_is_then_freed(street):
    for i in range(5):
        street.send(crawls(2), after_s=10 * i)
    street.run(520)
    planner, times_s = street.planner, [street.main_s()]
    while planner.next_expiry < np.inf:  # As a host does when no event comes.
        assert street.now <= planner.next_expiry + 1 < START + 3000
        street.second = max(planner.next_expiry - START, street.second)
        planner.settle(street.now)
        times_s.append(street.main_s())
    assert times_s[0] > 320
    assert times_s[-1] == pytest.approx(80, abs=1)
    assert len(set(times_s)) > 6
    assert max(np.diff(times_s)) < 1
    coverage = probes.coverage(planner)
    assert (len(coverage.segments), coverage.vehicles_heard) == (0, 0)


def test_vehicles_that_get_through_end_a_jam_but_one_does_not(street):
    queue(street, 8, 200)
    street.send(free(), after_s=200)
    street.run(380)
    assert street.route().nodes == BYPASS
    for i in range(5):
        street.send(free(), after_s=10 * i)
    street.run(200)
    assert street.route().nodes == MAIN


@pytest.mark.parametrize("passing", [0, 8])
@pytest.mark.parametrize(
    "schedules",
    [
        pytest.param([waits(800, 300)], id="a delivery"),
        pytest.param([waits(600, 400), waits(1000, 300)], id="two deliveries"),
        pytest.param([waits(600, 80), waits(1000, 120)], id="two quick deliveries"),
        pytest.param([waits(800, 300), crawls(2.5)], id="a delivery and a slow truck"),
        pytest.param([waits(1190, 5000)], id="a parked van"),
        pytest.param([[(0, 500 + 30 * i), (900, 500 + 30 * i)] for i in range(9)], id="a depot"),
        pytest.param([crawls(2.5)], id="a slow truck"),
    ],
)
def test_what_is_no_jam(street, schedules, passing):
    for schedule in schedules:
        street.send(schedule, noise_m=8)
    for i in range(passing):
        street.send(free(), after_s=60 * i)
    assert street.worst_s(700) == FREE_S


def test_vans_that_others_drive_past_are_no_jam(street):
    for i in range(4):
        street.send(waits(700 + 20 * i, 600), after_s=30 * i)
    for i in range(20):
        street.send(free(), after_s=30 * i)
    assert street.worst_s(800) == FREE_S


@pytest.mark.parametrize("every_s", [1, 5, 30])
def test_a_red_light_costs_at_most_its_mean_wait(street, every_s):
    """It is red for 60 s of 120, so the mean wait is 15 s, and a whole platoon waits at once."""
    for departs in range(0, 600, 10):
        wait_s = max(60 - (departs + 119) % 120, 0)
        street.send(waits(1190, wait_s), after_s=departs, every_s=every_s)
    assert street.worst_s(800) < 195
    assert 165 < street.route().travel_time_s < 180


def test_a_faulty_tracker_is_no_jam(street):
    rng = np.random.default_rng(1)
    for _ in range(300):
        east_m = rng.choice([rng.uniform(400, 1200), 700 + street.second / 10])
        time = street.now + rng.choice([0, 0, 0, -40, 1e7])
        street.planner.position("odd", Point(*lat_lon(east_m, 0)), now=street.now, time=time)
        street.run(3)
        assert street.route().travel_time_s == FREE_S


def test_a_vehicle_is_not_rerouted_by_its_own_stop(street):
    street.planner.request("van", Node(1), Node(5), now=street.now)
    street.send(waits(200, 900), name="van")
    street.run(1100)
    assert [route.reason for route in street.routes] == ["request", "position"]


def test_vehicles_that_have_arrived_are_no_queue(street):
    for i in range(6):
        street.planner.request(f"van-{i}", Node(1), Point(*lat_lon(900 + 9 * i, 0)), now=START)
        street.send(waits(900 + 9 * i, 2000), name=f"van-{i}", after_s=10 * i)
    assert street.worst_s(600) == FREE_S


def test_vehicles_at_their_top_speed_are_no_jam(street):
    for i in range(6):
        slow = Vehicle("truck", max_speed_kmh=9)
        street.planner.request(f"truck-{i}", Node(1), Node(5), vehicle=slow, now=START)
        street.send([(0, 0), (640, 1600)], name=f"truck-{i}", after_s=10 * i)
    assert street.worst_s(700) < 165


@pytest.mark.parametrize("has_trips", [False, True])
def test_a_queue_for_one_turn_does_not_slow_the_others(street, has_trips):
    for i in range(8):
        if has_trips:
            street.planner.request(f"right-{i}", Node(1), Node(8), now=START)
        options = {"name": f"right-{i}", "after_s": 10 * i, "turns_right": True}
        street.send(waits(1180 - 8 * i, 240), **options)
    for i in range(12):
        street.send(free(), after_s=30 * i)
    street.run(330 if has_trips else 450)  # With trips, it shows before anyone has turned.
    assert street.route(1, 5).travel_time_s == FREE_S
    assert street.route(1, 8).nodes == [1, 2, 6, 7, 4, 8]


def test_evidence_is_weighed_against_the_typical_time_of_the_hour(network, tmp_path):
    (path := tmp_path / "typical.csv").write_text(
        "from,to,time,speed_kmh\n2,3,00:00,9\n3,4,00:00,9\n"
    )
    street = Street(network, load_typical(network, path), timezone="UTC")
    for i in range(4):
        street.send(crawls(2.5), after_s=10 * i)
    street.run(450)
    assert street.main_s() == pytest.approx(320, rel=0.01)
    for i in range(30):
        street.send(free(), after_s=10 * i)
    street.run(480)
    assert street.main_s() < 200


def test_the_visits_of_two_planners_add_up(network):
    streets = Street(network), Street(network)
    for one, other in streets, streets[::-1]:
        probes.listen(one.planner, lambda visits, to=other: probes.add_visits(to.planner, visits))
        one.send(crawls(2), name=f"van-{one is streets[0]}")
    for _ in range(300):
        for street in streets:
            street.run(1)
    assert [street.route().nodes for street in streets] == [BYPASS, BYPASS]


@pytest.mark.parametrize(("has_now", "ahead_s"), [(True, 0), (True, 7200), (False, 0)])
def test_fixes_that_come_at_once_count_by_their_own_times(street, has_now, ahead_s):
    now = (START + 500) * has_now
    for i in range(4):
        for second, place in fixes_of(crawls(2), 5 * i, seed=i).items():
            time = START + second + ahead_s
            street.planner.position(f"van-{i}", Point(*place), time=time, now=now)
    street.planner.request("asker", Node(1), Node(5), now=now)
    assert street.planner.settle(now)[-1].nodes == BYPASS


def test_with_no_clock_one_tracker_cannot_set_the_time(street):
    street.planner.position("odd", Point(*lat_lon(0, 0)), time=START * 1000)
    fixes = [fixes_of(crawls(2), 0, seed=i) for i in range(4)]
    for second in range(0, 400, 5):
        for i, own in enumerate(fixes):
            street.planner.position(f"van-{i}", Point(*own[second]), time=START + second)
        street.planner.position("ahead", Point(*lat_lon(0, 0)), time=START + second + 7200)
        street.planner.settle()
    street.planner.request("asker", Node(1), Node(5))
    assert street.planner.settle()[-1].nodes == BYPASS


def test_parked_vehicles_do_not_crowd_out_those_that_drive(network):
    street = Street(network, max_vehicles=10)
    for i in range(4):
        street.send(crawls(1), after_s=65 + 5 * i)
    for _ in range(20):
        street.send([(0, 1500), (900, 1500)])
    street.run(700)
    assert street.route().nodes == BYPASS


def test_on_short_blocks_a_crawl_comes_and_goes_as_a_jam(tmp_path):
    street = Street(load_map(street_map(tmp_path, block_m=50), driving="limits"))
    for i in range(20):
        street.send(free(), after_s=10 * i)
    for i in range(14):
        street.send(crawls(2), after_s=400 + 40 * i)
    for i in range(10):
        street.send(free(), after_s=1400 + 10 * i)
    for seconds, true_s in (1000, 350), (700, 70):
        street.run(seconds)
        blocks = [street.route(node, node + 50) for node in range(1450, 2150, 50)]
        assert sum(route.travel_time_s for route in blocks) == pytest.approx(true_s, rel=0.25)


def test_a_queue_across_junctions_shows(tmp_path):
    street = Street(load_map(street_map(tmp_path, block_m=100), driving="limits"))
    for i in range(4):
        street.send(waits(1050 - 60 * i, 900), after_s=10 * i)
    street.run(400)
    assert street.route().travel_time_s == pytest.approx(200, abs=1)


def test_only_so_many_vehicles_are_kept(network):
    planner = Planner(network, Settings(probes=True, max_vehicles=50))
    for i in range(500):
        planner.position(f"van-{i}", Point(*lat_lon(i, 0)), now=START)
    assert probes.coverage(planner).vehicles_heard == 50


def test_the_name_fleet_is_taken_only_with_probes(network, street):
    closure = [Update((2, 3), closed=True)]
    assert Planner(network).traffic("fleet", closure).applied == 1
    with pytest.raises(InputError, match="choose another name"):
        street.planner.traffic("fleet", closure)


def test_probes_need_coordinates(tmp_path):
    (path := tmp_path / "roads.csv").write_text("from,to,travel_time_s\n1,2,50\n")
    with pytest.raises(InputError, match="no coordinates"):
        Planner(load_map(path), Settings(probes=True))


def test_a_jam_of_the_whole_road_slows_every_turn_alike(street):
    """Those that turned right before it began, or only once, do not show that turn to be spared."""
    for i in range(4):
        street.send(free(), after_s=10 * i, turns_right=True)
    for i in range(6):
        street.send(crawls(2), after_s=100 + 15 * i, turns_right=i == 5)
    street.run(250)
    for _ in range(10):
        street.run(50)
        assert street.route(1, 5).nodes == BYPASS
        assert street.route(1, 8).nodes == [1, 2, 6, 7, 4, 8]
