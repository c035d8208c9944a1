"""Learning from traces, against a town whose true times are known."""

import json

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

from replanner import InputError, Trace, learn_typical, load_map, load_traces, load_typical
from replanner.formats.learned import model
from replanner.formats.traces.streaming import stream_fixes
from replanner.learning import spool
from replanner.text import decoding, streaming
from replanner_sim.bench.driving import read_dated_trips
from replanner_sim.bench.learning import cross_validate
from tests.engine.learning.town import (
    BLOCK_S,
    HOUR,
    MONDAY,
    ROWS,
    SLOW,
    drive,
    fleet,
    load_town,
    promised_s,
    trace,
    typical_s,
    write_town,
)

NOON, PLAIN = MONDAY + 13.5 * HOUR, (ROWS[0][2], ROWS[0][3])


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return load_town(tmp_path_factory.mktemp("town"))


@pytest.fixture(scope="module")
def learned(town, tmp_path_factory):
    path = tmp_path_factory.mktemp("learned") / "times.json"
    return path, learn_typical(town, fleet(np.random.default_rng(1)), path, timezone="UTC")


def times_from(town, traces, folder):
    learn_typical(town, traces, folder / "times.json.gz", timezone="UTC")
    return load_typical(town, folder / "times.json.gz")


def test_hours_and_roads_are_learned_and_the_unseen_get_what_is_usual(town, learned):
    path, report = learned
    typical, undriven = load_typical(town, path), (ROWS[-1][2], ROWS[-1][3])
    assert typical.warnings == []
    for road, hour, expected in [
        (PLAIN, 13.5, 1),
        (PLAIN, 8.5, 1.5),
        (SLOW, 13.5, 3),
        (SLOW, 8.5, 4.5),
        (SLOW[::-1], 13.5, 1),
        (undriven, 8.5, 1.5),
        (undriven, 48 + 8.5, 1.5),
        (undriven, 3.5, 1),
        (undriven, 19.5, 1.17),
    ]:
        found_s = typical_s(town, typical, road, MONDAY + hour * HOUR)
        assert found_s == approx(expected * BLOCK_S, rel=0.15), (road, hour)
    assert promised_s(town, typical, ROWS[0][0], ROWS[0][5], NOON) == approx(5 * BLOCK_S, rel=0.05)
    assert report.trips > 100
    assert report.after.error < 0.05 < report.before.error


def test_noise_is_not_taken_for_a_difference_between_roads(town, tmp_path):
    rng = np.random.default_rng(2)

    def by_chance(road, moment):
        return BLOCK_S * rng.uniform(0.6, 2.4)

    traces = [trace(row, NOON + n, rng, seconds=by_chance) for row in ROWS for n in range(3)]
    typical = times_from(town, traces, tmp_path)
    found_s = [typical_s(town, typical, row[x : x + 2], NOON) for row in ROWS for x in range(5)]
    assert np.mean(found_s) == approx(1.5 * BLOCK_S, rel=0.1)
    assert np.std(found_s) < 0.1 * np.mean(found_s)  # That of the roads' own means is 0.2.


@pytest.mark.parametrize(("halt_s", "more_s"), [(40, 40), (110, 0), (900, 0)])
def test_a_wait_counts_and_a_delivery_does_not(town, tmp_path, halt_s, more_s):
    rng = np.random.default_rng(3)
    traces = [trace(row, NOON, rng) for row in (ROWS[1], ROWS[3]) * 10]
    traces += [trace(ROWS[0], NOON, rng, halts={PLAIN[1]: halt_s}) for _ in range(12)]
    found_s = typical_s(town, times_from(town, traces, tmp_path), PLAIN, NOON)
    assert found_s == approx(BLOCK_S + more_s, rel=0.15)


def test_gaps_and_faulty_trackers_teach_nothing(town, tmp_path):
    rng = np.random.default_rng(4)
    traces = [trace(ROWS[0], NOON, rng) for _ in range(6)]
    for _ in range(3):
        times, lat, lon = drive(ROWS[0], NOON, rng)
        later, frozen = np.arange(len(times)) > 14, np.full(40, 14)
        traces += [
            Trace(lat, lon, times + 600 * later),
            Trace(lat, lon, NOON + (times - NOON) * 12),
            Trace(lat, lon, NOON + (times - NOON) / 12),
            Trace(lat[frozen], lon[frozen], NOON + 5 * np.arange(40)),
            Trace(rng.permutation(lat) + 0.5, lon, times),
        ]
    typical = times_from(town, traces, tmp_path)
    assert promised_s(town, typical, ROWS[0][0], ROWS[0][5], NOON) == approx(5 * BLOCK_S, rel=0.08)


