"""The page's HTTP routes. A browser asks for each frame, so nothing is ever queued for it."""

import asyncio
import math
from collections.abc import Callable, Coroutine
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any, TypeVar

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from replanner import InputError, Planner, hosting
from replanner.clock.moments import LATEST
from replanner_daemon.http.page import coverage
from replanner_daemon.http.page.actions import Actions, EventSink, Report
from replanner_daemon.http.page.frames import Frames
from replanner_daemon.http.page.responses import Body, pack, send
from replanner_daemon.http.page.route_history import RouteHistory
from replanner_daemon.http.page.throttle import PlannerThread, ResponseCache, Throttle
from replanner_daemon.monitoring.metrics import Metrics
from replanner_daemon.service.service import Service
from replanner_daemon.wire import messages
from replanner_daemon.wire.codec import convert, decode

T = TypeVar("T")

PREFIX = "/_page"
_FRESH_S, _CAR_PARKS_FRESH_S = 0.25, 1.0
_VEHICLES_A_SECOND = 50_000
"""A frame of a larger fleet is kept for longer."""
_SWEEP_EVERY_S, _SWEEP_IDS = 2.0, 5000
_TYPES = {
    "html": "text/html; charset=utf-8",
    "css": "text/css; charset=utf-8",
    "js": "text/javascript; charset=utf-8",
    "svg": "image/svg+xml",
}

_Number = Annotated[int, msgspec.Meta(ge=0)]


class _Moment(msgspec.Struct, kw_only=True):
    at: Annotated[float, msgspec.Meta(ge=0, le=LATEST)] | None = None
    """Now, if it is left out or past."""


class _Road(_Moment):
    segment: _Number


class _Report(_Road):
    report: Report
    digest: str | None = None
    """Of the map that numbers the segments so."""


class _Slot(msgspec.Struct):
    slot: _Number


class _Vehicle(msgspec.Struct):
    id: str
    states: bool = False


class _Trip(msgspec.Struct):
    origin: messages.Place
    destination: messages.Place


