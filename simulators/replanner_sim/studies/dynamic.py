"""When repairing a search pays: AD* and D* Lite beside A* from scratch, as costs change."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from replanner.fleet.searcher import MOST_SPOILED
from replanner.pinning import Pinned
from replanner.search.heuristics import HIERARCHY, STRAIGHT_LINE
from replanner.units import Int32s, Int64s, whole_ms
from replanner_sim.studies.algorithms.adstar import ADStar
from replanner_sim.studies.algorithms.best_first import AStar
from replanner_sim.studies.algorithms.dstar_lite import DStarLite
from replanner_sim.studies.instance import Answer, Instance, Trip, by_length, main_part
from replanner_sim.studies.report import Chart, Findings, Row, means, where
from replanner_sim.studies.trial import Trial

_EPSILONS = (1.0, 2.0)
_SHARES = (2, 20, 50, 70)
_CHANGES = {
    "none": 0,
    **{f"{share}% rise": share for share in _SHARES},
    **{f"{share}% fall": -share for share in _SHARES},
}
_JAM_PLACES = (0, 10, 25, 50, 75, 100)
"""In percent of the route's arcs, from the vehicle."""
_JAM_ARCS, _JAM_FACTOR = 3, 5
_FULL_SIZE_NODES = 50_000
"""A larger map gets fewer trips."""
_NO_ARCS = np.empty(0, np.int64)


class _Race:
    """All contenders under one heuristic, on one trip at a time."""

    def __init__(self, trial: Trial, instance: Instance, kind: int) -> None:
        self._trial, self._instance, self._kind = trial, instance, kind
        self._astar, self._dstar = AStar(instance.size), DStarLite(instance.size)
        self._adstars = {
            (name, epsilon): ADStar(instance, most_spoiled)
            for epsilon in _EPSILONS
            for name, most_spoiled in (("AD*", np.inf), ("AD* or restart", MOST_SPOILED))
        }
        self._floor = instance.new_floor()

    def begin(self, trip: Trip, cost_ms: Int64s) -> Int32s:
        """Everyone's first search, which is not counted. Returns the best path."""
        self._trip = trip
        self._dstar.forget()
        for adstar in self._adstars.values():
            adstar.forget()
        self._instance.set_costs(cost_ms)
        return self._run(_NO_ARCS, refresh=True)[1]

    def change(self, cost_ms: Int64s, refresh: bool) -> list[Row]:
        """With `refresh`, the hierarchy learns the new costs first."""
        changed = self._instance.set_costs(cost_ms)
        return self._run(changed, refresh and len(changed) > 0)[0]

    def _run(self, changed: Int64s, refresh: bool) -> tuple[list[Row], Int32s]:
        instance, trip = self._instance, self._trip
        if refresh := refresh and self._kind == HIERARCHY:
            self._floor = instance.new_floor()
        query, best_ms = instance.query(trip, self._kind, self._floor), instance.best_ms(trip)
        results = self._trial.in_turns(self._contenders(query, changed, refresh))
        rows = [
            {
                "epsilon": epsilon,
                "search": name,
                "ms": ms,
                "expansions": answer.expansions,
                "excess_percent": instance.check(name, trip, answer, best_ms, epsilon),
            }
            for (name, epsilon), (answer, ms) in results.items()
        ]
        return rows, results["A*", 1.0][0].arcs

    def _contenders(
        self, query: Pinned, changed: Int64s, new_heuristic: bool
    ) -> dict[tuple[str, float], Callable[[], Answer]]:
        return {
            **{("A*", e): partial(self._astar.search, query, e) for e in _EPSILONS},
            **{key: partial(adstar.search, query, key[1]) for key, adstar in self._adstars.items()},
            ("D* Lite", 1.0): partial(self._dstar.search, query, changed, new_heuristic),
        }


