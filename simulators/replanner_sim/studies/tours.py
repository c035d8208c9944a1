"""Six constructions of a tour, each with and without 2-opt, and guided local search."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist

from replanner.errors import MapError
from replanner.tours.constructions import CONSTRUCTIONS, nearest_neighbour
from replanner.tours.guided_local_search import GuidedLocalSearch
from replanner.tours.local_search import TWO_OPT, improve
from replanner.units import Floats, Int64s
from replanner_sim.studies.instance import Instance, by_length, main_part
from replanner_sim.studies.report import Chart, Findings, Row, means, where
from replanner_sim.studies.tour_oracle import shortest_tour, spanning_tree
from replanner_sim.studies.trial import Trial, require, timed


class _Size(NamedTuple):
    fewest: int
    most: int
    instances: int


_SIZES = (_Size(30, 50, 50), _Size(250, 500, 15), _Size(1000, 1200, 5))
_QUICK_SIZES = (_Size(15, 20, 2), _Size(80, 100, 1))
_MOST_SOLVED = 50
_SIDE = 1_000_000
_CITIES_A_CLUSTER, _FEWEST_CLUSTERS = 50, 4
_WORK_A_CITY = 500_000
_GUIDED = "guided local search"
_OVER_GUIDED = "over_guided_percent"
_WITHIN_TWO_TREES = ("nearest insertion", "cheapest insertion", "quick insertion")
"""Rosenkrantz, Stearns and Lewis bound these by twice the minimum spanning tree."""
_FIGURES = [
    "over_best_percent",
    "wins_percent",
    _OVER_GUIDED,
    "over_optimum_percent",
    "ms",
]


def run(trial: Trial) -> Findings:
    rng, sizes = trial.rng, list(_QUICK_SIZES if trial.quick else _SIZES)
    layouts: dict[str, Callable[[int], Int64s]]
    if trial.roads is None:
        layouts = {"uniform": partial(_uniform, rng), "clustered": partial(_clustered, rng)}
    else:
        instance = Instance(by_length(main_part(trial.roads)))
        if instance.size < sizes[0].most:
            raise MapError(f"the tours study needs {sizes[0].most} nodes that can reach each other")
        sizes = [size for size in sizes if size.most <= instance.size]
        layouts = {"on the map": partial(_on_roads, rng, instance)}
    for contender in _contenders(_uniform(np.random.default_rng(0), 20)).values():
        contender()

    samples, leaders, tables = [], [], {}
    for layout, draw in layouts.items():
        for fewest, most, instances in sizes:
            cities, rows = f"{fewest} to {most}", []
            counts = rng.integers(fewest, most + 1, instances).tolist()
            for number, count in trial.each(f"{layout}, {cities} cities: instance", counts):
                keys = {"layout": layout, "cities": cities, "sample": number, "count": count}
                solved = [keys | row for row in _solve(trial, _from_closest_pair(draw(count)))]
                leader = min(where(solved, **{"2-opt": "yes"}), key=lambda row: row["length"])
                leaders.append(leader | {"shorter_percent": 100 * (leader[_OVER_GUIDED] < 0)})
                rows += solved
            title = f"{layout}, {instances} instances of {cities} cities"
            tables[title] = means(rows, ["2-opt", "method"], _FIGURES)
            samples += rows
    tables["The best of the six with 2-opt, against guided local search"] = means(
        leaders, ["layout", "cities"], [_OVER_GUIDED, "shorter_percent"]
    )
    notes = [
        "Best and wins are among the six constructions, without 2-opt or with it. Ties all win.",
        f"The optimum is known up to {_MOST_SOLVED} cities.",
    ]
    charts = [
        Chart(
            f"{layout}, 2-opt: {improved}",
            means(
                where(samples, layout=layout, **{"2-opt": improved}), ["method", "cities"], _FIGURES
            ),
            "cities",
            _OVER_GUIDED,
            "method",
        )
        for layout in layouts
        for improved in ("no", "yes")
    ]
    return Findings(notes, samples, tables, charts)


def _solve(trial: Trial, cost: Int64s) -> list[Row]:
    tree = spanning_tree(cost)
    optimum = shortest_tour(cost) if len(cost) <= _MOST_SOLVED else None
    rows: list[Row] = []
    for method, (stages, _) in trial.in_turns(_contenders(cost)).items():
        most = 2 * tree if method in _WITHIN_TWO_TREES else np.inf
        for improved, (tour, ms) in stages.items():
            require(sorted(tour) == list(range(len(cost))), method, "it misses or repeats a city")
            length = int(cost[tour, np.roll(tour, 1)].sum())
            require((optimum or tree) <= length <= most, method, "its length is out of bounds")
            most = length
            rows.append({"2-opt": improved, "method": method, "length": length, "ms": ms})
    [guided] = where(rows, method=_GUIDED)
    for row in rows:
        row[_OVER_GUIDED] = 100 * (row["length"] / guided["length"] - 1)
        if optimum:
            row["over_optimum_percent"] = 100 * (row["length"] / optimum - 1)
        if row is not guided:
            best = min(rival["length"] for rival in where(rows, **{"2-opt": row["2-opt"]}))
            row["over_best_percent"] = 100 * (row["length"] / best - 1)
            row["wins_percent"] = 100 * (row["length"] == best)
    return sorted(rows, key=lambda row: (row is guided, row["2-opt"]))


def _contenders(cost: Int64s) -> dict[str, Callable[[], dict[str, tuple[Int64s, float]]]]:
    """Each gives its tours with the time up to then, by whether 2-opt has been applied."""

    def build(construct: Callable[[Int64s], Int64s]) -> dict[str, tuple[Int64s, float]]:
        tour, ms = timed(partial(construct, cost))
        better, more_ms = timed(partial(improve, cost, tour, TWO_OPT))
        return {"no": (tour, ms), "yes": (better, ms + more_ms)}

    def guide() -> Int64s:
        search = GuidedLocalSearch(cost, nearest_neighbour(cost))
        search.run(_WORK_A_CITY * len(cost))
        return search.tour

    built = {name.replace("_", " "): partial(build, way) for name, way in CONSTRUCTIONS.items()}
    return {**built, _GUIDED: lambda: {"": timed(guide)}}


def _uniform(rng: np.random.Generator, count: int) -> Int64s:
    return _distances(rng.uniform(0, _SIDE, (count, 2)))


def _clustered(rng: np.random.Generator, count: int) -> Int64s:
    """Normally distributed around uniform centres, which are some ten deviations apart."""
    clusters = max(_FEWEST_CLUSTERS, count // _CITIES_A_CLUSTER)
    centres = rng.uniform(0, _SIDE, (clusters, 2))
    return _distances(rng.normal(rng.choice(centres, count), _SIDE / np.sqrt(clusters) / 10))


def _distances(points: Floats) -> Int64s:
    """Rounding up keeps the triangle inequality."""
    cost: Int64s = np.ceil(cdist(points, points)).astype(np.int64)
    return cost


def _on_roads(rng: np.random.Generator, instance: Instance, count: int) -> Int64s:
    """Between random nodes, there and back, which is symmetric."""
    nodes, matrix = rng.choice(instance.size, count, replace=False), instance.matrix()
    there = np.array([dijkstra(matrix, indices=node)[nodes] for node in nodes], np.int64)
    return there + there.T


def _from_closest_pair(cost: Int64s) -> Int64s:
    """Constructions begin at city 0, and the published ones at one of the two closest cities."""
    first = int(np.where(cost > 0, cost, cost.max()).min(axis=1).argmin())
    return np.roll(cost, -first, axis=(0, 1))