def test_a_week_of_vehicles_in_order_of_time_is_read_in_pieces(town, tmp_path, monkeypatch):
    rng, rows = np.random.default_rng(5), []
    for day, van in np.ndindex(7, 3):
        for hour, way in (9, 1), (13, -1):
            times, *places = drive(ROWS[van][::way], MONDAY + (24 * day + hour) * HOUR, rng)
            parked = np.append(np.arange(len(times)), np.full(20, len(times) - 1))
            times = np.append(times, times[-1] + 30 * np.arange(1, 21))
            rows += zip(
                [f"van {van}"] * len(times), times, *(p[parked] for p in places), strict=True
            )
    rows.sort(key=lambda row: row[1])
    path = tmp_path / "fixes.csv"
    path.write_text("id,time,lat,lon\n" + "".join("{},{},{},{}\n".format(*row) for row in rows))
    whole = learn_typical(town, path, tmp_path / "whole.json", timezone="UTC")
    monkeypatch.setattr(spool, "_BUFFERED", 100)
    monkeypatch.setattr(streaming, "_HEAD_BYTES", 500)
    monkeypatch.setattr(streaming, "_BLOCK_BYTES", 3000)
    assert learn_typical(town, path, tmp_path / "pieces.json", timezone="UTC") == whole
    assert whole.fixes == len(rows) == sum(map(len, load_traces(path)))
    typical = load_typical(town, tmp_path / "pieces.json")
    assert typical_s(town, typical, PLAIN, NOON) == approx(BLOCK_S, rel=0.12)

    with path.open("a") as file:
        file.write("van 1,5,north,8\n")
    with pytest.raises(InputError, match=f"line {len(rows) + 2}: lat 'north'"):
        learn_typical(town, path, tmp_path / "pieces.json", timezone="UTC")


def test_gpx_in_pieces_gives_the_tracks_that_it_gives_whole(tmp_path, monkeypatch):
    point = '<trkpt lat="47.{0}" lon="8"><time>{0}</time></trkpt>'
    tracks = (
        "".join(map(point.format, range(n, n + count))) for n, count in [(1, 9), (20, 1), (30, 7)]
    )
    text = "\n<gpx>" + "".join(f"<trk><name>é</name><trkseg>{own}</trkseg></trk>" for own in tracks)
    (path := tmp_path / "t.gpx").write_text(text + "</gpx>", "cp1252")
    whole, found = [trace.time.tolist() for trace in load_traces(path)], {}
    monkeypatch.setattr(decoding, "_CHUNK_BYTES", 37)
    for ids, columns in stream_fixes(path):
        for name, time in zip(ids, columns["time"], strict=True):
            found.setdefault(name, []).append(time)
    assert list(found.values()) == whole


def test_the_file_fits_a_new_extract_and_warns_of_another_driving_model(town, learned, tmp_path):
    remapped, before = load_town(tmp_path, remapped=True), load_typical(town, learned[0])
    after = load_typical(remapped, learned[0])
    for road in PLAIN, SLOW:
        expected_s = typical_s(town, before, road, NOON)
        assert typical_s(remapped, after, road, NOON) == approx(expected_s, rel=0.06)
    (warning,) = load_typical(load_map(write_town(tmp_path / "t.osm")), learned[0]).warnings
    assert "--driving" in warning


def test_profiles_stay_within_their_budget(town, learned, monkeypatch):
    exact = load_typical(town, learned[0])
    monkeypatch.setattr(model, "BUDGET_BYTES", exact.factors.nbytes // 2)
    coarse = load_typical(town, learned[0])
    assert coarse.factors.nbytes < exact.factors.nbytes * 0.7
    assert typical_s(town, coarse, SLOW, NOON) == approx(3 * BLOCK_S, rel=0.3)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda file: file.update(replanner_learned_times=2), "upgrade"),
        (lambda file: file["hours"][0].pop(), r"hours\[0\]"),
        (lambda file: file["road_factors"].append(-1), "road_factors"),
        (lambda file: file["roads"]["nodes"].pop(), "do not fit"),
        (lambda file: file["roads"].update(nodes=[7] * len(file["roads"]["nodes"])), "none of its"),
        (lambda file: file.pop("replanner_learned_times"), "or give a table"),
    ],
)
def test_a_bad_file_is_refused(town, learned, tmp_path, change, words):
    change(file := json.loads(learned[0].read_text()))
    (tmp_path / "bad.json").write_text(json.dumps(file, indent=1))
    with pytest.raises(InputError, match=words):
        load_typical(town, tmp_path / "bad.json")


@pytest.mark.parametrize(
    ("traces", "words"),
    [([Trace([47], [8])], "needs both"), ([Trace([8, 8.001], [47, 47], [0, 9])], "swapped")],
)
def test_traces_that_teach_nothing_are_refused(town, tmp_path, traces, words):
    with pytest.raises(InputError, match=words):
        learn_typical(town, traces, tmp_path / "times.json", timezone="UTC")
    assert not list(tmp_path.iterdir())


def test_on_porto(data):
    network, trips = load_map(data / "porto/porto.osm.pbf"), data / "porto/trips.csv"
    part = cross_validate(network, data / "porto/traces.csv", read_dated_trips(trips), 1, folds=2)
    figures = {figure.name: figure.value for figure in part.figures}
    assert figures["median error, learned"] <= 21
    assert 0.9 <= figures["median promise, learned"] <= 1.1
