"""The leg being driven, which is an ordinary trip under its vehicle's id."""

import numpy as np

from replanner.fleet.fleet import Dispatch
from replanner.roads.network import Network
from replanner.search.states import NO_ARC
from replanner.stops.matrix.path_costs import Path, Pricing
from replanner.stops.trip import Journey
from replanner.tracking.locator import End, Origin
from replanner.trips.trip import Trip
from replanner.units import INFINITY


class Legs:
    def __init__(self, network: Network, dispatch: Dispatch, trips: dict[str, Trip]) -> None:
        self._network, self._dispatch, self._trips = network, dispatch, trips

    def of(self, journey: Journey) -> Trip | None:
        return self._trips.get(journey.vehicle_id)

    def pricing(self, journey: Journey) -> Pricing:
        return Pricing(self._network.graph, self._dispatch.live.cost_ms, journey.profile)

    def begin(self, journey: Journey, now: float) -> None:
        """Set out from the journey's origin for its first visit, which must be elsewhere."""
        dispatch, goals = self._dispatch, journey.plan[0].option.site.goals
        slot = dispatch.table.add(journey.profile, goals, now)
        trip = Trip(journey.vehicle_id, None, slot, journey.profile, goals, journey.wants_steps)
        self._trips[journey.vehicle_id] = trip
        dispatch.admit(trip)
        dispatch.tracker.start_from(trip, journey.origin)
        dispatch.strand(trip)

    def end(self, journey: Journey) -> None:
        """The journey keeps where the vehicle is."""
        journey.origin = self.origin(journey)
        if trip := self._trips.pop(journey.vehicle_id, None):
            self._dispatch.dismiss(trip)

    def origin(self, journey: Journey) -> Origin:
        trip = self.of(journey)
        return journey.origin if trip is None else self.origin_of(trip)

    def origin_of(self, trip: Trip) -> Origin:
        table = self._dispatch.table
        record = table.trips.trip[trip.slot]
        starts = table.trips.starts[trip.slot, : record["start_count"]].tolist()
        held = table.route(trip.slot)[int(record["on_arc"]) : record["held"]]
        return Origin([End(*start) for start in starts], held.tolist())

    def departures(self, journey: Journey) -> list[tuple[list[End], int]]:
        """Where a new leg would begin, with the cost of getting there: as bound, then as freed."""
        starts, held = self.origin(journey)
        freer = self._network.copies.restart_vertex
        freed = [start._replace(vertex=int(freer[start.vertex])) for start in starts], 0
        if not held:
            return [(starts, 0), freed]
        _, arc, share = starts[0]
        arcs = np.array(held if arc == NO_ARC else [arc, *held], np.int32)
        held_ms = self.pricing(journey).path_ms(Path(arcs, arc != NO_ARC, share, 1.0))
        return [([End(int(self._network.graph.head[held[-1]]))], held_ms), freed]

    def paths(self, journey: Journey) -> list[Path]:
        """The rest of the leg's route, and then the later legs. Empty with no route."""
        trip, table = self.of(journey), self._dispatch.table
        if trip is None or not (record := table.trips.trip[trip.slot])["complete"]:
            return []
        shares = float(record["start_share"]), float(record["end_share"])
        first = Path(table.route(trip.slot).copy(), bool(record["on_arc"]), *shares)
        return [first, *(visit.path for visit in journey.plan[1:])]

    def cost_ms(self, journey: Journey) -> int:
        """Of the rest of the leg's route; infinite with none."""
        paths = self.paths(journey)
        return self.pricing(journey).path_ms(paths[0]) if paths else INFINITY

    def later_ms(self, journey: Journey) -> list[int]:
        """What each of the later legs costs now."""
        later, version = journey.plan[1:], self._dispatch.live.version
        for visit in later:
            if visit.cost_version != version:
                visit.cost_ms = self.pricing(journey).path_ms(visit.path)
                visit.cost_version = version
        return [visit.cost_ms for visit in later]

    def is_busy(self, journey: Journey) -> bool:
        """Whether AD* may yet change the leg's route."""
        trip = self.of(journey)
        if trip is None:
            return False
        return trip.epsilon != 0 or trip.parked or bool(self._dispatch.table.in_doubt[trip.slot])

    def has_passed(self, journey: Journey, within_ms: int) -> int:
        """How many visits lie behind a vehicle that has left its leg for the path beyond it."""
        node, head = self._network.copies.node, self._network.graph.head
        segment, pricing = self._network.copies.segment, self.pricing(journey)
        starts = self.origin(journey).starts
        for passed, visit in enumerate(journey.plan[1:], 1):
            if within_ms < 0:
                break
            path = visit.path
            for vertex, arc, share in starts:
                if arc == NO_ARC:
                    hits, share = np.flatnonzero(node[head[path.arcs]] == node[vertex]), 1.0
                else:
                    hits = np.flatnonzero(segment[path.arcs] == segment[arc])
                if len(hits):
                    driven = path._replace(arcs=path.arcs[: hits[0] + 1], end_share=share)
                    beyond = hits[0] == len(path.arcs) - 1 and share > path.end_share
                    if not beyond and 0 <= pricing.path_ms(driven) <= within_ms:
                        return passed
            within_ms -= pricing.path_ms(path)
        return 0