def run(trial: Trial) -> Findings:
    instance = Instance(by_length(main_part(trial.roads_or_town())))
    count = 2 if trial.quick else max(2, round(10 * min(1, _FULL_SIZE_NODES / instance.size)))
    rounds, jam_count = (3, count) if trial.quick else (15, 10 * count)
    trips = instance.trips(trial.rng, jam_count)
    kinds = {"Euclidean": STRAIGHT_LINE, "hierarchy": HIERARCHY}
    notes = [
        instance.describe(),
        f"Map-wide changes: {count} trips of {rounds} rounds. One jam: {jam_count} trips.",
        "A* has its means for one search after a change. The others have their expansions and",
        "their time as multiples of those, so that a repair pays below 1.",
    ]
    if not instance.has_coordinates:
        del kinds["Euclidean"]
        notes.append("With no coordinates, the Euclidean heuristic is left out.")
    races = {name: _Race(trial, instance, kind) for name, kind in kinds.items()}
    wide = list(_map_wide(trial, instance, races, trips[:count], rounds))
    jams = list(_one_jam(trial, instance, races, trips))
    tables, charts = {}, []
    for name in kinds:
        for title, samples, key in (("map-wide", wide, "change"), ("one jam", jams, "way_percent")):
            rows = _against_astar(where(samples, heuristic=name), key)
            tables[f"{name}, {title}"] = _side_by_side(rows, key)
            charts.append(_chart(f"{name}, {title}, ε = 1", where(rows, epsilon=1.0), key))
    return Findings(notes, wide + jams, tables, charts)


def _map_wide(
    trial: Trial, instance: Instance, races: dict[str, _Race], trips: list[Trip], rounds: int
) -> Iterator[Row]:
    """Costs rise from free flow towards twice that, or fall from there towards free flow.

    Each round, the arcs out of a share of the nodes go up to half of the way that is left.
    """
    rng, graph = trial.rng, instance.graph
    for number, trip in trial.each("map-wide changes: trip", trips):
        for change, percent in _CHANGES.items():
            first, last = (2.0, 1.0) if percent < 0 else (1.0, 2.0)
            factor = np.full(instance.size, first)
            history = [whole_ms(graph.free_ms * first)]
            for _ in range(rounds):
                nodes = rng.choice(
                    instance.size, instance.size * abs(percent) // 100, replace=False
                )
                factor[nodes] += (last - factor[nodes]) * rng.uniform(0, 0.5, len(nodes))
                history.append(whole_ms(graph.free_ms * factor[graph.tail]))
            for heuristic, race in races.items():
                race.begin(trip, history[0])
                for i, cost_ms in enumerate(history[1:], 1):
                    keys = {"heuristic": heuristic, "change": change, "sample": number, "round": i}
                    yield from (keys | row for row in race.change(cost_ms, refresh=True))


def _one_jam(
    trial: Trial, instance: Instance, races: dict[str, _Race], trips: list[Trip]
) -> Iterator[Row]:
    """A jam on the best route. It leaves the hierarchy a lower bound, so that stays as it is."""
    free_ms = instance.graph.free_ms
    for number, trip in trial.each("one jam: trip", trips):
        for heuristic, race in races.items():
            for way in _JAM_PLACES:
                route = race.begin(trip, free_ms)
                first = max(len(route) - _JAM_ARCS, 0) * way // 100
                cost_ms = free_ms.copy()
                cost_ms[route[first : first + _JAM_ARCS]] *= _JAM_FACTOR
                keys = {"heuristic": heuristic, "change": "jam", "way_percent": way}
                for row in race.change(cost_ms, refresh=False):
                    yield keys | {"sample": number} | row


def _against_astar(samples: list[Row], key: str) -> list[Row]:
    rows = means(samples, ["epsilon", key, "search"], ["expansions", "ms"])
    for row in rows:
        [astar] = where(rows, search="A*", epsilon=row["epsilon"], **{key: row[key]})
        row["expansions_over_A*"] = row["expansions"] / astar["expansions"]
        row["time_over_A*"] = row["ms"] / astar["ms"]
    return rows


def _side_by_side(rows: list[Row], key: str) -> list[Row]:
    lines: dict[tuple[float, object], Row] = {}
    for row in sorted(rows, key=lambda row: row["epsilon"]):
        line = lines.setdefault((row["epsilon"], row[key]), {k: row[k] for k in ("epsilon", key)})
        if row["search"] == "A*":
            line |= {"A* expansions": row["expansions"], "A* ms": row["ms"]}
        else:
            line[row["search"]] = f"{row['expansions_over_A*']:.2f}, {row['time_over_A*']:.2f}"
    return list(lines.values())


def _chart(title: str, rows: list[Row], key: str) -> Chart:
    if key == "change":
        key = "share that falls (−) or rises (+), %"
        rows = [row | {key: _CHANGES[row["change"]]} for row in rows]
    rows = sorted(rows, key=lambda row: row[key])
    return Chart(title, rows, key, "time_over_A*", "search")
