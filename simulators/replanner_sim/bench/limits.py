"""The fastest route under a binding limit on distance, beside cspy on a small enough map.

The limit lies halfway between the shortest distance and that of the fastest route. A map with no
lengths has its free-flow times stand in for them.
"""

from dataclasses import replace
from importlib.util import find_spec
from time import perf_counter

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from replanner import Network, Node, Planner, Route, Settings
from replanner.roads.network import prepare
from replanner.units import Floats
from replanner_sim.bench.in_process import Size
from replanner_sim.bench.results import OURS, Part, Row
from replanner_sim.bench.workload import Workload

_CSPY_MOST_NODES = 50_000
_CSPY = {"cspy": False, "cspy, pruned for it": True}
"""The second gets, at no charge, only the arcs that some path within the limit can use."""
_CSPY_TRIPS = 15
_CSPY_MOST_S = 20.0


def limits(lengths_m: Floats | None, workload: Workload, network: Network, size: Size) -> Part:
    part = Part("A binding limit on distance")
    length_m = np.maximum(
        np.rint(workload.free_ms if lengths_m is None else lengths_m[workload.segments]), 1
    )
    network = prepare(replace(workload.roads(), length_m=length_m.astype(np.float64)))
    usual, exact = (
        Planner(network, s)
        for s in (Settings(), Settings(min_gain=0, min_gain_s=0, max_labels=5_000_000))
    )
    for planner in (usual, exact):
        planner.traffic("bench", workload.columns(workload.present()))
        planner.request("v", Node(1), Node(2), limits={"distance_m": 0})  # Builds its floor.
        planner.settle()
    with_cspy = workload.node_count <= _CSPY_MOST_NODES and find_spec("cspy") is not None
    epsilons, finals, exact_count, against_cspy = [], [], 0, list[Row]()
    for origin, destination in workload.trips(size.incidents):
        ends = Node(origin + 1), Node(destination + 1)
        plain_s, _, (fastest, *_) = _ask(usual, ends, None)
        shortest_m = _metres(workload, length_m, origin)[destination]
        if fastest.distance_m is None or fastest.distance_m < shortest_m + 2:
            continue
        limit_m = (shortest_m + fastest.distance_m) // 2
        first_s, settled_s, found = _ask(usual, ends, limit_m)
        _, exact_s, best = _ask(exact, ends, limit_m)
        best_s = best[-1].travel_time_s or 0
        for route in found:
            too_long = length_m[workload.arcs_along(route.nodes)].sum() > limit_m
            if too_long or (route.travel_time_s or 0) > (route.epsilon or 0) * best_s + 1e-6:
                raise AssertionError("a route breaks its limit or its ε")
        part.row("a plain route").add(OURS, plain_s)
        part.row("first feasible route").add(OURS, first_s)
        part.row("settled, default thresholds").add(OURS, settled_s)
        part.row("exact, or out of 5 million labels").add(OURS, exact_s)
        epsilons.append(found[0].epsilon or 0)
        finals.append(found[-1].epsilon or 0)
        exact_count += best[-1].epsilon == 1
        if with_cspy and len(against_cspy) < _CSPY_TRIPS:
            row = part.row("exact, on the trips given to cspy")
            row.add(OURS, exact_s)
            for name, pruned in _CSPY.items():
                cspy_s, cspy_ms = _cspy(workload, length_m, (origin, destination), limit_m, pruned)
                if (
                    cspy_ms is not None
                    and best[-1].epsilon == 1
                    and cspy_ms != round(1000 * best_s)
                ):
                    raise AssertionError(f"cspy finds {cspy_ms} ms, and ours {1000 * best_s}")
                row.add(name, cspy_s)
            against_cspy.append(row)
    if epsilons:
        medians = [
            np.median(part.row(work).seconds[OURS])
            for work in ("first feasible route", "a plain route")
        ]
        part.note(
            "first feasible route against a plain one", medians[0] / medians[1], "×", "at most 20"
        )
        part.note("ε of the first route, median", float(np.median(epsilons)))
        part.note("ε when settled, worst", max(finals))
        part.note("trips proven exact", exact_count, f"of {len(epsilons)}")
    for name, pruned in _CSPY.items() if against_cspy else ():
        seconds = against_cspy[0].seconds
        ratio = np.median(np.divide(seconds[name], seconds[OURS]))
        part.note(f"times faster than {name}, median", ratio, "×", "" if pruned else "at least 10")
    return part


def _ask(
    planner: Planner, ends: tuple[Node, Node], limit_m: float | None
) -> tuple[float, float, list[Route]]:
    """The times until the first route and until settled, and the routes with their ε."""
    began, first_s, answers = perf_counter(), 0.0, []
    planner.request("v", *ends, limits=None if limit_m is None else {"distance_m": limit_m})
    while not planner.settled:
        answers += planner.work()
        first_s = first_s or (perf_counter() - began if answers else 0)
    settled_s = perf_counter() - began
    planner.resend("v")
    return (
        first_s,
        settled_s,
        [answer for answer in answers + planner.settle() if isinstance(answer, Route)],
    )


def _cspy(
    workload: Workload, length_m: Floats, trip: tuple[int, int], limit_m: float, pruned: bool
) -> tuple[float, int | None]:
    """Only its C++ search is timed, and that is stopped after `_CSPY_MOST_S`."""
    import networkx as nx
    from cspy import BiDirectional

    origin, destination = trip
    usable = (workload.head != origin) & (workload.tail != destination)
    if pruned:
        out_m, back_m = (
            _metres(workload, length_m, origin),
            _metres(workload, length_m, destination, backward=True),
        )
        usable &= out_m[workload.tail] + length_m + back_m[workload.head] <= limit_m
    graph, names = nx.DiGraph(n_res=2), {origin: "Source", destination: "Sink"}
    for a, b, metres, ms in zip(
        *(c[usable].tolist() for c in (workload.tail, workload.head, length_m, workload.cost_ms)),
        strict=True,
    ):
        graph.add_edge(
            names.get(a, a), names.get(b, b), res_cost=np.array([metres, metres]), weight=ms
        )
    search = BiDirectional(
        graph, [limit_m] * 2, [0, 0], direction="forward", time_limit=_CSPY_MOST_S
    )
    began = perf_counter()
    search.run()
    seconds = perf_counter() - began
    return seconds, round(search.total_cost) if seconds < _CSPY_MOST_S else None


def _metres(workload: Workload, length_m: Floats, node: int, backward: bool = False) -> Floats:
    ends = (workload.head, workload.tail) if backward else (workload.tail, workload.head)
    matrix = csr_array(
        (length_m.astype(np.float64), ends), shape=(workload.node_count, workload.node_count)
    )
    return np.asarray(dijkstra(matrix, indices=[node])[0], np.float64)
