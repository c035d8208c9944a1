"""Runs each command that has `--json`, on input that brings out its optional keys."""

import json

from tests.compatibility.commands import call, describe_json
from tests.compatibility.district import MAP
from tests.processes import run
from tests.sumo_town import build_network, flow, write_scenario

_TSPLIB = """NAME: three
TYPE: TSP
DIMENSION: 3
EDGE_WEIGHT_TYPE: EUC_2D
NODE_COORD_SECTION
1 0 0
2 3 0
3 3 4
EOF
"""


def _printed(name, program, *arguments, tables=()):
    return describe_json(name, json.loads(call(program, *arguments, "--json")), tables)


def route(folder):
    options = ["--from", 101, "--to", 204, "--steps", "--limit", "distance_m=9000"]
    return _printed("route", "replanner", "route", MAP, *options)


def inspect(folder):
    return _printed("inspect", "replanner", "inspect", MAP, tables=["left_out", "criteria"])


def tour(folder):
    (cities := folder / "three.tsp").write_text(_TSPLIB)
    (stops := folder / "stops.csv").write_text("id,node\na,101\nb,104\nc,204\n")
    return _printed("tour of TSPLIB", "replanner", "tour", cities) | _printed(
        "tour of stops", "replanner", "tour", stops, "--map", MAP
    )


def sumo(folder):
    config = write_scenario(folder / "town", build_network(folder), flow(end_s=20))
    compare = ["--compare", "--share=1", "--seed=1", "--method=replanner", "--out", folder]
    return _printed("sumo", "replanner-sim", "sumo", config) | _printed(
        "sumo --compare", "replanner-sim", "sumo", config, *compare
    )


def bench(folder):
    small = ["--part=fleet", "--vehicles=10", "--incidents=1", "--country-nodes=10000"]
    return _printed("bench", "replanner-sim", "bench", *small, tables=["times"])


def watch(daemon, vehicle):
    """The vehicle must have a route."""
    done = run("watch", vehicle, "--json", "--count=1", "--broker", daemon.url)
    assert done.returncode == 0, done.stderr
    return describe_json("watch", json.loads(done.stdout.splitlines()[-1]))


RUN_ALONE = (route, inspect, tour, sumo, bench)
