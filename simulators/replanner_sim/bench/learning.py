"""How true learned times are, by cross-validation over whole trips."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from replanner import InputError, Network, learn_typical, load_traces, load_typical
from replanner.clock.zones import zone_of_places
from replanner.formats.learned.groups import Links
from replanner.learning.drives import Trip
from replanner.learning.validation import Accuracy, promises
from replanner.matching.match_trace import require_coordinates
from replanner_sim.bench.driving import Reference
from replanner_sim.bench.results import Part


def cross_validate(
    network: Network, path: Path, reference: Reference, seed: int, folds: int = 5
) -> Part:
    """A trip is planned on what was learned without the trace that has its id."""
    require_coordinates(network)
    assert network.roads.lat is not None
    assert network.roads.lon is not None
    zone, traces = zone_of_places(network.roads.lat, network.roads.lon), load_traces(path)
    order = np.random.default_rng(seed).permutation(len(traces))
    fold_of = {trace.id: number % folds for trace, number in zip(traces, order, strict=True)}
    if not fold_of.keys() & set(reference.ids):
        words = "give each trip the id of its trace, so that it can be held out"
        raise InputError("bad_table", f"no id in {reference.name} is in {path.name}: {words}")
    links = Links(network)
    taken_s, departs = reference.figures["measured_s"], reference.figures["depart_at"]
    rows = np.flatnonzero(~np.isnan(taken_s + departs))
    trip_fold = np.array([fold_of.get(reference.ids[row], 0) for row in rows])
    trips = [
        Trip((a.lat, a.lon), (b.lat, b.lon), departs[row], taken_s[row], np.nan)
        for row in rows
        for a, b in [reference.ends[row]]
    ]
    before_s, after_s = promises(links, zone, None, trips)["time_s"], np.empty(len(trips))
    with TemporaryDirectory() as folder:
        for fold in range(folds):
            out, held_out = Path(folder) / "learned.json", np.flatnonzero(trip_fold == fold)
            learn_typical(network, [t for t in traces if fold_of[t.id] != fold], out, timezone=zone)
            own = promises(links, zone, load_typical(network, out), [trips[i] for i in held_out])
            after_s[held_out] = own["time_s"]
    has_route = ~np.isnan(before_s + after_s)
    if not has_route.any():
        raise InputError("bad_table", f"no trip in {reference.name} has a route on this map")
    before, after = (Accuracy.of((s / taken_s[rows])[has_route]) for s in (before_s, after_s))
    part = Part(f"Learning from {path.name}, against the trips in {reference.name}")
    part.note("trips", has_route.sum())
    part.note("median error, before", 100 * before.error, "%")
    part.note("median promise, before", before.ratio, "×")
    part.note("median error, learned", 100 * after.error, "%", "at most 21")
    part.note("median promise, learned", after.ratio, "×", "0.9 to 1.1")
    return part
