"""Tours: TSPLIB in a second beside LKH, and a trip with 25 stops beside a plain route."""

import time
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import dijkstra

from replanner import InputError, Network, Node, Planner, Route
from replanner.formats.tsplib import parse_tsplib
from replanner.text import Column, parse_table, read_text
from replanner.tours.guided_local_search import tour_length
from replanner.units import Int64s
from replanner_daemon.commands.tour import search_for
from replanner_sim.bench.in_process import Size
from replanner_sim.bench.results import OURS, Part
from replanner_sim.bench.workload import Workload

STOPS = 25
_PLAIN_A_TRIP = 10
_CHECKED = 2


def stops(workload: Workload, network: Network, size: Size) -> Part:
    """From the request until the planner has settled, at rush hour, each trip alone."""
    part, planner = Part(f"A trip with {STOPS} stops in the best order"), Planner(network)
    planner.traffic("feed", workload.columns(workload.present()))
    planner.settle()
    plain, toured = part.row("plain route"), part.row(f"{STOPS} stops")
    for trip in range(size.incidents + 1):
        for origin, destination in workload.trips(_PLAIN_A_TRIP):
            plain.add(OURS, _timed(planner, [origin, destination])[0])
        places = [origin for origin, _ in workload.trips(STOPS + 2)]
        seconds, route = _timed(planner, places)
        if trip == 0:
            part.note("the first such trip, which sets up its metric", 1000 * seconds, "ms")
        else:
            toured.add(OURS, seconds)
        if trip < _CHECKED:
            _check(workload, places, route)
    ratio = np.median(toured.seconds[OURS]) / np.median(plain.seconds[OURS])
    part.note(f"{STOPS} stops ÷ plain route", ratio, "×", "at most 50")
    return part


def tsplib(folder: Path, seconds: float = 1.0) -> Part:
    """The folder's `optima.csv` names the instances, under `file`, and gives each `optimum`."""
    listing = folder / "optima.csv"
    columns = Column("file"), Column("optimum", numeric=True)
    table = parse_table(read_text(listing), str(listing), columns)
    part = Part(f"TSPLIB: above the optimum after {seconds:g} s")
    instances = [
        (parse_tsplib(read_text(folder / name), name).cost, name, optimum)
        for name, optimum in zip(table.texts("file"), table.numbers("optimum"), strict=True)
    ]
    for cost, name, optimum in sorted(instances, key=lambda instance: len(instance[0])):
        ours = _length(cost, search_for(seconds, cost).tour)
        began = time.perf_counter()
        theirs = _length(cost, _lkh(cost))
        lkh_s = time.perf_counter() - began
        if min(ours, theirs) < optimum:
            raise InputError("bad_table", f"{listing}: {name} has a tour below its optimum")
        part.note(name, 100 * (ours / optimum - 1), "%", _target(cost))
        part.note(f"{name}, one run of LKH, in {lkh_s:.2g} s", 100 * (theirs / optimum - 1), "%")
    return part


def _timed(planner: Planner, places: list[int]) -> tuple[float, Route]:
    origin, *between, destination = (Node(place + 1) for place in places)
    began = time.perf_counter()
    planner.request("v", origin, destination, stops=between, order="best" if between else "given")
    answers = planner.settle()
    seconds = time.perf_counter() - began
    planner.forget("v")
    return seconds, [answer for answer in answers if isinstance(answer, Route)][-1]


def _check(workload: Workload, places: list[int], route: Route) -> None:
    """Every stop is served, and every leg is a shortest path."""
    order = [int(leg.stop) + 1 for leg in route.legs or () if leg.stop is not None]
    visited = [places[i] for i in (0, *order, -1)]
    best_ms = sum(dijkstra(workload.matrix(), indices=[a])[0, b] for a, b in pairwise(visited))
    driven_ms = workload.cost_ms[workload.arcs_along(route.nodes)].sum()
    if sorted(order) != list(range(1, STOPS + 1)) or driven_ms > best_ms * (route.epsilon or 0):
        raise AssertionError("a trip misses a stop, or has a wrong ε")


def _lkh(cost: Int64s) -> Int64s:
    import elkai

    return np.array(elkai.DistanceMatrix(cost.tolist()).solve_tsp(runs=1)[:-1])


def _length(cost: Int64s, tour: Int64s) -> int:
    if sorted(tour.tolist()) != list(range(len(cost))):
        raise AssertionError("a tour does not visit every city once")
    return tour_length(cost, tour)


def _target(cost: Int64s) -> str:
    if len(cost) <= 52:
        return "0"
    if not np.array_equal(cost, cost.T):
        return "at most 2"
    return "at most 1" if len(cost) <= 200 else "at most 3"
