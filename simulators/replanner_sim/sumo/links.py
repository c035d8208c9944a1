"""The two ways to a planner: in this process, or over MQTT. Both keep in step with SUMO."""

import asyncio
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from hashlib import sha256
from itertools import compress
from typing import NamedTuple, Protocol
from urllib.parse import quote

import numpy as np

from replanner import Edge, InputError, Planner, Point, Route, Turn, Update, Vehicle, hosting
from replanner.messages.vehicles import VehicleType
from replanner.traffic.timed.costs import FADE_STEPS
from replanner_daemon import client as wire
from replanner_daemon.mqtt.endpoint import Endpoint

SOURCE = "sumo"
_LONGEST_ID = 64

Times = Mapping[str | tuple[str, str], float | None]
"""The seconds of an edge, or None if it is closed; and the delay of a turn between two edges."""


class Ask(NamedTuple):
    vehicle: str
    origin: str
    destination: str
    type: VehicleType


class Answer(NamedTuple):
    edges: list[str]
    travel_time_s: float


class Link(Protocol):
    """Each call returns once the planner has settled."""

    fresh_for_s: float
    """Of simulated time, after which a report begins to fade unless it is made again."""

    def set_time(self, now_s: float) -> None:
        """SUMO's, for the calls that follow."""

    def move(self, asks: Sequence[Ask], positions: Mapping[str, str], ended: Sequence[str]) -> None:
        """A vehicle is in at most one of the three. One whose request is refused gets no answer."""

    def report(self, times: Times) -> None: ...

    def answers(self) -> dict[str, Answer]:
        """Each vehicle's latest route, if it is new since the last call."""


class LocalLink:
    def __init__(self, planner: Planner, start: float = 0.0) -> None:
        """`start` is the moment that the scenario's second 0 stands for."""
        self.fresh_for_s = (planner.settings.live_horizon_s or math.inf) / FADE_STEPS
        self._planner, self._start, self._now = planner, start, start
        self._latest: dict[str, Route] = {}

    def set_time(self, now_s: float) -> None:
        self._now = self._start + now_s

    def move(self, asks: Sequence[Ask], positions: Mapping[str, str], ended: Sequence[str]) -> None:
        planner = self._planner
        for vehicle in ended:
            planner.forget(vehicle)
        for vehicle, edge in positions.items():
            with suppress(InputError):
                planner.position(vehicle, Edge(edge), now=self._now)
        for ask in asks:
            ends = Edge(ask.origin), Edge(ask.destination)
            with suppress(InputError):
                planner.request(ask.vehicle, *ends, vehicle=Vehicle(ask.type), now=self._now)
        self._settle()

    def track(self, fixes: Mapping[str, wire.Position]) -> None:
        """Those that only keep a vehicle on its route go in one call, as in the daemon."""
        planner, now = self._planner, self._now
        rows = [(f.lat, f.lon, f.heading, f.speed_kmh, now, None, now) for f in fixes.values()]
        table = np.array(rows, np.float64).reshape(-1, 7)
        places = hosting.take_common_fixes(planner, list(fixes), table)
        for vehicle, row in compress(
            zip(fixes, table.tolist(), strict=True), np.isnan(places[:, 0])
        ):
            with suppress(InputError):
                planner.position(vehicle, Point(*row[:3]), speed_kmh=row[3], now=now, time=now)

    def report(self, times: Times) -> None:
        updates = [
            Update(Edge(road), travel_time_s=time_s, closed=time_s is None)
            if isinstance(road, str)
            else Update(Turn(Edge(road[0]), Edge(road[1])), delay_s=time_s)
            for road, time_s in times.items()
        ]
        self._planner.traffic(SOURCE, updates, now=self._now)
        self._settle()

    def answers(self) -> dict[str, Answer]:
        latest, self._latest = self._latest, {}
        return {
            vehicle: Answer(route.edges, route.travel_time_s)
            for vehicle, route in latest.items()
            if route.edges and route.travel_time_s is not None
        }

    def _settle(self) -> None:
        answers = self._planner.settle(self._now)
        self._latest |= {a.vehicle_id: a for a in answers if isinstance(a, Route)}


