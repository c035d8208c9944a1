"""How soon ARA* has a good path, and what it pays in all for the best one, beside A*."""

import math
from functools import partial

from replanner.pinning import Pinned
from replanner.search.heuristics import HIERARCHY, STRAIGHT_LINE
from replanner.units import whole_ms
from replanner_sim.studies.algorithms.adstar import ADStar
from replanner_sim.studies.algorithms.best_first import AStar
from replanner_sim.studies.instance import Answer, Instance, Trip, by_length, main_part
from replanner_sim.studies.report import Chart, Findings, Row, means, where
from replanner_sim.studies.trial import Trial, timed

_EPSILONS = (4.0, 3.5, 3.0, 2.5, 2.0, 1.5, 1.0)
_FIGURES = ["expansions", "total_expansions", "total_ms", "excess_percent", "proven_epsilon"]


def run(trial: Trial) -> Findings:
    instance = Instance(by_length(main_part(trial.roads_or_town())))
    trips = instance.trips(trial.rng, 10 if trial.quick else 200)
    floor, free_ms = instance.new_floor(), instance.graph.free_ms
    notes = [
        instance.describe(),
        f"Means over {len(trips)} trips. Totals run from the first pass.",
        "The stale hierarchy knows those costs, while each arc really costs 1 to 2 times as much.",
    ]
    rush_ms = whole_ms(free_ms * trial.rng.uniform(1, 2, len(free_ms)))
    settings = {"Euclidean": (STRAIGHT_LINE, free_ms), "stale hierarchy": (HIERARCHY, rush_ms)}
    if not instance.has_coordinates:
        del settings["Euclidean"]
        notes.append("With no coordinates, the Euclidean heuristic is left out.")
    arastar, astar, samples = ADStar(instance), AStar(instance.size), []
    for searcher in (arastar, astar):
        searcher.search(instance.query(trips[0], HIERARCHY, floor), 1.0)
    for heuristic, (kind, cost_ms) in settings.items():
        instance.set_costs(cost_ms)
        for number, trip in trial.each(f"{heuristic}: trip", trips):
            rows = _passes(trial, instance, trip, instance.query(trip, kind, floor), arastar, astar)
            samples += [{"heuristic": heuristic, "sample": number, **row} for row in rows]
    tables = {
        name: means(where(samples, heuristic=name), ["search", "epsilon"], _FIGURES)
        for name in settings
    }
    charts = [
        Chart(f"{name}: ε from 4 to 1", rows, "total_ms", "excess_percent", "search")
        for name, rows in tables.items()
    ]
    return Findings(notes, samples, tables, charts)


def _passes(
    trial: Trial, instance: Instance, trip: Trip, query: Pinned, arastar: ADStar, astar: AStar
) -> list[Row]:
    arastar.forget()
    best_ms, rows = instance.best_ms(trip), []

    def passes(searcher: ADStar | AStar, *epsilons: float) -> dict[float, tuple[Answer, float]]:
        return {e: timed(partial(searcher.search, query, e)) for e in epsilons}

    contenders = {"ARA*": partial(passes, arastar, *_EPSILONS), "A*": partial(passes, astar, 1.0)}
    for name, (results, _) in trial.in_turns(contenders).items():
        total_expansions, total_ms, excess = 0, 0.0, math.inf
        for epsilon, (answer, ms) in results.items():
            total_expansions, total_ms = total_expansions + answer.expansions, total_ms + ms
            excess = min(excess, instance.check(name, trip, answer, best_ms, epsilon))
            row = {
                "search": name,
                "epsilon": epsilon,
                "expansions": answer.expansions,
                "total_expansions": total_expansions,
                "ms": ms,
                "total_ms": total_ms,
                "excess_percent": excess,
            }
            if answer.bound_ms:
                row["proven_epsilon"] = (1 + excess / 100) * best_ms / answer.bound_ms
            rows.append(row)
    return rows
