"""The state across restarts, and the files that must be refused."""

import random
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import msgspec
import pytest

from replanner import InputError
from replanner_daemon.store import format
from replanner_daemon.store.records import StoreError, VehicleRecord
from replanner_daemon.store.sqlite import FILE_NAME, Store
from replanner_daemon.wire import messages
from tests.daemon.harness import ARMS, City, Desk, arms, trip, update

FIXTURE = Path(__file__).parents[2] / "fixtures" / "state-format-1"


@pytest.fixture
def desk(tmp_path):
    with Desk(tmp_path, arms(tmp_path)) as desk:
        yield desk


def files(folder):
    """All that holds data. SQLite makes an index and an empty log even to read."""
    found = {path.name: path.read_bytes() for path in folder.glob(f"{FILE_NAME}*")}
    return {name: data for name, data in found.items() if data and not name.endswith("-shm")}


def refusal(desk):
    before = files(desk.folder)
    with pytest.raises(StoreError) as caught:
        desk.start()
    assert files(desk.folder) == before
    assert "\n" not in str(caught.value)
    return str(caught.value)


def from_fixture(folder, map_name, **options):
    desk = Desk(folder, FIXTURE / map_name, **options)
    desk.folder.mkdir()
    shutil.copyfile(FIXTURE / f"{map_name.partition('.')[0]}.sqlite3", desk.folder / FILE_NAME)
    return desk


def test_format_1_tells_parallel_roads_with_text_ids_apart(tmp_path):
    with from_fixture(tmp_path, "twin.net.xml") as desk:
        route = desk.routes()["v"]
    assert (route["edges"], route["travel_time_s"]) == (["in", "left", "out"], 45)


def test_format_1_holds_limits_what_was_spent_of_them_and_reports_on_criteria(tmp_path):
    with from_fixture(tmp_path, "ways.csv") as desk:
        routes = desk.routes()
        assert desk.service.vehicles.records["v"].request.prefer == "slack"
    assert routes["v"]["nodes"] == [2, 4]
    used = {name: use["used"] for name, use in routes["v"]["limits"].items()}
    assert used == pytest.approx({"risk": 1 + 7, "safety": 0.9 * 0.95})
    assert routes["cut-off"]["limits"] == {"risk": {"limit": 1, "best_possible": 8}}


def test_the_state_file_of_format_1_opens_whole(tmp_path):
    desk = from_fixture(tmp_path, "town.osm")
    first = desk.start()
    routes = {m.topic.split("/")[1]: m for m in first if m.body}
    found = {
        name: (m.encoding, *(m.body[key] for key in ("request_id", "revision", "status", "nodes")))
        for name, m in routes.items()
    }
    assert found == {
        "car": ("json", "a1", 4, "ok", [1, 4, 5, 6, 3]),
        "truck": ("msgpack", 7, 4, "ok", [4, 7, 8, 9, 6]),
        "moved": ("json", 10**30, 4, "ok", [7, 8, 9]),
        "wary": ("json", None, 4, "ok", [4, 7, 8, 9, 6]),
        "stuck é": ("json", "s", 4, "no_route", []),
        "home": ("json", "h", 4, "arrived", [4]),
        "gone": ("json", "g", 5, "cancelled", []),
    }
    assert routes["car"].body["traffic"] == {"city": 8, "police": 3}
    assert routes["car"].body["steps"]
    assert routes["moved"].body["distance_m"] == pytest.approx(300, abs=1)
    assert routes["truck"].body["travel_time_s"] == pytest.approx(800 / 20 * 3.6, abs=0.5)
    assert [m.topic for m in first if not m.body] == ["vehicles/old/route", "vehicles/old/request"]
    assert desk.send("vehicles/gone/request", trip(1, 9, request_id="f"), retained=True) == []
    assert desk.answer("vehicles/new/request", trip(1, 4))["revision"] == 3

    def time_s(a, b):
        desk.send("vehicles/probe/request", trip(a, b))
        route = desk.routes()["probe"]
        return route["travel_time_s"] if route["nodes"] == [a, b] else None

    reported = {(1, 4): 31, (4, 1): 48, (5, 4): 20, (2, 5): 12, (5, 2): 24, (3, 2): 40, (6, 3): 24}
    for road, seconds in reported.items():
        assert time_s(*road) == pytest.approx(seconds, abs=0.1), road
    desk.wait(599)
    assert time_s(1, 2) is None
    desk.wait(2)
    assert time_s(1, 2) == pytest.approx(24, abs=0.1)
    desk.stop()


