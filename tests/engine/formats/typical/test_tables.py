import gzip
from dataclasses import replace

import numpy as np
import pytest

from replanner import InputError, load_map
from replanner.roads.network import prepare
from replanner.text import streaming
from tests.osm_maps import OsmMap

LONG = "from,to,time,speed_kmh\n"
BY_DAY = "from,to,day,time,travel_time_s\n"
DAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]


def row(*cells):
    return ",".join(map(str, cells)) + "\n"


@pytest.fixture(params=["in one block", "in many blocks"], autouse=True)
def _block_size(request, monkeypatch):
    """Blocks after the first take the compiled way wherever they can."""
    if request.param == "in many blocks":
        monkeypatch.setattr(streaming, "_HEAD_BYTES", 60)
        monkeypatch.setattr(streaming, "_BLOCK_BYTES", 20)


def test_a_row_holds_until_the_next_of_its_road_round_the_day(load):
    loaded = load(LONG + "1,2,09:00,60\n1,2,07:30,20\n")
    moments = "Mon 00:00", "Tue 07:29", "Wed 07:30", "Sun 08:59", "Sun 09:00"
    assert loaded.seconds(1, 2, *moments) == [60, 60, 180, 180, 60]
    assert loaded.seconds(2, 3, *moments) == [0] * 5
    assert loaded.typical.summary == "typical times for 1 of 2 segments, in 1 profile"


def test_rows_with_days_hold_round_the_week_and_equal_days_share_slots(load):
    loaded = load(BY_DAY + "1,2,Mon-Fri,07:00,90\n1,2,Mon-Fri,09:00,60\n1,2,Sat,12:00,70\n")
    moments = "Mon 06:59", "Mon 07:00", "Tue 06:59", "Sat 08:00", "Sun 08:00"
    assert loaded.seconds(1, 2, *moments) == [70, 90, 60, 60, 70]
    assert len(loaded.typical.factors) == 3


@pytest.mark.parametrize(
    ("cell", "days"),
    [
        ("monday", "Mon"),
        ("Tues.", "Tue"),
        ("Fr-Mo", "Mon Fri Sat Sun"),
        ('"Mon, Wed to Thu"', "Mon Wed Thu"),
        ("Sat+Sun", "Sat Sun"),
        ("Weekend", "Sat Sun"),
        ("weekdays", "Mon Tue Wed Thu Fri"),
        ("6-7", "Sat Sun"),
    ],
)
def test_a_row_for_some_days_wins_over_one_for_all(load, cell, days):
    loaded = load(BY_DAY + f"1,2,{cell},00:00,90\n1,2,,00:00,60\n")
    expected = [90 if day in days else 60 for day in DAYS]
    assert loaded.seconds(1, 2, *(f"{day} 12:00" for day in DAYS)) == expected


@pytest.mark.parametrize("cell", ["19:00", "19:00:00", "7:00 PM", "7pm", "19", "19h00"])
def test_spellings_of_a_time(load, cell):
    loaded = load(LONG + f"1,2,24:00,60\n1,2,{cell},30\n")
    assert loaded.seconds(1, 2, "Mon 00:00", "Mon 18:59", "Mon 19:00") == [60, 60, 120]


@pytest.mark.parametrize("nothing", ["", "0", "NA"])
def test_a_blank_or_a_zero_gives_the_estimate_back(load, nothing):
    loaded = load(LONG + "1,2,07:00,30\n" * 4 + f"1,2,09:00,{nothing}\n")
    assert loaded.seconds(1, 2, "Mon 06:00", "Mon 08:00", "Mon 09:00") == [0, 120, 0]
    assert len(loaded.typical.warnings) == (nothing == "0")


@pytest.mark.parametrize(
    "content",
    [
        "1,2,00:00,60\n1,2,07:00,22.5\n",
        "1,2,daily,00:00,60,\n1,2,daily,07:00,22.5,\n",
        "Speeds\n\nTime;From;To;Speed (km/h)\r\n00:00;1;2;60\r\n\r\n07:00;1;2;22,5",
        '"from","to","time","factor"\n1,2,"00:00",1.2\n# rush\n1,2,"07:00",3.2\n',
        gzip.compress((LONG + "1,2,00:00,60\r\n" * 9 + "1,2,07:00,22.5\r\n").encode()),
        (LONG + "1,2,00:00,60\n1,2,07:00,22.5\n").replace(",", "\t").encode("utf-16"),
        row(1, 2, *[60] * 7, *[22.5] * 17),
        row("start", "end", *range(24)) + row(1, 2, *[60] * 7, *[22.5] * 17),
        row("from", "to", "name", *(f"travel_time_s_{(hour + 7) % 24:02}" for hour in range(24)))
        + row(1, 2, "High Street", *[160] * 17, *[60] * 7),
    ],
)
def test_the_same_times_in_other_forms(load, content):
    assert load(content).seconds(1, 2, "Thu 06:59", "Thu 07:00") == [60, 160]


