"""Reading recorded traffic, and replaying it to a real daemon."""

import csv
import gzip
import math
import random

import pytest
import sumolib

from replanner import InputError
from replanner_daemon.client import Client, Place, TrafficUpdate
from replanner_sim.traffic.replay import read_recording
from tests.maps import shortest_ms
from tests.processes import Daemon, run

TIMED = """time,from,to,travel_time_s,speed_kmh,closed
07:30,1,2,12.5,,
07:30,2,3,,0,
07:45:30,1,2,,,true
08:00,1,2,0,,
08:00,2,3,,,
"""
MOMENTS = {
    27000: [
        TrafficUpdate(from_=1, to=2, travel_time_s=12.5),
        TrafficUpdate(from_=2, to=3, speed_kmh=0),
    ],
    27930: [TrafficUpdate(from_=1, to=2, closed=True)],
    28800: [TrafficUpdate(from_=1, to=2, clear=True), TrafficUpdate(from_=2, to=3, clear=True)],
}
EDGE_DATA = """<?xml version="1.0" encoding="UTF-8"?>
<meandata>
  <interval begin="0.00" end="300.00" id="all">
    <edge id="{a}" sampledSeconds="40.00" speed="0.00"/>
    <edge id=":junction_0" sampledSeconds="3.00" speed="4.00"/>
    <edge id="footpath" sampledSeconds="9.00" speed="1.00"/>
  </interval>
  <interval begin="00:05:00" end="00:10:00" id="all">
    <edge id="{a}" sampledSeconds="0.00"/>
    <edge id="{b}" sampledSeconds="80.00" traveltime="9.00" speed="2.50"/>
  </interval>
</meandata>
"""


def read(folder, content):
    path = folder / "recording"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_recording(path)


def replay(daemon, *arguments):
    return run("traffic", *arguments, "--broker", daemon.url, name="replanner-sim")


@pytest.mark.parametrize(
    "content",
    [
        TIMED,
        TIMED.replace("\n", "\r\n").encode("utf-16"),
        gzip.compress(TIMED.upper().encode("utf-8-sig")),
        f"Zählung\n\n{TIMED}".replace(",", ";").replace(".", ",").encode("cp1252"),
        TIMED.replace("\n0", "\n2025-03-31T0"),
        TIMED.replace("\n0", "\n31.03.2025 0"),
        TIMED.replace("07:30", "1743406200")
        .replace("07:45:30", "1743407130")
        .replace("08:00", "1743408000"),
        TIMED.replace("07:30", "7:30 AM"),
        TIMED.replace("07:30", "27000").replace("07:45:30", "27930").replace("08:00", "28800.0"),
    ],
    ids=["plain", "utf-16", "gzip", "spreadsheet", "dates", "dots", "unix", "am", "seconds"],
)
def test_a_timed_csv_reads_the_same_however_it_was_saved(tmp_path, content):
    recording = read(tmp_path, content)
    assert (recording.moments, recording.remarks.total()) == (MOMENTS, 1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_edge_data_is_in_metres_a_second_and_skips_edges_with_no_data(tmp_path, encoding):
    recording = read(tmp_path, EDGE_DATA.format(a="a", b="b").encode(encoding))
    speeds = {t: {u.edge: u.speed_kmh for u in rows} for t, rows in recording.moments.items()}
    assert speeds == {0: {"a": 0, "footpath": 3.6}, 300: {"b": 9}}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("from,to,factor\n1,2,3\n", "no column time"),
        ("time,factor\n0,2\n", "from and to, or edge, or way"),
        ("time,edge,speed\n0,a,2\n", "one of travel_time_s, speed_kmh"),
        ("time,edge,factor\n", "holds no traffic"),
        ("time,edge,factor\n0,a,-2\n", "line 2: factor is -2"),
        ("time,edge,factor\n0,a,2\n5,,2\n", "line 3: it names no road"),
        ("time,edge,factor,speed_kmh\n0,a,2,30\n", "line 2: it has speed_kmh and factor"),
        ("time,edge,factor\n01/02/2024 7:30,a,2\n", "line 2: time '01/02/2024 7:30'"),
        ("time,edge,factor\n45747.3125,a,2\n", "line 2: .* count of days"),
        ("time,edge,closed\n0,a,maybe\n", "line 2: closed is 'maybe'"),
        ("<meandata>\n<interval begin='0'>", "line 2: the XML is broken"),
        ("<a><interval begin='0'>\n<edge id='a' speed='fast'/></interval></a>", "line 2: speed is"),
        ("<a><interval begin='0'><edge id='a'><lane/></edge></interval></a>", "laneData"),
        ("<routes/>", "not SUMO edgeData"),
    ],
)
def test_a_bad_recording_is_refused_with_its_cause(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, content)