@pytest.mark.parametrize(
    ("wire", "stored"),
    [
        (messages.Request, format.Request),
        (messages.Place, format.Place),
        (messages.Position, format.Position),
        (messages.Vehicle, format.Body),
        (messages.Avoid, format.Avoid),
        (VehicleRecord, format.Vehicle),
    ],
)
def test_every_field_of_a_trip_has_a_place_in_the_format(wire, stored):
    assert set(wire.__struct_fields__) - {"meta"} <= set(stored.__struct_fields__)


@pytest.mark.parametrize("clean", [True, False])
def test_a_restart_brings_back_trips_positions_reports_and_their_expiry(desk, clean):
    desk.send("vehicles/v/request", trip(request_id="a1"), "msgpack")
    desk.send("vehicles/w/request", trip())
    desk.send("vehicles/w/position", {"node": 2})
    desk.send("traffic/city", {"seq": 4} | update(2, 4, factor=3, ttl_s=100))
    desk.send("sync", {"token": 1})
    before = desk.routes()
    desk.stop(clean)
    desk.now += 60
    after = {m.topic.split("/")[1]: m for m in desk.start()}
    assert (after["v"].encoding, after["v"].body["request_id"]) == ("msgpack", "a1")
    for name, (_, route, _, _) in after.items():
        assert route["revision"] > before[name]["revision"]
        assert (route["reason"], route["traffic"]) == ("restart", {"city": 4})
    assert [after[name].body["nodes"] for name in "vw"] == [[1, 3, 4], [2, 4]]
    assert desk.send("traffic/city", {"seq": 4} | update(1, 3, closed=True)) == []
    assert desk.wait(39) == []
    desk.wait(2)
    assert desk.routes()["v"]["nodes"] == [1, 2, 4]


def test_meta_is_not_stored(desk):
    meta = {"meta": "secret" * 1000}
    parts = {"origin": {"node": 1} | meta, "vehicle": meta, "avoid": meta}
    assert desk.answer("vehicles/v/request", trip() | parts | meta)["status"] == "ok"
    desk.send("vehicles/v/position", {"node": 2} | meta)
    assert b"secret" not in msgspec.json.encode(desk.service.vehicles.records)
    desk.stop()
    assert b"secret" not in (desk.folder / FILE_NAME).read_bytes()


def test_the_journal_of_a_busy_feed_is_compacted_and_still_right(tmp_path):
    city, rng = City(tmp_path, 30), random.Random(1)
    roads = {"from": [a for a, _ in city.free_ms], "to": [b for _, b in city.free_ms]}
    with Desk(tmp_path, city.path) as desk:
        desk.send("traffic/police", update(0, 1, closed=True))
        for _ in range(200):
            costs = {road: rng.randrange(5000, 60_000) for road in city.free_ms}
            times = {"travel_time_s": [ms / 1000 for ms in costs.values()]}
            desk.send("traffic/city", roads | times, "msgpack")
        desk.stop()
        assert (desk.folder / FILE_NAME).stat().st_size < 200 * len(costs) * 24 / 4
        desk.start()
        desk.send("vehicles/v/request", trip(0, 899))
        assert city.is_best(desk.routes()["v"]["nodes"], 0, 899, costs | {(0, 1): float("inf")})


