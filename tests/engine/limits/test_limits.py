"""Routes under limits, against the enumeration of all simple paths."""

import math
import random
from collections import Counter
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest

from replanner import Eta, InputError, LimitUse, Node, Update
from replanner.limits import passes
from replanner.roads.roadmap import Combine, criteria_fields
from tests.maps import ask, at, both_ways, grid, planner_for, routes

KINDS = {"risk": Combine.SUM, "toll": Combine.SUM, "safety": Combine.PRODUCT, "lanes": Combine.MIN}
DRAW = {
    "risk": lambda rng: rng.randint(1, 90) / 10,
    "toll": lambda rng: rng.choice([0, 0, 0, 1, 5]),
    "safety": lambda rng: rng.choice([1, 0.99, 0.9, 0.7, 0.5, 0]) if rng.random() < 0.5 else 0.95,
    "lanes": lambda rng: rng.randint(1, 4),
    "travel_time_s": lambda rng: rng.randint(1, 30),
}
TOTAL = {"safety": math.prod, "lanes": min}


def with_criteria(arcs, places=None, **settings):
    """Arcs are (from, to, seconds, {criterion: value})."""
    names = [name for name in KINDS if any(name in arc[3] for arc in arcs)]
    columns = {
        n: (KINDS[n], np.array([arc[3].get(n, np.nan) for arc in arcs], float)) for n in names
    }
    return planner_for([arc[:3] for arc in arcs], places, criteria_fields(columns), **settings)


def share(name, used, limit):
    if name == "lanes":
        return limit / used
    if name == "safety":
        used, limit = (-math.log(p) if p else math.inf for p in (used, limit))
    return 0 if used == 0 else used / limit if limit else math.inf


class World:
    def __init__(self, seed, prefer, **settings):
        rng = self.rng = random.Random(seed)
        pairs = nx.gnm_random_graph(9, 30, seed, directed=True).edges
        self.roads = {pair: {name: draw(rng) for name, draw in DRAW.items()} for pair in pairs}
        arcs = [(*pair, values["travel_time_s"], values) for pair, values in self.roads.items()]
        self.planner, self.prefer, self.closed = with_criteria(arcs, **settings), prefer, set()
        self.at, self.to = rng.sample(sorted({node for pair in pairs for node in pair}), 2)
        self.driven, self.nodes, self.last, self.seen = [], [], None, Counter()
        # Limits from two different paths are often binding, and sometimes cannot be met together.
        paths = self.paths() or [[*next(iter(pairs))]]
        names = rng.sample(list(DRAW), rng.randint(2, 4))
        self.limits = {name: self.used(rng.choice(paths[:12]), name) or 0.5 for name in names}
        self.planner.request("v", Node(self.at), Node(self.to), limits=self.limits, prefer=prefer)

    def paths(self):
        graph = nx.DiGraph(set(self.roads) - self.closed)
        graph.add_nodes_from([self.at, self.to])
        return sorted(nx.all_simple_paths(graph, self.at, self.to), key=len)

    def used(self, path, name):
        past = [] if name == "lanes" else self.driven
        return TOTAL.get(name, sum)(
            values[name] for values in past + [self.roads[r] for r in pairwise(path)]
        )

    def length(self, path, names=None):
        return max(share(n, self.used(path, n), self.limits[n]) for n in names or self.limits)

    def time(self, path):
        return sum(self.roads[road]["travel_time_s"] for road in pairwise(path))

    def take(self, answers):
        feasible = [path for path in self.paths() if self.length(path) <= 1 + 1e-9]
        for answer in answers:
            if not isinstance(answer, Eta):
                self.nodes, self.last = answer.nodes, answer
                self.seen[answer.status] += 1
                if answer.status == "no_route":
                    assert not feasible
                    self.check_reasons(answer)
                    continue
                used = {name: use.used for name, use in answer.limits.items()}
                assert used == pytest.approx({n: self.used(self.nodes, n) for n in self.limits})
            assert self.length(self.nodes) <= 1 + 1e-9
            assert answer.travel_time_s == self.time(self.nodes)
            assert answer.travel_time_s <= answer.epsilon * min(map(self.time, feasible)) + 1e-9
        return feasible

    def check_reasons(self, answer):
        for name, use in answer.limits.items():
            best = min(self.paths(), key=lambda path: self.length(path, [name]), default=None)
            if best and self.length(best, [name]) > 1 + 1e-9 and self.used(best, name) > 0:
                values = [self.used(path, name) for path in self.paths()]
                assert use.best_possible == pytest.approx((max if name in TOTAL else min)(values))
                self.seen["one limit at fault"] += 1
            else:
                assert use.best_possible is None

    def settle(self):
        feasible = self.take(self.planner.settle())
        assert self.last.status == ("ok" if feasible else "no_route")
        if feasible:
            measure = self.length if self.prefer == "slack" else self.time
            assert measure(self.nodes) == pytest.approx(min(map(measure, feasible)), abs=1e-8)
            self.seen["binding"] += self.time(self.nodes) > min(map(self.time, self.paths()))

    def change(self):
        rng = self.rng
        if len(self.nodes) > 2 and rng.random() < 0.25:
            self.driven.append(dict(self.roads[self.nodes[0], self.nodes[1]]))
            self.nodes, self.at = self.nodes[1:], self.nodes[1]
            self.planner.position("v", Node(self.at))
            return
        road = rng.choice([*pairwise(self.nodes)] * 8 + list(self.roads))
        name = rng.choice([*self.limits, "travel_time_s", "closed"])
        if name == "closed":
            self.closed ^= {road}
            closing = road in self.closed
            self.planner.traffic("police", [Update(road, closed=closing, clear=not closing)])
        else:
            value = self.roads[road][name] = DRAW[name](rng)
            given = {name: value} if name == "travel_time_s" else {"criteria": {name: value}}
            assert self.planner.traffic("city", [Update(road, **given)]).applied == 1


