"""States the choice of a trip's order and car parks as a generalized tour problem."""

from typing import NamedTuple

import numpy as np

from replanner.stops.trip import MultiStopTrip, Option, Waypoint
from replanner.tours.generalized import NO_DRIVE, GeneralizedProblem, longest_chain
from replanner.units import INFINITY, Bools, Int64s


class Formulation(NamedTuple):
    problem: GeneralizedProblem
    stops: list[Waypoint]
    """Those that can be served, as the problem numbers them."""
    order: Int64s
    """Of those stops, to begin from."""
    members: Int64s
    """For each option of the problem but the vehicle's, its index among the trip's options."""
    endings: Int64s
    """The options of the destination. Empty if there is none, or none in reach."""
    best_ending: Int64s
    """The best of the endings after each option of the problem."""

    def sequence(self, path: Int64s) -> list[int]:
        """The options that a solution visits, the destination's included."""
        last = [int(self.best_ending[path[-1] if len(path) else 0])] if len(self.endings) else []
        return [*self.members[path - 1].tolist(), *last]


def formulate(
    trip: MultiStopTrip, options: list[Option], drive_ms: Int64s, given_up: set[Waypoint]
) -> Formulation:
    """Row 0 of the drives is from the vehicle, and row `i + 1` from option `i`."""
    own: dict[Waypoint, list[int]] = {}
    for i, option in enumerate(options):
        own.setdefault(option.waypoint, []).append(i)
    leads = drive_ms < INFINITY
    usable = leads[0].copy()
    endings = _usable(own[trip.destination], usable) if trip.destination else []
    if endings:
        usable &= leads[1:, endings].any(axis=1)
    groups = {waypoint: _usable(own[waypoint], usable) for waypoint in trip.stops.values()}
    stops = [waypoint for waypoint, group in groups.items() if group and waypoint not in given_up]
    keep_order = trip.order == "given"
    ranks = {} if keep_order else trip.ranks
    members, first = _flat([groups[waypoint] for waypoint in stops])
    if not (among := leads[np.ix_(members + 1, members)]).all():
        among = np.logical_or.reduceat(among, first[:-1], axis=0)
        chain = longest_chain(np.logical_or.reduceat(among, first[:-1], axis=1), keep_order)
        stops, ranks = [stops[i] for i in chain], {}
        members, first = _flat([groups[waypoint] for waypoint in stops])
    order = np.argsort([ranks.get(waypoint, len(ranks)) for waypoint in stops], kind="stable")

    cost = np.minimum(drive_ms, NO_DRIVE)
    price_ms = np.array([option.price_ms for option in options])
    if price_ms.any():
        lots = np.array([option.lot or "" for option in options])
        cost[1:] -= (lots[:, None] == lots) * price_ms
    standing = price_ms + [option.walk_ms for option in options]
    cost = cost[np.append(0, members + 1)]
    finish = best_ending = np.zeros(len(cost), np.int64)
    if endings:
        totals = cost[:, endings] + standing[endings]
        finish, best_ending = totals.min(axis=1), np.array(endings)[totals.argmin(axis=1)]
    drive = np.zeros((len(cost), len(cost)), np.int64)
    drive[:, 1:] = cost[:, members]
    problem = GeneralizedProblem(drive, np.append(0, standing[members]), first + 1, finish)
    return Formulation(problem, stops, order, members, np.array(endings, np.int64), best_ending)


def _usable(options: list[int], usable: Bools) -> list[int]:
    """A waypoint's last option is its own place, which serves only where no car park does."""
    *lots, place = options
    return [lot for lot in lots if usable[lot]] or [place] * bool(usable[place])


def _flat(groups: list[list[int]]) -> tuple[Int64s, Int64s]:
    members = np.array([option for group in groups for option in group], np.int64)
    return members, np.cumsum([0, *map(len, groups)])
