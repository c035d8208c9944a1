"""What each heuristic saves A*, and what those that overestimate cost."""

from functools import partial
from typing import NamedTuple

from replanner.search.heuristics import HIERARCHY, NO_HEURISTIC, STRAIGHT_LINE
from replanner_sim.studies.algorithms.best_first import (
    AS_GIVEN,
    DIAGONAL,
    MANHATTAN,
    OVERESTIMATE,
    AStar,
)
from replanner_sim.studies.instance import Instance, by_length, main_part
from replanner_sim.studies.report import Chart, Findings, Row, means, where
from replanner_sim.studies.trial import Trial


class _Contender(NamedTuple):
    kind: int
    shape: int = AS_GIVEN
    stops: bool = True


_CONTENDERS = {
    "Dijkstra, in full": _Contender(NO_HEURISTIC, stops=False),
    "Dijkstra, stopped": _Contender(NO_HEURISTIC),
    "A*, Euclidean": _Contender(STRAIGHT_LINE),
    "A*, diagonal": _Contender(STRAIGHT_LINE, DIAGONAL),
    "A*, Manhattan": _Contender(STRAIGHT_LINE, MANHATTAN),
    "A*, hierarchy": _Contender(HIERARCHY),
}


def run(trial: Trial) -> Findings:
    roads, count = main_part(trial.roads_or_town()), 10 if trial.quick else 200
    instance = Instance(by_length(roads))
    notes = [instance.describe(), f"Means over {count} trips."]
    if roads.lat is None:
        notes.append("With no coordinates, Euclidean, diagonal and Manhattan are left out.")
    if roads.length_m is None:
        grounds = {"weight": instance}
    else:
        grounds = {"length": instance, "travel time": Instance(roads)}
        notes.append("By travel time, a distance is counted at the map's highest speed.")
    samples = [row for item in grounds.items() for row in _measure(trial, *item, count)]
    rows = means(samples, ["cost", "search"], ["ms", "expansions", "excess_percent"])
    charts = [
        Chart(f"By {cost}", where(rows, cost=cost), "search", figure)
        for cost in grounds
        for figure in ("ms", "expansions")
    ]
    return Findings(notes, samples, {"From one node to another": rows}, charts)


def _measure(trial: Trial, cost: str, instance: Instance, count: int) -> list[Row]:
    astar, floor, samples = AStar(instance.size), instance.new_floor(), []
    trips = instance.trips(trial.rng, count)
    astar.search(instance.query(trips[0], HIERARCHY, floor))
    for number, trip in trial.each(f"by {cost}: trip", trips):
        searches = {
            name: partial(astar.search, instance.query(trip, kind, floor), 1.0, shape, stops)
            for name, (kind, shape, stops) in _CONTENDERS.items()
            if kind != STRAIGHT_LINE or instance.has_coordinates
        }
        best_ms = instance.best_ms(trip)
        for name, (answer, ms) in trial.in_turns(searches).items():
            promise = OVERESTIMATE[_CONTENDERS[name].shape]
            samples.append(
                {
                    "cost": cost,
                    "search": name,
                    "sample": number,
                    "ms": ms,
                    "expansions": answer.expansions,
                    "excess_percent": instance.check(name, trip, answer, best_ms, promise),
                }
            )
    return samples
