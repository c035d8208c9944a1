"""Starts the parts of the demo in order, shows them, and stops them in reverse."""

import asyncio
import logging
import math
from contextlib import AsyncExitStack, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urljoin

import aiohttp
from rich.console import Console
from rich.live import Live

from replanner_daemon.client import Client
from replanner_daemon.monitoring.waits import waiting
from replanner_sim.clock import Clock
from replanner_sim.demo.daemon_metrics import DaemonMetrics
from replanner_sim.demo.display import Display
from replanner_sim.demo.parking import fill_car_parks
from replanner_sim.demo.reroute_log import RerouteLog
from replanner_sim.demo.true_savings import TrueSavings
from replanner_sim.fleet.simulator import FleetSettings, FleetSimulator
from replanner_sim.processes.child_daemon import ChildDaemon, child_daemon
from replanner_sim.traffic.announcer import Announcer
from replanner_sim.traffic.model import TrafficModel
from replanner_sim.traffic.schedule import Schedule
from replanner_sim.traffic.simulator import TrafficSimulator

_TRAFFIC_EVERY_S = 1.0
_DRAW_EVERY_S, _LINE_EVERY_S = 0.5, 2.0
_SCRAPE_S = 2.0


@dataclass(frozen=True)
class DemoSettings:
    map_name: str
    model: TrafficModel
    fleet: FleetSettings
    start_s: float
    seconds: float | None
    schedule: Schedule | None = None
    probes: bool = False
    """The daemon is told of no traffic, and has only the fixes to go by."""


async def run_demo(settings: DemoSettings, folder: Path, daemon_arguments: list[str]) -> None:
    console, streets = Console(highlight=False, markup=False), settings.model.streets
    # Its broker is lost only with the daemon, and that has a message of its own.
    logging.getLogger("replanner.client").setLevel(logging.ERROR)
    async with AsyncExitStack() as stack:
        with waiting("starting the daemon") as progress:
            child = await stack.enter_async_context(
                child_daemon(folder, daemon_arguments, progress)
            )
        client = await stack.enter_async_context(
            Client(child.broker, on_error=lambda error: console.print(f"{error.sender}: {error}"))
        )
        announcer = Announcer(settings.schedule, client, "sim") if settings.schedule else None
        feed = None if settings.probes else client.feed("sim")
        traffic = TrafficSimulator(settings.model, feed, announcer)
        fleet = FleetSimulator(client, streets, settings.fleet)
        clock = Clock(settings.start_s, settings.fleet.pace)
        truth = TrueSavings(streets, lambda: traffic.factors) if settings.probes else None
        reroute_log = RerouteLog(clock, announcer, truth)
        fleet.on_update, fleet.factors = reroute_log.hear, lambda: traffic.factors
        title = f"{settings.map_name} ({streets.map.node_count:,} nodes)"
        display = Display(title, child.page, child.broker, clock, traffic, fleet, reroute_log)
        tasks = [
            asyncio.create_task(w) for w in (traffic.run(clock, _TRAFFIC_EVERY_S), fleet.run())
        ]
        if settings.fleet.parking:
            tasks.append(asyncio.create_task(fill_car_parks(client, fleet, settings.fleet.seed)))
        try:
            with suppress(asyncio.CancelledError):  # Ctrl-C.
                await _show(console, display, child, tasks, settings.seconds or math.inf)
            for line in display.summary():
                console.print(line, soft_wrap=True)
        finally:
            fleet.trips.clear()  # The daemon ends too, so there is nothing to cancel.
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)


async def _show(
    console: Console,
    display: Display,
    child: ChildDaemon,
    tasks: list[asyncio.Task[None]],
    seconds: float,
) -> None:
    live = Live(display, console=console, auto_refresh=False, transient=True)
    is_live = console.is_interactive
    for line in () if is_live else display.addresses():
        console.print(line, soft_wrap=True)
    async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(_SCRAPE_S)) as http:
        with live if is_live else nullcontext():
            while (left_s := seconds - display.clock.elapsed_s) > 0:
                done, _ = await asyncio.wait(
                    [*tasks, child.ended],
                    timeout=min(left_s, _DRAW_EVERY_S if is_live else _LINE_EVERY_S),
                    return_when=asyncio.FIRST_COMPLETED,
                )
                child.check()
                for task in done:
                    task.result()
                with suppress(aiohttp.ClientError, TimeoutError):
                    async with http.get(urljoin(child.page, "/metrics")) as response:
                        display.figures = DaemonMetrics(await response.text())
                if is_live:
                    live.refresh()
                else:
                    console.print(display.line(), soft_wrap=True)