@pytest.mark.parametrize("prefer", ["fastest", "slack"])
@pytest.mark.parametrize("heuristic", ["hierarchy", "none"])
def test_settled_routes_are_the_best_of_all_simple_paths_as_things_change(prefer, heuristic):
    seen = Counter()
    for seed in range(100):
        world = World(seed, prefer, heuristic=heuristic)
        for _ in range(8):
            world.settle()
            world.change()
        seen += world.seen
    assert min(seen[what] for what in ("ok", "no_route", "binding", "one limit at fault")) > 10


@pytest.mark.parametrize("prefer", ["fastest", "slack"])
def test_changes_in_the_middle_of_a_long_search_do_no_harm(prefer, monkeypatch):
    monkeypatch.setattr(passes, "QUICK_LABELS", 12)
    impatient = [each._replace(patience=1) for each in passes._PASSES[prefer]]
    monkeypatch.setitem(passes._PASSES, prefer, impatient)
    long = 0
    for seed in range(100, 160):
        world = World(seed, prefer)
        for _ in range(12):
            for _ in range(world.rng.randint(1, 3)):
                world.take(world.planner.work())
                long += world.planner._constrained.is_long(world.planner._fleet.trips["v"])
            if world.planner._fleet.live.settled:
                world.change()
        world.settle()
    assert long > 50


# At m, the way on by x has the least non-linear length. But the look-ahead from s is the best of
# two roads in each criterion, and with either real one only the way on by y is within the limits.
K_TRAP = [
    ("s", "a", 1, {"risk": 0, "toll": 7}),
    ("s", "b", 1, {"risk": 7, "toll": 0}),
    *((side, "m", 1, {}) for side in "ab"),
    ("m", "x", 1, {"risk": 4, "toll": 4}),
    ("m", "y", 1, {"risk": 6, "toll": 1}),
    *((side, "g", 1, {}) for side in "xy"),
]


@pytest.mark.parametrize(("k", "status"), [(1, "unresolved"), (2, "ok")])
def test_one_path_a_vertex_misses_what_two_find_and_does_not_call_it_no_route(
    k, status, monkeypatch
):
    monkeypatch.setitem(passes._PASSES, "slack", [passes._Pass(True, k)])
    route = ask(with_criteria(K_TRAP), "s", "g", limits={"risk": 10, "toll": 10}, prefer="slack")
    assert (route.status, route.nodes) == (status, list("samyg") if k == 2 else [])


def test_limits_that_fail_only_together_name_none():
    route = ask(with_criteria(K_TRAP), "s", "g", limits={"risk": 6, "toll": 6})
    assert (route.status, route.limits) == ("no_route", {"risk": LimitUse(6), "toll": LimitUse(6)})


