"""Which queue makes Dijkstra's algorithm fastest, from one node to all."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse.csgraph import dijkstra

from replanner.search.queue import blank_queue
from replanner.units import Int64s
from replanner_sim.studies.algorithms import queues
from replanner_sim.studies.instance import Instance, by_length, main_part
from replanner_sim.studies.report import Chart, Findings, means, where
from replanner_sim.studies.trial import Trial, require

_SCAN_STEPS, _QUICK_SCAN_STEPS = 4e10, 1e9
"""The linear scan takes n² / 2 steps a source, and runs from as many sources as fit in these."""


def run(trial: Trial) -> Findings:
    instance = Instance(by_length(main_part(trial.roads_or_town())))
    arcs, matrix = queues.by_tail(instance.graph), instance.matrix()
    sources = [trip.origin for trip in instance.trips(trial.rng, 3 if trial.quick else 30)]
    steps = _QUICK_SCAN_STEPS if trial.quick else _SCAN_STEPS
    scans = min(len(sources), int(2 * steps / instance.size**2))
    binary, fibonacci = blank_queue(instance.size), queues.blank_fibonacci(instance.size)
    heaps: dict[str, Callable[[int], Int64s]] = {
        "binary heap": lambda source: queues.with_binary_heap(arcs, source, binary),
        "Fibonacci heap": lambda source: queues.with_fibonacci_heap(arcs, source, fibonacci),
    }
    everyone: dict[str, Callable[[int], Int64s]] = {
        "linear scan": partial(queues.with_linear_scan, arcs),
        **heaps,
    }
    queues.with_linear_scan(arcs._replace(first_out=np.zeros(2, np.uint32)), 0)
    for search in heaps.values():
        search(0)

    samples = []
    for number, source in trial.each("source", sources):
        searches = everyone if number <= scans else heaps
        best = dijkstra(matrix, indices=[source])[0]
        results = trial.in_turns({name: partial(s, source) for name, s in searches.items()})
        for name, (distances, ms) in results.items():
            require(np.array_equal(distances, best), name, "its distances are not SciPy's")
            samples.append({"queue": name, "sample": number, "ms": ms})

    rows = means(samples, ["queue"], ["ms"])
    for row in rows:
        row["times_the_binary_heap"] = row["ms"] / where(rows, queue="binary heap")[0]["ms"]
    notes = [
        instance.describe(),
        f"Means over {len(sources)} sources; the linear scan ran from {scans} of them.",
    ]
    title = "From one node to all"
    return Findings(notes, samples, {title: rows}, [Chart(title, rows, "queue", "ms", log=True)])