def test_another_map_is_refused_and_new_map_carries_over_what_fits(tmp_path, desk):
    desk.send("vehicles/fits/request", trip())
    desk.send("vehicles/lost/request", trip(1, 3))
    desk.send("traffic/city", {"from": [1, 1], "to": [2, 3], "travel_time_s": [60, 70]})
    desk.stop()
    (tmp_path / "new.csv").write_text(ARMS.replace("3", "5"))
    changed = Desk(tmp_path, tmp_path / "new.csv")
    assert "another map (the map" in refusal(changed)
    assert "--new-map" in refusal(changed)
    said = {m.topic: m.body for m in changed.start(new_map=True)}
    assert said["vehicles/fits/route"]["travel_time_s"] == 110
    assert said["vehicles/lost/error"]["code"] == "unknown_node"
    assert said["vehicles/lost/route"] is None
    changed.stop()
    assert "another map" in refusal(desk)


def test_trips_beyond_a_lowered_limit_are_kept(tmp_path, desk):
    for name in "vw":
        desk.send(f"vehicles/{name}/request", trip())
    desk.stop()
    small = Desk(tmp_path, arms(tmp_path), max_vehicles=1)
    with pytest.raises(InputError, match=r"saved trips do not fit.*max_vehicles"):
        small.start()
    small.stop(clean=False)
    assert len(desk.start()) == 2


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("PRAGMA user_version = 2", "has format 2, and this release reads up to 1"),
        ("PRAGMA application_id = 0", "is no state file"),
        ("UPDATE vehicles SET id = 'w'", "is damaged"),
        ("DELETE FROM header", "is damaged"),
        ("DROP TABLE reports", "is damaged"),
    ],
)
def test_a_foreign_or_altered_file_is_refused_and_left_alone(desk, statement, words):
    desk.send("vehicles/v/request", trip())
    desk.stop()
    with closing(sqlite3.connect(desk.folder / FILE_NAME)) as db, db:
        db.execute(statement)
    assert words in refusal(desk)


@pytest.mark.parametrize("size", [None, 0, 50])
def test_a_missing_or_cut_file_is_refused_with_its_log_intact(tmp_path, desk, size):
    desk.send("vehicles/v/request", trip())
    killed = Desk(tmp_path / "copy", arms(tmp_path))
    shutil.copytree(desk.folder, killed.folder)
    path = killed.folder / FILE_NAME
    path.unlink() if size is None else path.write_bytes(path.read_bytes()[:size])
    assert f"{FILE_NAME}-wal" in files(killed.folder)
    assert "is damaged" in refusal(killed)


def test_a_flipped_byte_is_refused_or_does_not_matter(tmp_path):
    whole, rng, refused = (FIXTURE / "town.sqlite3").read_bytes(), random.Random(1), 0

    def opened(name, data):
        (tmp_path / name).mkdir()
        (tmp_path / name / FILE_NAME).write_bytes(data)
        with closing(Store(tmp_path / name, "any", "any", new_map=True)) as store:
            return store.load()

    expected = opened("whole", whole)
    for place in rng.sample([i for i, byte in enumerate(whole) if byte], 300):
        data = bytearray(whole)
        data[place] ^= 1 << rng.randrange(8)
        try:
            assert opened(str(place), data) == expected
        except StoreError:
            refused += 1
    assert refused > 200


def test_format_1_keeps_stops_and_car_parks(tmp_path):
    with from_fixture(tmp_path, "street.osm", car_parks=True) as desk:
        route = desk.routes()["van"]
    assert [leg["stop"] for leg in route["legs"]] == [1, "late", None]
    assert route["legs"][1]["parking"]["lot"] == "n6"  # The one space of n3 is taken.
    assert (route["price"], route["order_proven"]) == (2.5, True)
    assert route["legs"][0]["arrival_s"] == pytest.approx(30, abs=0.1)
    assert route["legs"][1]["arrival_s"] == pytest.approx(30 + 60 + 10 + 160, abs=0.2)