class MqttLink:
    """Get one from `over_mqtt`. The daemon keeps to the wall clock, whatever SUMO's time is."""

    fresh_for_s = math.inf

    def __init__(
        self, client: wire.Client, runner: asyncio.Runner, refusals: list[wire.RefusedError]
    ) -> None:
        self._client, self._runner, self._refusals = client, runner, refusals
        self._trips: dict[str, wire.Trip] = {}
        self._seen: dict[str, wire.Route] = {}

    def set_time(self, now_s: float) -> None:
        pass

    def move(self, asks: Sequence[Ask], positions: Mapping[str, str], ended: Sequence[str]) -> None:
        self._runner.run(self._move(asks, positions, ended))

    def report(self, times: Times) -> None:
        self._runner.run(self._report(times))
        if error := next((e for e in self._refusals if e.code != "bad_place"), None):
            words = f"check that the daemon serves the scenario's network, for it says: {error}"
            raise InputError(error.code, words)
        self._refusals.clear()

    def answers(self) -> dict[str, Answer]:
        answers = {}
        for vehicle, trip in self._trips.items():
            if (route := trip.route) is not self._seen.get(vehicle):
                self._seen[vehicle] = route
                if isinstance(route.edges, list) and route.edges and route.travel_time_s:
                    answers[vehicle] = Answer(route.edges, route.travel_time_s)
        return answers

    def withdraw(self) -> None:
        """Leave no trip and no report behind in the daemon."""
        self.move([], {}, list(self._trips))
        self._runner.run(self._report({}, snapshot=True))

    async def _move(
        self, asks: Sequence[Ask], positions: Mapping[str, str], ended: Sequence[str]
    ) -> None:
        for vehicle, edge in positions.items():
            if vehicle in self._trips:
                await self._trips[vehicle].report(wire.Place(edge=edge))
        await asyncio.gather(*map(self._end, ended), *map(self._start, asks))
        await self._client.sync()

    async def _start(self, ask: Ask) -> None:
        ends = wire.Place(edge=ask.origin), wire.Place(edge=ask.destination)
        try:
            trip = await self._client.start(topic_id(ask.vehicle), *ends, vehicle=ask.type)
        except wire.RefusedError as error:
            if error.code != "bad_place":
                raise InputError(error.code, f"the daemon refused {ask.vehicle}: {error}") from None
        else:
            self._trips[ask.vehicle] = trip

    async def _end(self, vehicle: str) -> None:
        self._seen.pop(vehicle, None)
        if trip := self._trips.pop(vehicle, None):
            await trip.cancel()

    async def _report(self, times: Times, snapshot: bool = False) -> None:
        rows = [
            wire.TrafficUpdate(edge=road, travel_time_s=time_s, closed=time_s is None)
            if isinstance(road, str)
            else wire.TrafficUpdate(edge=road[0], to_edge=road[1], delay_s=time_s)
            for road, time_s in times.items()
        ]
        await self._client.feed(SOURCE).publish(rows, snapshot=snapshot)
        await self._client.sync()


@contextmanager
def over_mqtt(endpoint: Endpoint, prefix: str) -> Iterator[MqttLink]:
    """A broker or a daemon that does not answer becomes an `InputError`."""
    refusals: list[wire.RefusedError] = []
    client = wire.Client(
        str(endpoint),
        prefix=prefix,
        username=endpoint.username,
        password=endpoint.password,
        tls=endpoint.tls,
        on_error=refusals.append,
    )
    try:
        with asyncio.Runner() as runner:
            runner.run(client.__aenter__())
            link = MqttLink(client, runner, refusals)
            try:
                yield link
            except (InputError, KeyboardInterrupt):
                link.withdraw()
                raise
            else:
                link.withdraw()
            finally:
                runner.run(client.__aexit__())
    except (ConnectionError, TimeoutError) as error:
        raise InputError("no_answer", str(error)) from None


def topic_id(vehicle: str) -> str:
    """A SUMO id as one level of a topic. Different ids stay different."""
    escaped = quote(vehicle, safe="")
    return escaped if len(escaped) < _LONGEST_ID else sha256(vehicle.encode()).hexdigest()