def hard_grid(size, **settings):
    """The faster a street, the riskier, so that few paths dominate others."""
    arcs, places = grid(size, seed=1)
    rng = np.random.default_rng(1)
    return with_criteria(
        [(a, b, s, {"risk": 31 - s, "toll": rng.uniform(0, 9)}) for a, b, s in arcs],
        places,
        **settings,
    )


def test_a_feasible_route_comes_first_and_a_long_search_holds_up_nobody():
    planner = hard_grid(40, max_labels=100_000)
    planner.request("v", Node(0), Node(1599), limits={"risk": 760, "toll": 330})
    found = []
    while not planner._constrained.is_long(planner._fleet.trips["v"]):
        found += routes(planner.work())
    assert found
    planner.request("plain", Node(0), Node(39))
    assert routes(planner.work() + planner.work(), "plain")
    assert not planner.settled
    answers = found + planner.settle()
    assert all(route.limits["risk"].used <= 760 for route in routes(answers))
    assert 1 < answers[-1].epsilon <= found[0].epsilon


def test_a_search_that_runs_out_of_budget_says_so():
    route = ask(hard_grid(20, max_labels=30), 0, 399, limits={"risk": 400})
    assert (route.status, route.nodes, route.epsilon) == ("unresolved", [], None)


LINE = both_ways(
    ("a", "b", 10, {"risk": 4}),
    ("b", "c", 10, {"risk": 2}),
    ("b", "x", 20, {"risk": 1}),
    ("x", "c", 20, {"risk": 3}),
)
PLACES = {"a": (0, 0), "b": (1000, 0), "c": (2000, 0), "x": (1500, 900)}


def test_parts_of_roads_count_in_part_and_what_was_driven_counts_too():
    planner = with_criteria(LINE, PLACES)
    route = ask(planner, at(250, 0), at(1500, 0), limits={"risk": 4, "distance_m": 1300})
    assert {name: use.used for name, use in route.limits.items()} == pytest.approx(
        {"risk": 4, "distance_m": 1250}, abs=0.01
    )
    planner.position("v", at(750, 0))
    planner.traffic("city", [Update(("b", "c"), criteria={"risk": 2.2})])
    (route,) = routes(planner.settle())
    assert (route.status, route.limits["risk"].best_possible) == ("no_route", pytest.approx(4.1))


def test_a_detour_that_nobody_saw_is_charged_the_least_it_can_have_cost():
    planner = with_criteria(LINE, PLACES)
    ask(planner, "a", "c", limits={"risk": 9, "travel_time_s": 60})
    planner.position("v", Node("x"))
    (route,) = routes(planner.settle())
    assert (route.limits["risk"].used, route.limits["travel_time_s"].used) == (
        pytest.approx(8, abs=1e-3),
        50,
    )


def test_the_worst_report_on_a_criterion_counts_until_it_expires_and_time_is_left_alone():
    planner = with_criteria(LINE)

    def risk(now):
        planner.settle(now)
        route = ask(planner, "a", "b", limits={"risk": 99})
        return route.limits["risk"].used, route.travel_time_s

    planner.traffic("city", [Update(("a", "b"), factor=2, criteria={"risk": 1})])
    planner.traffic("police", [Update(("a", "b"), criteria={"risk": 9}, ttl_s=5)])
    assert [risk(4), risk(5)] == [(9, 20), (1, 20)]
    planner.traffic("city", [Update(("a", "b"), criteria={"risk": None})])
    assert risk(6) == (4, 20)
    bad = [Update(("a", "b"), factor=9, criteria=c) for c in ({"risk": -1}, {"fun": 1})]
    assert [error.code for _, error in planner.traffic("city", bad).errors] == [
        "bad_value",
        "unknown_criterion",
    ]
    assert risk(7) == (4, 20)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"limits": {"fun": 1}}, "no criterion 'fun', only travel_time_s, risk"),
        ({"limits": {"risk": -1}}, "limit on risk must be"),
        ({"limits": {"risk": math.nan}}, "limit on risk must be"),
        ({"prefer": "slack"}, "give some"),
        ({"prefer": "main_roads"}, "needs road levels"),
        ({"prefer": "views"}, "prefer must be"),
    ],
)
def test_a_senseless_limit_or_preference_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        ask(with_criteria(LINE), "a", "c", **options)