class Page:
    def __init__(
        self,
        service: Service,
        thread: PlannerThread,
        sink: EventSink,
        metrics: Metrics,
        map_name: str,
    ) -> None:
        self._service, self._metrics, self._map_name = service, metrics, map_name
        self._throttle = Throttle(thread)
        self._actions = Actions(service, sink, self._throttle)
        self.show_new_map()

    def show_new_map(self) -> None:
        """An open page sees that from the next frame, and loads again."""
        planner, throttle = self._service.planner, self._throttle
        self._planner, self._history, self._cache = planner, RouteHistory(), ResponseCache()
        self._service.on_answer = self._history.tell
        self._frames = Frames(planner, self._map_name, self._history, self._metrics, throttle)

    def routes(self) -> list[web.RouteDef]:
        reads = {
            "static/{name:.+}": self._file,
            "about": self._about,
            "traffic": self._traffic,
            "coverage": self._coverage,
            "fleet": self._fleet,
            "vehicles": self._vehicles,
            "vehicle": self._vehicle,
            "slot": self._slot,
            "road": self._road,
            "roads": self._roads,
            "car-parks": self._car_parks,
        }
        writes = {
            "report": self._report,
            "clear": self._clear,
            "trip": self._trip,
            "cancel": self._cancel,
        }
        return [
            web.get("/", _handler(self._file)),
            *(web.get(f"{PREFIX}/{name}", _handler(read)) for name, read in reads.items()),
            *(web.post(f"{PREFIX}/{name}", _handler(write)) for name, write in writes.items()),
        ]

    def close(self) -> None:
        """Keep off the planner's thread from now on, since it is about to end."""
        self._throttle.closed = True

    async def sweep(self) -> None:
        """Drop the history of vehicles that the planner has forgotten, for as long as it runs."""
        while True:
            await asyncio.sleep(_SWEEP_EVERY_S)
            await self._sweep(self._planner, self._history)

    async def _sweep(self, planner: Planner, history: RouteHistory) -> None:
        if len(history) > hosting.driving_count(planner) + hosting.finished_count(planner):
            ids = await self._throttle.call(history.vehicle_ids)
            for begin in range(0, len(ids), _SWEEP_IDS):
                some = ids[begin : begin + _SWEEP_IDS]
                await self._throttle.call(partial(history.drop_forgotten, planner, some))

    async def _file(self, request: web.Request) -> Body:
        files = await asyncio.to_thread(_static_files)
        if (name := request.match_info.get("name", "index.html")) not in files:
            raise web.HTTPNotFound
        return files[name]

    async def _about(self, request: web.Request) -> Body:
        return self._frames.about()

    async def _roads(self, request: web.Request) -> Body:
        self._require_coordinates()
        return await self._cache.get("roads", math.inf, self._frames.roads)

    async def _car_parks(self, request: web.Request) -> Body:
        self._require_coordinates()
        return await self._cache.get("car-parks", _CAR_PARKS_FRESH_S, self._frames.car_parks)

    async def _traffic(self, request: web.Request) -> Body:
        return await self._share(self._frames.traffic.frame, _query(request, _Moment).at)

    async def _coverage(self, request: web.Request) -> Body:
        return await self._cache.get("coverage", coverage.FRESH_S, self._frames.coverage.frame)

    async def _fleet(self, request: web.Request) -> Body:
        keep_s = max(_FRESH_S, hosting.driving_count(self._planner) / _VEHICLES_A_SECOND)
        return await self._cache.get("fleet", keep_s, self._frames.fleet)

    async def _vehicles(self, request: web.Request) -> Body:
        return await self._share(self._frames.vehicles, request.query.get("text", ""))

    async def _vehicle(self, request: web.Request) -> Body:
        asked = _query(request, _Vehicle)
        return await self._share(self._frames.vehicle, asked.id, asked.states)

    async def _slot(self, request: web.Request) -> Body:
        return await self._share(self._frames.vehicle_in, _query(request, _Slot).slot)

    async def _road(self, request: web.Request) -> Body:
        asked = _query(request, _Road)
        return await self._share(self._frames.road, self._segment(asked), asked.at)

    async def _report(self, request: web.Request) -> Body:
        asked = await _posted(request, _Report)
        network = self._planner.network
        if asked.digest not in (None, network.map_digest):
            raise InputError("unknown_road", "the map has just changed: pick the road again")
        stretch = await self._frames.stretch(self._segment(asked))
        await self._actions.report(network, stretch.segments, asked.report)
        return pack({})

    async def _clear(self, request: web.Request) -> Body:
        await _posted(request, dict)
        await self._actions.clear_all()
        return pack({})

    async def _trip(self, request: web.Request) -> Body:
        asked = await _posted(request, _Trip)
        return pack({"id": await self._actions.start_trip(asked.origin, asked.destination)})

    async def _cancel(self, request: web.Request) -> Body:
        await self._actions.cancel((await _posted(request, _Vehicle)).id)
        return pack({})

    async def _share(self, make: Callable[..., Coroutine[Any, Any, Body]], *asked: object) -> Body:
        return await self._cache.get((make, *asked), _FRESH_S, partial(make, *asked))

    def _require_coordinates(self) -> None:
        if not self._frames.has_coordinates:
            raise web.HTTPNotFound

    def _segment(self, road: _Road) -> int:
        if road.segment >= self._planner.network.roads.segment_count:
            raise InputError("unknown_road", f"segment {road.segment} is not on this map")
        return road.segment


def _handler(make: Callable[[web.Request], Coroutine[Any, Any, Body]]) -> Handler:
    async def handle(request: web.Request) -> web.StreamResponse:
        try:
            body = await make(request)
        except InputError as error:
            raise web.HTTPUnprocessableEntity(text=str(error)) from None
        except TimeoutError:
            words = "The planner is behind. The event waits, and takes effect in its turn."
            raise web.HTTPGatewayTimeout(text=words) from None
        return await send(request, body)

    return handle


def _query(request: web.Request, kind: type[T]) -> T:
    return convert(dict(request.query), kind, strict=False)


async def _posted(request: web.Request, kind: type[T]) -> T:
    """No form can post JSON, and another site's script would need a leave that is never given."""
    if request.content_type != "application/json":
        raise web.HTTPUnsupportedMediaType(text="Send application/json.\n")
    return decode(await request.read(), kind)


@cache
def _static_files() -> dict[str, Body]:
    """By their paths below `static`. A request only looks one up, and never touches the disk."""
    folder = Path(__file__).with_name("static")
    return {
        file.relative_to(folder).as_posix(): Body(file.read_bytes(), content_type)
        for file in folder.rglob("*")
        if (content_type := _TYPES.get(file.suffix.removeprefix(".")))
    }
