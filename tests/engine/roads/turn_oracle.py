"""Dijkstra over single segments and the turns between them. It shares no code with the graph."""

import heapq
import math
from collections import defaultdict
from itertools import count, pairwise

from replanner import Vehicle
from replanner.roads.attributes.regulations import SIZES

CLASSES = ["car", "van", "truck", "bus"]
LEAVING, MAIN, ARRIVING, ANYWHERE = range(4)


class TurnOracle:
    """A state is the latest segments, as far as they begin a ban, and the phase of the trip."""

    def __init__(self, roads, vehicle=None):
        self.roads, self.vehicle = roads, vehicle or Vehicle()
        self.cost_ms = roads.time_ms.tolist()
        """Of each segment; infinite if it is closed."""
        self.delay_ms = {}
        """Of turns, by their two segments."""
        self._column = CLASSES.index(self.vehicle.type)
        self._bit = 1 << self._column
        self.tail, self.head = roads.tail.tolist(), roads.head.tolist()
        self.number = {node: i for i, node in enumerate(roads.node_ids.tolist())}
        self._out = defaultdict(list)
        for segment, tail in enumerate(self.tail):
            if roads.allowed is None or roads.allowed[segment] & self._bit:
                self._out[tail].append(segment)
        self._bans = set()
        for ban, (a, b) in enumerate(
            pairwise([] if roads.first_banned is None else roads.first_banned)
        ):
            if roads.banned_classes[ban] & self._bit:
                self._bans.add(tuple(roads.banned_segments[a:b].tolist()))
        self._begun = {run[:end] for run in self._bans for end in range(1, len(run))}
        self._turn_ms, self._factor = {}, 1
        if (turns := roads.turn_times) is not None:
            pairs = zip(turns.before.tolist(), turns.after.tolist(), strict=True)
            self._turn_ms = dict(zip(pairs, turns.time_ms.tolist(), strict=True))
            self._factor = turns.heavy_factor if self._column >= 2 else 1

    def best_ms(self, origin, destination, phase=LEAVING, came_by=None):
        """Between node ids, with local roads only at the ends, or in the phase `ANYWHERE`."""
        origin, destination = self.number[origin], self.number[destination]
        if origin == destination:
            return 0
        tick, done = count(), set()
        queue = [(0, next(tick), origin, () if came_by is None else (came_by,), phase)]
        while queue:
            cost_ms, _, node, run, phase = heapq.heappop(queue)
            if node == destination:
                return cost_ms
            if (run, phase) in done:
                continue
            done.add((run, phase))
            for segment in self._out[node]:
                if step := self._drive(run, phase, segment):
                    step_ms, *state = step
                    heapq.heappush(
                        queue, (cost_ms + step_ms, next(tick), self.head[segment], *state)
                    )
        return math.inf

    def path_ms(self, segments):
        """Infinite if the path breaks a rule other than that on local roads."""
        total_ms, run = 0, ()
        for segment in segments:
            joins = segment in self._out[self.head[run[-1]] if run else self.tail[segment]]
            if not joins or not (step := self._drive(run, ANYWHERE, segment)):
                return math.inf
            total_ms, run = total_ms + step[0], step[1]
        return total_ms

    def check(self, route, origin, destination):
        """Public roads behind local ones may give a route that is better than the plain rule's."""
        best_ms = self.best_ms(origin, destination)
        if route.status == "no_route":
            assert best_ms == math.inf
            return
        cost_ms = round(1000 * route.travel_time_s)
        assert (route.nodes[0], route.nodes[-1]) == (origin, destination)
        assert cost_ms == self.path_ms(route.track.segments.tolist() if route.track else [])
        assert cost_ms <= best_ms
        if cost_ms < best_ms:
            assert any(self._is_local(segment) for segment in route.track.segments)

    def _drive(self, run, phase, segment):
        """The cost, and the state after; None if it is not allowed."""
        roads, turn_ms, longer = self.roads, 0, (*run, segment)
        if any(longer[i:] in self._bans for i in range(len(longer))):
            return None
        if self.cost_ms[segment] == math.inf:
            return None
        if run:
            if self.head[segment] != self.tail[run[-1]]:
                if not self._fits(roads.node_regulation, self.tail[segment]):
                    return None
            elif roads.may_turn_round is not None and not roads.may_turn_round[run[-1]] & self._bit:
                return None
            turn_ms = self._turn_ms.get((run[-1], segment), 0)
            turn_ms += int(turn_ms * (self._factor - 1) + 0.5)
            turn_ms += self.delay_ms.get((run[-1], segment), 0)
        rows = roads.regulation
        if not self._fits(rows, segment):
            rows = roads.local_regulation
            if rows is None or not self._fits(rows, segment):
                return None
        if phase != ANYWHERE:
            if self._is_local(segment):
                phase = LEAVING if phase == LEAVING else ARRIVING
            elif phase == ARRIVING:
                return None
            else:
                phase = MAIN
        kept = next((longer[i:] for i in range(len(run)) if longer[i:] in self._begun), (segment,))
        return turn_ms + self._segment_ms(rows, segment), kept, phase

    def _segment_ms(self, rows, segment):
        roads, cost_ms = self.roads, self.cost_ms[segment]
        most_kmh = self.vehicle.max_speed_kmh or math.inf
        if rows is not None:
            most_kmh = min(
                most_kmh, float(roads.regulations[rows[segment], self._column]["speed_kmh"])
            )
        if most_kmh == math.inf:
            return cost_ms
        waits = roads.wait_ms is not None and cost_ms >= roads.time_ms[segment]
        least_ms = int(float(roads.length_m[segment].astype("f4")) * (3600 / most_kmh) + 0.5)
        return max(cost_ms, least_ms + (int(roads.wait_ms[segment]) if waits else 0))

    def _is_local(self, segment):
        roads = self.roads
        is_signed = roads.local is not None and roads.local[segment] & self._bit
        return bool(is_signed) or not self._fits(roads.regulation, segment)

    def _fits(self, rows, place):
        if rows is None or rows[place] == 0:
            return True
        limits = self.roads.regulations[rows[place], self._column]
        return all((getattr(self.vehicle, name) or 0) <= limits[name] + 1e-6 for name in SIZES)
