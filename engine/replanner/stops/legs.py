"""The legs of a multi-stop trip: their paths and their costs.

The leg being driven is an ordinary trip of the fleet, under the same vehicle id: the `leg_trip`.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from replanner.fleet.fleet import Fleet
from replanner.fleet.timed.legs import TimedLegs
from replanner.fleet.timed.timed_trips import Wait
from replanner.roads.network import Network
from replanner.search.states import NO_ARC
from replanner.stops.jobs import Job
from replanner.stops.matrix.path_costs import NO_PATH, Path, PathCosts
from replanner.stops.trip import MultiStopTrip, Option, Visit
from replanner.tracking.escape import Escape
from replanner.tracking.locator import Locator
from replanner.trips.endpoints import End, Origin
from replanner.trips.trip import Trip
from replanner.units import INFINITY

_LEG_WORK, _EXPANSION_WORK = 200_000, 300


class Legs:
    def __init__(self, network: Network, fleet: Fleet, locator: Locator) -> None:
        self._network, self._fleet, self._locator = network, fleet, locator

    def of(self, trip: MultiStopTrip) -> Trip | None:
        return self._fleet.trips.get(trip.vehicle_id)

    def path_costs(self, trip: MultiStopTrip) -> PathCosts:
        return PathCosts(self._network, self._fleet.live, trip.profile)

    def begin(self, trip: MultiStopTrip, now: float) -> None:
        """Set out from the trip's origin for its first visit, which must be elsewhere."""
        fleet, site = self._fleet, trip.plan[0].option.site
        goals = site.goals
        slot = fleet.table.add(trip.profile, goals, now)
        leg_trip = Trip(trip.vehicle_id, None, slot, trip.profile, goals, trip.wants_steps)
        leg_trip.departs_ms = trip.departs_ms
        leg_trip.goal_point, leg_trip.goal_off_m = site.point, site.distance_m
        fleet.add(leg_trip)
        fleet.tracker.start_from(leg_trip, trip.origin)
        fleet.route_afresh(leg_trip)

    def set_out(self, trip: MultiStopTrip) -> None:
        """The vehicle has left its stop, perhaps before the time that it was to stay."""
        leg_trip, keeper = self._fleet.trips[trip.vehicle_id], self._fleet.timekeeper
        assert keeper is not None
        trip.departs_ms = leg_trip.departs_ms = -INFINITY
        keeper.trips.timings["departs"][leg_trip.slot] = -INFINITY
        trip.is_dwelling = False

    def end(self, trip: MultiStopTrip) -> None:
        """Take the leg out of the fleet. The trip's origin keeps where the vehicle is."""
        trip.origin = self.origin(trip)
        self._fleet.remove(trip.vehicle_id)

    def origin(self, trip: MultiStopTrip) -> Origin:
        leg_trip = self.of(trip)
        return trip.origin if leg_trip is None else self.origin_of(leg_trip)

    def origin_of(self, leg_trip: Trip) -> Origin:
        table = self._fleet.table
        record = table.trips.trip[leg_trip.slot]
        starts = table.trips.starts[leg_trip.slot, : record["start_count"]].tolist()
        held = table.route(leg_trip.slot)[int(record["on_arc"]) : record["held"]]
        return Origin(
            [End(*start) for start in starts],
            held.tolist(),
            escapes=bool(len(held) and record["escape"]),
        )

    def departures(self, trip: MultiStopTrip) -> list[tuple[list[End], int]]:
        """Where a new leg could begin, each with the cost of getting there.

        The first keeps the vehicle to its held arcs and the way that it came. The second frees it.
        """
        origin = self.origin(trip)
        if not origin.held:
            goals = [goal for waypoint in trip.waypoints for goal in waypoint.site.goals]
            origin = (
                Escape(self._network, self._fleet.costs, trip.profile, goals).origin(origin.starts)
                or origin
            )
        starts, held, _, escapes = origin
        restarted = self._locator.restarted(starts)
        freed = restarted + self._locator.turned_round(restarted, trip.profile), 0
        if not held:
            return [(starts, 0), freed]
        _, arc, share, _ = starts[0]
        arcs = np.array(held if arc == NO_ARC else [arc, *held], np.int32)
        held_ms = self.path_costs(trip).path_ms(
            Path(arcs, arc != NO_ARC, share, 1.0, len(arcs) * escapes)
        )
        return [([End(int(self._network.graph.head[held[-1]]))], held_ms), freed]

    def paths(self, trip: MultiStopTrip) -> list[Path]:
        """The rest of the leg's route, and then the later legs. Empty with no route."""
        leg_trip, table = self.of(trip), self._fleet.table
        if leg_trip is None or not (record := table.trips.trip[leg_trip.slot])["complete"]:
            return []
        shares = float(record["start_share"]), float(record["end_share"])
        first = Path(
            table.route(leg_trip.slot).copy(),
            bool(record["on_arc"]),
            *shares,
            int(record["escape"]),
        )
        return [first, *(visit.path for visit in trip.plan[1:])]

    def cost_ms(self, trip: MultiStopTrip) -> int:
        """Of the rest of the leg's route; infinite with none."""
        paths = self.paths(trip)
        if paths and (keeper := self._fleet.timekeeper):
            return keeper.trips.cost_ms(self._fleet.trips[trip.vehicle_id].slot)
        return self.path_costs(trip).path_ms(paths[0]) if paths else INFINITY

    def later_ms(self, trip: MultiStopTrip) -> list[int]:
        """What each of the later legs costs, at the moment when it will be driven."""
        if self.is_timed(trip):
            return [cost_ms for cost_ms, _, _ in self._drive_later_legs(trip)]
        later, version = trip.plan[1:], self._fleet.live.version
        for visit in later:
            if visit.cost_version != version:
                visit.cost_ms = self.path_costs(trip).path_ms(visit.path)
                visit.cost_version = version
        return [visit.cost_ms for visit in later]

    def promised_ms(self, trip: MultiStopTrip, costs_ms: list[int]) -> list[int]:
        """The times that the driver is told for all legs, which have these costs."""
        if (promises := self._fleet.outbox.promises) is None:
            return costs_ms
        times_ms = [promises.route_ms(self._fleet.trips[trip.vehicle_id], costs_ms[0])]
        moment = self.departure(trip)
        for (before, visit), cost_ms in zip(pairwise(trip.plan), costs_ms[1:], strict=True):
            moment += times_ms[-1] + before.option.stay_ms
            places = before.option.site.starts, visit.option.site.goals
            times_ms.append(promises.leg_ms(trip.profile, visit.path, places, moment, cost_ms))
        return times_ms

    def later_waits(self, trip: MultiStopTrip) -> list[Wait | None]:
        if not self.is_timed(trip):
            return [None] * (len(trip.plan) - 1)
        return [wait for _, _, wait in self._drive_later_legs(trip)]

    def steady_ms(self, trip: MultiStopTrip) -> int:
        """For how long a timed trip's later legs keep their costs while the vehicle stands."""
        return min(
            (steady_ms for _, steady_ms, _ in self._drive_later_legs(trip)), default=INFINITY
        )

    def is_timed(self, trip: MultiStopTrip, visits: Sequence[Visit] = ()) -> bool:
        """Once it is, it stays so. `visits` are those of a plan that it may move to."""
        if (keeper := self._fleet.timekeeper) is not None and not trip.is_timed:
            leg_trip, varies = self.of(trip), keeper.trips.outlook.timeline.varies
            trip.is_timed = (
                keeper.concerns_all
                or (leg_trip is not None and self._fleet.is_timed(leg_trip))
                or any(varies[visit.path.arcs].any() for visit in visits)
            )
        return trip.is_timed

    def departure(self, trip: MultiStopTrip) -> int:
        return max(trip.departs_ms, self._fleet.live.now_ms)

    def best_visits(self, trip: MultiStopTrip, options: list[Option]) -> Job[list[Visit]]:
        """The quickest way through these in turn, for a timed trip. Bounds are the legs' costs.

        One that has closed for good by the time that the vehicle would get there is left out.
        """
        visits, moment = list[Visit](), self.departure(trip)
        for option in options:
            site, path = option.site, None
            ways = [(visits[-1].option.site.starts, 0)] if visits else self.departures(trip)
            for starts, held_ms in ways:
                if (
                    path is None
                    and held_ms < INFINITY
                    and self._locator.coincide(starts, site.goals)
                ):
                    path = Visit(option, NO_PATH, held_ms)
                elif path is None and held_ms < INFINITY:
                    found = self._timed_legs.best(
                        trip.profile, starts, site.goals, moment + held_ms
                    )
                    path = found and Visit(
                        option, Path(*found[:4]), held_ms + found.cost_ms, waits=found.waits
                    )
                    yield _LEG_WORK + _EXPANSION_WORK * (found.expansions if found else 0)
            if path is not None:
                visits.append(path)
                moment += path.bound_ms + option.stay_ms
        return visits

    @cached_property
    def _timed_legs(self) -> TimedLegs:
        assert self._fleet.timekeeper is not None
        return TimedLegs(self._network, self._fleet.timekeeper.trips)

    def _drive_later_legs(self, trip: MultiStopTrip) -> Iterator[tuple[int, int, Wait | None]]:
        first_ms = self.cost_ms(trip)
        moment = self.departure(trip) + (first_ms if first_ms < INFINITY else 0)
        for before, visit in pairwise(trip.plan):
            (arcs, *ends), moment = visit.path, moment + before.option.stay_ms
            places = before.option.site.starts, visit.option.site.goals
            drive = self._timed_legs.cost_ms(trip.profile, arcs, tuple(ends), places, moment)  # type: ignore[arg-type]
            moment += drive[0] if drive[0] < INFINITY else 0
            yield drive

    def is_busy(self, trip: MultiStopTrip) -> bool:
        """Whether AD* may yet change the leg's route."""
        leg_trip = self.of(trip)
        if leg_trip is None:
            return False
        return (
            leg_trip.epsilon != 0
            or leg_trip.deferred
            or bool(self._fleet.table.needs_review[leg_trip.slot])
        )

    def has_passed(self, trip: MultiStopTrip, within_ms: int) -> int:
        """How many visits lie behind a vehicle that has left its leg for the path beyond it."""
        node, head = self._network.copies.node, self._network.graph.head
        link, path_costs = self._network.copies.link, self.path_costs(trip)
        starts = self.origin(trip).starts
        for passed, visit in enumerate(trip.plan[1:], 1):
            if within_ms < 0:
                break
            path = visit.path
            for vertex, arc, share, _ in starts:
                if arc == NO_ARC:
                    hits, share = np.flatnonzero(node[head[path.arcs]] == node[vertex]), 1.0
                else:
                    hits = np.flatnonzero(link[path.arcs] == link[arc])
                    hits = hits[(hits > 0) | (share >= path.start_share)]
                if len(hits):
                    driven = path._replace(arcs=path.arcs[: hits[0] + 1], end_share=share)
                    beyond = hits[0] == len(path.arcs) - 1 and share > path.end_share
                    if not beyond and path_costs.path_ms(driven) <= within_ms:
                        return passed
            within_ms -= path_costs.path_ms(path)
        return 0
