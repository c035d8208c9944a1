"""The two guides, followed command by command as their pages give them.

Travel times may change from release to release, so figures are compared by their form, and by the
conclusions that the pages draw from them.
"""

import csv
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polyline

from tests.needs import missing
from tests.processes import PATIENCE_S, START_S, Client, Daemon, Process, command, program

DOCS = Path(__file__).parents[1] / "docs"


class Step(NamedTuple):
    commands: str
    shown: str
    """The output that the page shows for them, if any."""


def steps_of(page):
    blocks = r"(?s)```sh\n(.*?)```\n(?:\n```(?:text|json)\n(.*?)```)?"
    return [Step(*found) for found in re.findall(blocks, (DOCS / page).read_text())]


def form_of(text):
    """The words of each line, without its measured figures. A route's number and a share stay."""
    return [
        re.sub(r"(?<![#\w])\d[\d.:]*(?![\d%s])", "N", line).split() for line in text.splitlines()
    ]


def distance_m(route, place):
    """From a place to the nearest point of a route's polyline."""
    metres_a_degree = 111_200 * np.array([1, np.cos(np.radians(place["lat"]))])
    points = np.array(polyline.decode(route["polyline"])) - (place["lat"], place["lon"])
    points *= metres_a_degree
    starts, steps = points[:-1], np.diff(points, axis=0)
    shares = -(starts * steps).sum(axis=1) / np.maximum((steps**2).sum(axis=1), 1e-9)
    return np.linalg.norm(starts + shares.clip(0, 1)[:, None] * steps, axis=1).min()


class Watch(Process):
    def __init__(self, folder, line, daemon):
        super().__init__(folder, "watch")
        name, *arguments = shlex.split(line)
        self.arguments = [command(name), *arguments, "--broker", daemon.url]

    def start(self):
        self.launch(self.arguments)
        self.wait_for(lambda: "online" in self.log(), "the daemon's status")

    def lines(self, count):
        """Those after the daemon's status, once there are so many."""
        self.wait_for(lambda: self.log().count("\n") > count, f"line {count} about the van")
        return self.log().partition("\n")[2]


def test_connecting_a_fleet_goes_as_the_guide_shows(data, tmp_path):
    download, serve, watching, *steps = steps_of("connect-a-fleet.md")
    request, subscribe, on_route, closure, wrong_turn, arrival = steps
    name, verb, map_name, *options = shlex.split(serve.commands)
    assert (name, verb) == ("replanner", "serve")
    assert f" -o {map_name} " in download.commands
    shutil.copy(data / "osm" / "monaco.osm.pbf", tmp_path / map_name)

    with (
        Daemon(tmp_path, tmp_path / map_name, *options) as daemon,
        Client(daemon.port) as client,
        Watch(tmp_path, watching.commands, daemon) as watch,
    ):
        shown = []

        def run(step):
            name, *arguments = shlex.split(step.commands)
            local = ["-h", "127.0.0.1", "-p", str(daemon.port)]
            return subprocess.check_output([program(name), *local, *arguments], timeout=PATIENCE_S)

        def publish(step):
            """Returns what was sent, and the van's route once the daemon has dealt with it."""
            received = daemon.metric("replanner_messages_total")
            run(step)
            daemon.wait_for(
                lambda: daemon.metric("replanner_messages_total") > received, "the message"
            )
            client.sync()
            shown.extend(form_of(step.shown))
            assert form_of(watch.lines(len(shown))) == shown
            return json.loads(shlex.split(step.commands)[-1]), client.last("vehicles/van-7/route")

        assert "<html" in daemon.get("/")
        trip, first = publish(request)
        assert distance_m(first, trip["origin"]) < 15
        assert distance_m(first, trip["destination"]) < 15

        retained, example = json.loads(run(subscribe)), json.loads(subscribe.shown)
        assert retained == first
        assert list(retained) == list(example)
        for field in ("request_id", "revision", "status", "reason", "epsilon", "traffic"):
            assert retained[field] == example[field]

        fix, route = publish(on_route)
        assert route == first

        traffic, detour = publish(closure)
        closed = traffic["updates"][0]["near"]
        assert distance_m(first, closed) < 5 < distance_m(detour, closed)
        assert distance_m(detour, fix) < 15 < distance_m(detour, trip["origin"])

        fix, route = publish(wrong_turn)
        assert distance_m(route, fix) < 15 < distance_m(detour, fix)
        assert distance_m(route, closed) > 5

        _, last = publish(arrival)
        assert (last["status"], last["request_id"]) == ("arrived", trip["request_id"])

        _, repeated = publish(request._replace(shown=""))
        assert repeated == last
        assert [m for m in client.messages if m.topic.endswith(("error", "errors"))] == []


def test_a_traffic_study_goes_as_the_guide_shows(tmp_path):
    if find_spec("libsumo") is None:
        missing("SUMO is not installed: pip install '.[sumo]'")
    install, build, once, compare, resume = steps_of("run-a-traffic-study.md")
    assert install.commands == "pip install '.[sumo]'\n"
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])

    def run(step):
        done = subprocess.run(
            ["sh", "-ec", step.commands],
            cwd=tmp_path,
            env=os.environ | {"PATH": path},
            capture_output=True,
            text=True,
            timeout=START_S,
        )
        assert done.returncode == 0, done.stderr
        if step.shown:
            assert form_of(done.stdout) == form_of(step.shown)
        return done.stdout

    def rows(name):
        return list(csv.DictReader((tmp_path / "results" / name).read_text().splitlines()))

    run(build)
    assert run(once).partition(")")[0] == once.shown.partition(")")[0]

    run(compare)
    runs = rows("runs.csv")
    assert [row["vehicles"] for row in runs] == ["199"] * 9
    none, device, planner = (float(row["mean_trip_s"]) for row in rows("summary.csv"))
    spread = max(float(row["mean_trip_s_sd"]) for row in rows("summary.csv"))
    assert abs(device - planner) < spread < none - max(device, planner)
    assert "<svg" in (tmp_path / "results" / "comparison.svg").read_text()

    run(resume)
    assert rows("runs.csv")[:9] == runs
    assert [row["share"] for row in rows("runs.csv")[9:]] == ["0.3"] * 3
