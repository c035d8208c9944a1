"""The loop: measurements and positions go to the planner, and its routes come back to SUMO."""

import math
import random

import numpy as np

from replanner import Network
from replanner_sim.sumo.edge_times import EdgeTimes, Turn
from replanner_sim.sumo.links import Ask, Link, Times
from replanner_sim.sumo.roads import Roads
from replanner_sim.sumo.session import Sumo, is_scheduled
from replanner_sim.sumo.vehicles import SumoVehicle

ROUND_S = 5.0
"""Of simulated time between reports. A vehicle that sets out asks at once."""
_NOTABLE_S, _NOTABLE_SHARE = 0.2, 0.01
_NOTABLE_DELAY_S = 1.0


class Bridge:
    def __init__(self, sumo: Sumo, network: Network, link: Link, share: float, seed: int) -> None:
        self.guided = 0
        self.promised_s: dict[str, float] = {}
        """The travel time of each vehicle's first route, if that was for its whole trip."""
        self._sumo, self._link, self._share, self._seed = sumo, link, share, seed
        self._roads = roads = Roads(sumo, network)
        self._edge_times = EdgeTimes(roads.free_s, roads.driving_s, roads.turn_s)
        self._reported_s = np.full(len(self._roads.edges), np.inf)
        self._delay_s = dict.fromkeys(roads.turn_s, 0.0)
        """As last reported."""
        self._closed: set[str] = set()
        self._measured: dict[str, SumoVehicle] = {}
        self._told: dict[str, Ask | None] = {}
        """For each guided vehicle, where the planner takes it to be and to be going."""
        self._left: list[Turn] = []
        self._ended: list[str] = []
        self._round_s = self._renewed_s = sumo.simulation.getTime()
        link.set_time(self._round_s)
        link.report(self._traffic())
        for name in sumo.vehicle.getIDList():  # Those of a saved state.
            self._admit(name)

    def step(self, now_s: float) -> None:
        """Call it after each of SUMO's steps."""
        self._link.set_time(now_s)
        arrived = self._sumo.simulation.getArrivedIDList()
        departed = [n for n in self._sumo.simulation.getDepartedIDList() if n not in arrived]
        for name in arrived:
            self._dismiss(name)
        new = [name for name in departed if self._admit(name)]
        if now_s - self._round_s >= ROUND_S - 1e-6:
            self._measure(now_s - self._round_s)
            self._round_s = now_s
            times = self._traffic()
            self._move(list(self._told))
            self._link.report(times)
        elif new:
            self._move(new)
        else:
            return
        self._apply(set(new))

    def _admit(self, name: str) -> bool:
        """True if the vehicle is to be guided. That depends only on the seed and its id."""
        type = self._roads.type_of(self._sumo.vehicle.getVehicleClass(name))
        if type is None:
            return False
        self._measured[name] = SumoVehicle(self._sumo, self._roads, name, type)
        if (
            is_scheduled(self._sumo, name)
            or random.Random(f"{self._seed} {name}").random() >= self._share
        ):
            return False
        self._told[name] = None
        self.guided += 1
        return True

    def _dismiss(self, name: str) -> None:
        if driven := self._measured.pop(name, None):
            self._left += driven.turns(driven.index, len(driven.route))
        if self._told.pop(name, None):
            self._ended.append(name)

    def _measure(self, interval_s: float) -> None:
        present: list[Turn] = []
        for name, driven in self._measured.items():
            self._left += driven.advance()
            if not (driven.has_stops and self._sumo.vehicle.isStopped(name)):
                present += driven.next_turn
        self._edge_times.add(interval_s, present, self._left)
        self._left = []

    def _traffic(self) -> Times:
        """What has changed notably since it was last reported; or all, before any of it fades."""
        roads = self._roads
        was_closed, self._closed = self._closed, roads.closed()
        times_s, delays_s = self._edge_times.measured(self._closed)
        notable_s = np.maximum(_NOTABLE_SHARE * times_s, _NOTABLE_S)
        due = np.abs(times_s - self._reported_s) > notable_s
        due[[roads.number[edge] for edge in was_closed ^ self._closed]] = True
        if self._round_s + ROUND_S - self._renewed_s >= self._link.fresh_for_s:
            due[:], self._renewed_s = True, self._round_s
        self._reported_s[due] = times_s[due]
        times: dict[str | tuple[str, str], float | None] = {
            roads.edges[i]: None if roads.edges[i] in self._closed else math.ceil(s * 1000) / 1000
            for i, s in zip(np.flatnonzero(due).tolist(), times_s[due].tolist(), strict=True)
        }
        for (turn, was_s), now_s in zip(self._delay_s.items(), delays_s.tolist(), strict=True):
            if abs(now_s - was_s) > _NOTABLE_DELAY_S:
                self._delay_s[turn] = times[roads.edges[turn[0]], str(turn[1])] = round(now_s, 1)
        return times

    def _move(self, names: list[str]) -> None:
        asks, positions, known = [], {}, self._roads.number
        for name in names:
            driven, told = self._measured[name], self._told[name]
            driven.look_ahead(self._closed)
            here, goal = driven.route[driven.fixed], driven.route[driven.leg_end]
            if told is not None and (here, goal) == (told.origin, told.destination):
                continue
            ask = Ask(name, here, goal, driven.type)
            if here not in known or goal not in known:
                continue
            if told is not None and goal == told.destination != told.origin:
                positions[name] = here
            else:
                asks.append(ask)
            self._told[name] = ask
        self._link.move(asks, positions, self._ended)
        self._ended = []

    def _apply(self, new: set[str]) -> None:
        for name, answer in sorted(self._link.answers().items()):
            if (told := self._told.get(name)) is None:
                continue
            driven = self._measured[name]
            self._left += driven.advance()
            driven.look_ahead(self._closed)
            if driven.is_let_through(self._closed):
                continue  # To the planner, a closure is for everyone.
            if told.origin == told.destination or not driven.take(answer.edges):
                continue  # It drives on, and its next position tells the planner so.
            if name in new and not driven.has_stops and driven.leg_end == len(driven.route) - 1:
                self.promised_s[name] = self._lead_s(driven) + answer.travel_time_s

    def _lead_s(self, driven: SumoVehicle) -> float:
        """An answer begins at `fixed`, and the vehicle has yet to get there."""
        return sum(
            float(self._reported_s[turn[0]])
            + self._roads.turn_s.get(turn, 0.0)
            + self._delay_s.get(turn, 0.0)
            for turn in driven.turns(driven.index, driven.fixed)
        )