async def test_edge_data_is_replayed_on_bologna(tmp_path, data):
    net = data / "sumo" / "bologna-joined" / "joined_buslanes.net.xml"
    edges = [e for e in sumolib.net.readNet(str(net)).getEdges() if e.allows("passenger")]
    a, b = sorted(edges, key=lambda edge: edge.getLength())[-2:]
    (tmp_path / "edges.xml").write_text(EDGE_DATA.format(a=a.getID(), b=b.getID()))
    with Daemon(tmp_path, net) as daemon:
        result = replay(daemon, net, "--replay", tmp_path / "edges.xml", "--pace", 3000)
        assert result.stdout.splitlines() == ["00:00:00  1 update", "00:05:00  1 update"]
        assert (result.returncode, "1 row left out" in result.stderr) == (0, True)
        async with Client(daemon.url) as client:
            for edge, speed in ((a, a.getSpeed()), (b, 2.5)):
                trip = await client.start("v", Place(edge=edge.getID()), Place(edge=edge.getID()))
                assert trip.route.travel_time_s == pytest.approx(edge.getLength() / speed, abs=0.01)


async def test_a_night_in_manhattan_is_replayed_and_a_time_of_0_frees_no_road(tmp_path, data):
    def rows(name):
        with (data / "manhattan" / f"{name}.csv").open() as file:
            return [[int(float(cell)) for cell in row] for row in csv.reader(file)]

    ends = {edge: (tail, head) for edge, tail, head in rows("edges")}
    week = {ends[edge]: times for edge, *times in rows("week")}
    free = {road: min((t for t in times if t), default=60) for road, times in week.items()}
    edges, timed, hours = tmp_path / "edges.csv", tmp_path / "timed.csv", range(5)
    lines = [f"{a},{b},{time_s}\n" for (a, b), time_s in free.items()]
    edges.write_text("".join(["from,to,travel_time_s\n", *lines]))
    lines = [f"{h}:00,{a},{b},{times[h]}\n" for (a, b), times in week.items() for h in hours]
    timed.write_text("".join(["time,from,to,travel_time_s\n", *lines]))

    zeros = [road for road, times in week.items() if times[hours[-1]] == 0]
    assert zeros
    costs = {road: 1000 * (times[hours[-1]] or free[road]) for road, times in week.items()}
    nodes = sorted({node for road in week for node in road})
    pairs = zeros[:10] + [random.Random(seed).sample(nodes, 2) for seed in range(10)]
    points = ("--nodes", data / "manhattan" / "points.csv")
    with Daemon(tmp_path, edges, *points, "--min-gain", 0, "--min-gain-s", 0) as daemon:
        result = replay(daemon, edges, *points, "--replay", timed, "--pace", "inf")
        assert (result.returncode, len(result.stdout.splitlines())) == (0, len(hours))
        assert result.stderr.endswith("rows with a time of 0, taken as no data\n")
        async with Client(daemon.url) as client:
            for a, b in pairs:
                trip = await client.start("v", Place(node=a), Place(node=b))
                await client.sync()
                best_ms = shortest_ms(costs, nodes[-1] + 1, a)[b]
                told_s = (trip.eta or trip.route).travel_time_s
                assert told_s == (None if best_ms == math.inf else best_ms / 1000)
