"""Tours against brute force, and against TSPLIB's proven optima for a fixed amount of work."""

import csv
from itertools import pairwise, permutations, product

import numpy as np
import pytest

from replanner.formats.tsplib import parse_tsplib
from replanner.text import read_text
from replanner.tours.constructions import CONSTRUCTIONS
from replanner.tours.generalized import GeneralizedProblem, GeneralizedSearch
from replanner.tours.guided_local_search import GuidedLocalSearch, tour_length
from replanner.tours.held_karp import held_karp
from replanner.tours.local_search import ALL_MOVES, OR_OPT, SWAP, TWO_OPT, improve
from replanner.tours.search import TourSearch


def random_costs(count, seed, symmetric=False):
    cost = np.random.default_rng(seed).integers(1, 1000, (count, count))
    return cost + cost.T if symmetric else cost


def path_cost(cost, finish, path):
    return sum(cost[a, b] for a, b in pairwise(path)) + finish[path[-1]]


def is_tour(tour, count):
    return tour[0] == 0 and sorted(tour) == list(range(count))


@pytest.mark.parametrize("end", ["closed", "open", "fixed"])
@pytest.mark.parametrize("count", [2, 3, 5, 8])
def test_small_tours_agree_with_brute_force(count, end):
    for seed in range(4):
        cost = random_costs(count, seed)
        finish = {"closed": cost[:, 0], "open": 0 * cost[0], "fixed": random_costs(count, 9)[0]}[
            end
        ]
        search = TourSearch(cost, None if end == "closed" else finish)
        best = min(path_cost(cost, finish, (0, *rest)) for rest in permutations(range(1, count)))
        assert search.proven
        assert is_tour(search.tour, count)
        assert search.length == path_cost(cost, finish, search.tour) == best


def test_one_city_of_each_group_agrees_with_brute_force():
    first, groups = np.array([1, 3, 4, 7, 9]), [(1, 2), (3,), (4, 5, 6), (7, 8)]
    for seed in range(10):
        cost, finish = random_costs(9, seed), random_costs(9, seed + 50)[0]
        paths = [(0, *path) for order in permutations(groups) for path in product(*order)]
        found = (0, *held_karp(cost, first, finish))
        assert found in paths
        assert path_cost(cost, finish, found) == min(path_cost(cost, finish, p) for p in paths)


def test_the_search_among_many_options_comes_near_the_exact_answer():
    gaps = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        stops = np.repeat(rng.uniform(0, 10_000, (14, 2)), 4, axis=0)
        places = np.vstack([(0, 0), stops + rng.uniform(-900, 900, stops.shape)])
        drive = np.abs(places[:, None] - places).sum(axis=2) * rng.uniform(1, 1.3, (57, 57))
        drive, standing = drive.astype(np.int64), rng.integers(0, 600, 57)
        problem = GeneralizedProblem(drive, standing, np.arange(1, 58, 4), drive[:, 0].copy())
        choice = GeneralizedSearch(problem, np.arange(14), False, 10**8)
        while not choice.finished:
            choice.run(10**6)
        assert not choice.proven
        assert sorted(problem.stops_of(choice.path)) == list(range(14))
        best = problem.cost(held_karp(drive + standing, problem.first, problem.finish))
        gaps.append(choice.cost / best - 1)
    assert 0 <= min(gaps) <= np.mean(gaps) < 0.01


@pytest.mark.parametrize("name", CONSTRUCTIONS)
def test_a_construction_follows_a_one_way_ring(name):
    for count in (1, 2, 3, 30):
        ring = np.append(0, 1 + np.random.default_rng(1).permutation(count - 1))
        place = np.argsort(ring)
        tour = CONSTRUCTIONS[name]((place - place[:, None]) % count)
        assert is_tour(tour, count)
        if name != "quick_insertion":  # It alone never asks what an insertion costs.
            assert tour.tolist() == ring.tolist()


@pytest.mark.parametrize("name", ["nearest", "farthest", "cheapest", "quick"])
def test_an_insertion_does_what_its_rule_says(name):
    cost = np.random.default_rng(3).integers(1, 10**9, (25, 25)) * (1 - np.eye(25, dtype=int))
    apart, tour = np.minimum(cost, cost.T), [0]

    def added(city, place):
        a, b = tour[place], tour[(place + 1) % len(tour)]
        return cost[a, city] + cost[city, b] - cost[a, b]

    while left := [city for city in range(25) if city not in tour]:
        places = range(len(tour))
        if name == "cheapest":
            city, place = min(product(left, places), key=lambda move: added(*move))
        else:
            city = (max if name == "farthest" else min)(left, key=lambda c: apart[c, tour].min())
            scores = apart[city, tour] if name == "quick" else [added(city, p) for p in places]
            place = np.argmin(scores)
        tour.insert(place + 1, city)
    assert CONSTRUCTIONS[f"{name}_insertion"](cost).tolist() == tour


@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize("moves", [TWO_OPT, OR_OPT, SWAP, ALL_MOVES])
def test_moves_never_lengthen_a_tour(moves, symmetric):
    for count, seed in product((3, 4, 5, 9, 60), range(10)):
        cost, before = random_costs(count, seed, symmetric), np.arange(count)
        after = improve(cost, before, moves)
        assert is_tour(after, count)
        assert tour_length(cost, after) <= tour_length(cost, before) - (count == 60)


def test_two_opt_does_not_turn_a_stretch_against_its_one_way_streets():
    cost = np.full((6, 6), 1000)
    cost[np.arange(6), np.roll(np.arange(6), -1)] = 10
    cost[0, 4] = cost[1, 5] = 1
    assert improve(cost, np.arange(6), TWO_OPT).tolist() == list(range(6))
    cost[[4, 3, 2], [3, 2, 1]] = 10
    assert improve(cost, np.arange(6), TWO_OPT).tolist() == [0, 4, 3, 2, 1, 5]


def test_guided_search_only_improves_and_reaches_the_exact_answer():
    for seed in range(5):
        cost = random_costs(14, seed)
        search, lengths = GuidedLocalSearch(cost, np.arange(14)), []
        for _ in range(100):
            search.run(50_000)
            lengths.append(tour_length(cost, search.tour))
        assert lengths == sorted(lengths, reverse=True)
        assert search.length == lengths[-1] == TourSearch(cost).length


def test_tsplib_is_solved_to_its_targets(data):
    with (data / "tsplib" / "optima.csv").open() as listing:
        optima = {row["file"]: int(row["optimum"]) for row in csv.DictReader(listing)}
    assert len(optima) >= 14
    for name, optimum in optima.items():
        cost = parse_tsplib(read_text(data / "tsplib" / name), name).cost
        count, search = len(cost), TourSearch(cost)
        search.run(min(count, 300) * 10**6)
        allowed = 0 if count <= 52 else 0.02 if "atsp" in name else 0.01 if count <= 200 else 0.03
        assert is_tour(search.tour, count)
        assert optimum <= tour_length(cost, search.tour) <= optimum * (1 + allowed), name