@pytest.mark.parametrize("count", [168, 672, 2016])
def test_a_week_with_no_header_begins_on_sunday_as_mapbox_has_it(load, count):
    speeds = [60] * count
    speeds[(24 + 9) * count // 168] = 30
    loaded = load(row(2, 3, *[50] * count) + row(1, 2, *speeds))
    last = f"Mon 09:{10080 // count - 1:02}"
    assert loaded.seconds(1, 2, "Mon 08:59", "Mon 09:00", last, "Tue 09:00") == [60, 120, 120, 60]
    assert loaded.typical.summary.endswith("values are km/h and the week begins on Sunday")


def test_a_header_or_a_column_may_name_the_days(load):
    header = row("from", "to", *(f"{day} {hour:02}:00" for day in DAYS for hour in range(24)))
    loaded = load(header + row(1, 2, 30, *[60] * 167))
    assert loaded.seconds(1, 2, "Mon 00:30", "Sun 00:30") == [120, 60]
    header = row("from", "to", "day", *(f"h{hour}" for hour in range(24)))
    loaded = load(header + row(1, 2, "Mon-Sat", 30, *[60] * 23) + row(1, 2, "Sun", *[90] * 24))
    assert loaded.seconds(1, 2, "Mon 00:30", "Mon 01:00", "Sun 00:30") == [120, 60, 40]


def test_edges_of_a_sumo_network(load, street):
    network = prepare(replace(street.roads, edge_ids=np.array(["007", "-4#1"])))
    loaded = load("edge,time,speed_kmh\n" + "-4#1,0:00,30\n" * 4 + "007,0:00,60\n", network)
    assert loaded.ms([0]).ravel().tolist() == [60_000, 120_000]


@pytest.fixture
def avenue(tmp_path):
    osm = OsmMap({1: (0, 0), 2: (500, 0), 3: (1000, 0), 4: (1500, 0)}).way(9, [1, 2, 3, 4])
    (tmp_path / "map.osm").write_text(osm.xml())
    return load_map(tmp_path / "map.osm")


def test_uber_by_hour_of_day_follows_the_way_and_holds_for_its_hour(load, avenue):
    ids = "segment_id,start_junction_id,end_junction_id,osm_way_id,osm_start_node_id"
    header = f"year,quarter,hour_of_day,{ids},osm_end_node_id,speed_mph_mean,speed_mph_stddev\n"
    loaded = load(header + "2020,1,8,a,b,c,9,1,3,10,2\n2020,1,8,a,b,c,8,7,3,10,2\n", avenue)
    for pair in (1, 2), (2, 3):
        assert loaded.seconds(*pair, "Sat 08:59", "Sat 09:00") == pytest.approx([111.8, 0], 0.01)
    assert loaded.seconds(2, 1, "Sat 08:00") == loaded.seconds(3, 4, "Sat 08:00") == [0]
    assert loaded.typical.warnings == ["roads not on this map: 1, the first on line 3 (7 to 3)"]


def test_uber_by_date_gives_the_mean_time_for_each_hour_of_the_week(load, avenue):
    header = "year,month,day,hour,utc_timestamp,osm_way_id,osm_start_node_id,osm_end_node_id"
    rows = [f"2020,3,{day},8,x,9,1,2,{speed}\n" for day, speed in [(2, 10), (9, 30), (3, 60)]]
    loaded = load(f"{header},speed_kph_mean\n" + "".join(rows), avenue)
    times = loaded.seconds(1, 2, "Mon 08:00", "Tue 08:00", "Wed 08:00")
    assert times == pytest.approx([120, 30, 0], 0.01)
    with pytest.raises(InputError, match="line 2: 2020-2-30 is no date"):
        load(f"{header},speed_kph_mean\n2020,2,30,8,x,9,1,2,10\n", avenue)


def test_roads_that_the_map_lacks_are_counted(load):
    loaded = load(LONG + "1,2,0:00,30\n" + "2,1,0:00,30\n2,1,1:00,30\n8,9,0:00,30\n" * 3)
    assert loaded.typical.warnings == ["roads not on this map: 2, the first on line 3 (2 to 1)"]


GOOD = LONG + "1,2,07:00,30\n" * 8


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "has no rows"),
        (LONG, "has no rows"),
        (LONG + "7,8,07:00,30\n", "line 2: the road 7 to 8 is not on this map, nor is any other"),
        (GOOD + "1,2,25:00,30\n", "line 10: time '25:00' is not a time of day"),
        (GOOD + "1,2,,30\n", "line 10: time is missing"),
        (GOOD + ",2,07:00,30\n", "line 10: the road's id is missing"),
        (GOOD + "1,2,07:00,fast\n", "line 10: speed_kmh 'fast' is not a number"),
        (GOOD + "1,2,07:00,-3\n", "line 10: speed_kmh is -3"),
        (GOOD + "1,2,07:00,30,5\n", "line 10: 5 values, where the table has 4"),
        (GOOD + "1,2,07:00\n", "line 10: 3 values, where the table has 4"),
        (BY_DAY + "1,2,Funday,07:00,30\n", "line 2: day 'Funday' is not a day"),
        (BY_DAY + "1,2,0,07:00,30\n", "line 2: day 0 may mean Sunday or Monday"),
        ("from,to,speed_kmh\n1,2,30\n", "line 1: there is no column time"),
        ("from,to,time\n1,2,07:00\n", "line 1: there is no column speed_kmh or travel_time_s"),
        ("from,too,time,speed_kmh\n1,2,07:00,30\n", "line 1: there is no column to"),
        (row(1, 2, *[30] * 30), "line 1: 32 values a row"),
        (row(1, *[30] * 24), "line 1: a road is named by one id"),
        (row(1, 2, *[30] * 24) * 3 + row(2, 3, *[30] * 20), "line 4: 22 values, where"),
        (row(1, 2, *[30] * 24) + row(2, 3, *[30] * 23, "x"), "line 2: speed_kmh in column 26 'x'"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(load, content, words):
    with pytest.raises(InputError, match=f"typical.csv {words}"):
        load(content)


def test_speeds_need_lengths(load, street):
    network = prepare(replace(street.roads, length_m=None, lat=None, lon=None))
    with pytest.raises(InputError, match="line 1: speeds need road lengths"):
        load(row(1, 2, *[30] * 24), network)
