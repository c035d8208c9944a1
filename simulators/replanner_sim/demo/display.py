"""The demo's summary: a live screen on a terminal, and plain lines anywhere else."""

import math
from dataclasses import dataclass, field

from rich.console import Console, ConsoleOptions, RenderResult
from rich.rule import Rule
from rich.text import Text

from replanner_daemon.client import Route
from replanner_sim.clock import Clock, show_clock
from replanner_sim.demo.daemon_metrics import DaemonMetrics
from replanner_sim.demo.reroute_log import Descent, Reroute, RerouteLog
from replanner_sim.demo.true_savings import TrueSavings
from replanner_sim.fleet.simulator import FleetSimulator
from replanner_sim.plurals import count
from replanner_sim.traffic.announcer import Announcer
from replanner_sim.traffic.schedule import Event
from replanner_sim.traffic.simulator import TrafficSimulator

_BARS = "▁▂▃▄▅▆▇█"
_LABEL = 10
_FIXED_LINES = 17
_MOST_STEPS = 5


@dataclass
class Display:
    title: str
    page: str
    broker: str
    clock: Clock
    traffic: TrafficSimulator
    fleet: FleetSimulator
    reroute_log: RerouteLog
    figures: DaemonMetrics = field(default_factory=DaemonMetrics)

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        spare = console.height - _FIXED_LINES - len(self._schedule()) - len(self._probes())
        rows = min(max(spare // 2, 1), 8)
        width = min(options.max_width, 100)
        clock = f"{show_clock(self.clock.now())} at {self.clock.pace:g}×"
        head = Text.assemble(("replanner", "bold"), f" on {self.title}")
        head.truncate(max(width - len(clock) - 1, 1), overflow="ellipsis", pad=True)
        reroutes = [_reroute(reroute) for reroute in self.reroute_log.reroutes]
        descents = [_descent(descent) for descent in self.reroute_log.descents]
        lines: list[Text | str] = [
            Text.assemble(head, " ", (clock, "bold")),
            *self.addresses(),
            Text(),
            *self._figures(self._sparkline(width - 2 * _LABEL - 10)),
            Text(),
            "Reroutes: traffic changed, and another way is faster",
            *_latest(reroutes, rows, "none yet"),
            "ε falling: a route takes at most ε × the best, and each pass proves more",
            *_latest(descents, rows, "none yet: each search was done in its first pass"),
            Text("Ctrl-C ends the demo.", "dim"),
        ]
        for line in lines:
            if isinstance(line, str):
                rule = Rule(Text(line, "bold"), align="left", style="dim")
                yield from console.render(rule, options.update(width=width))
            else:
                line.truncate(width, overflow="ellipsis")
                yield line

    def addresses(self) -> list[Text]:
        hint = ("  (for replanner watch --broker)", "dim")
        return [
            _row("Map page", (self.page, "bold underline cyan")),
            _row("Broker", self.broker, hint),
        ]

    def line(self) -> str:
        announcer = self.traffic.announcer
        rush = f"rush hour {_rush_hour(announcer)}; " if announcer else ""
        works = f"roadworks: {_roadworks(announcer)}; " if announcer else ""
        truth = self.reroute_log.truth
        probes = f"probes: {self.figures.coverage()}; " if truth else ""
        cause = f" by fleet, {_truly(truth)}" if truth else ""
        return (
            f"{show_clock(self.clock.now())}  {self.fleet.describe()}; {rush}{works}{probes}"
            f"{count(self.fleet.reroutes, 'reroute')}{cause}; "
            f"ε fell {count(self.reroute_log.descent_count, 'time')}; "
            f"event to route: {self.figures.latency('event_to_route')}"
        )

    def summary(self) -> list[Text]:
        span = f"{show_clock(self.clock.start_s)} to {show_clock(self.clock.now())}"
        epsilon = _row("ε", f"fell {count(self.reroute_log.descent_count, 'time')}")
        if best := self.reroute_log.best_descent:
            epsilon += Text.assemble(f", as for {best.vehicle_id}: ", _ladder(best))
        else:
            epsilon.append(": each search was done in its first pass")
        head = Text(f"{self.clock.elapsed_s:.0f} s on {self.title}, {span}", "bold")
        return [head, *self._figures(""), epsilon]

    def _figures(self, sparkline: str) -> list[Text]:
        figures, changes = self.figures, count(self.fleet.car_parks_changed, "change")
        searches = ", ".join(
            f"{figures.total(f'{name}_total'):,} {word}"
            for name, word in (
                ("searches", "new"),
                ("repairs", "repaired"),
                ("restarts", "restarted"),
            )
        )
        sent = (
            "none reported" if self.reroute_log.truth else f"{self.traffic.updates:,} updates sent"
        )
        return [
            _row("Traffic", f"{self.traffic.describe()}; {sent}"),
            _row("Fleet", self.fleet.describe()),
            _row("Stops", f"{self.fleet.stops_made:,} made by vans; {changes} of car park"),
            *self._schedule(),
            *self._probes(),
            _row("Reroutes", (f"{self.fleet.reroutes:,}", "bold yellow"), (sparkline, "yellow")),
            _row("Latency", "event to route:   ", (figures.latency("event_to_route"), "green")),
            _row("", "request to route: ", (figures.latency("request_to_first_route"), "green")),
            _row("Searches", f"{searches}; {figures.total('backlog'):,} waiting"),
        ]

    def _schedule(self) -> list[Text]:
        if (announcer := self.traffic.announcer) is None:
            return []
        moved = count(self.reroute_log.roadworks_avoided, "route")
        return [
            _row("Rush hour", (_rush_hour(announcer), "magenta")),
            _row("Roadworks", (_roadworks(announcer), "magenta")),
            _row("", f"{moved} moved off them before they began"),
        ]

    def _probes(self) -> list[Text]:
        if (truth := self.reroute_log.truth) is None:
            return []
        return [
            _row("Probes", (self.figures.coverage(), "magenta")),
            _row("", f"reroutes by fleet: {_truly(truth)}"),
        ]

    def _sparkline(self, most: int) -> str:
        now = int(self.clock.elapsed_s)
        counts = [self.reroute_log.reroutes_by_second[s] for s in range(max(now - most, 0), now)]
        top = max([1, *counts])
        return "  " + "".join(_BARS[-(-n * (len(_BARS) - 1) // top)] for n in counts)


def _row(label: str, *parts: str | tuple[str, str]) -> Text:
    return Text.assemble((f"{label:<{_LABEL}}", "bold"), *parts)


def _truly(truth: TrueSavings) -> str:
    return f"{truth.faster:,} truly faster, {truth.slower:,} slower, {_saving(truth.saved_s)}"


def _saving(seconds: float) -> str:
    return f"{_duration(abs(seconds))} {'lost' if seconds <= -0.5 else 'saved'}"


def _rush_hour(announcer: Announcer) -> str:
    if not (stages := announcer.rush_hour.events):
        return "not within the hour"
    if not (factors := [stage.factor for stage in stages if stage.begin_s <= announcer.time_s]):
        return _when(stages[0], announcer.time_s)
    return f"until {show_clock(stages[0].end_s)[:5]}, busy roads take {max(factors):g}× as long"


def _roadworks(announcer: Announcer) -> str:
    works, streets = announcer.roadworks.events, announcer.streets
    ahead = [event for event in works if event.begin_s > announcer.time_s]
    begun = f"{len(works) - len(ahead)} under way"
    if not ahead:
        return begun
    roads, segment = streets.map, streets.segment[ahead[0].roads[0]]
    name = "" if roads.street is None else roads.street_names[roads.street[segment]]
    return f"{begun}, {name or 'a road'} closes {_when(ahead[0], announcer.time_s)}"


def _when(event: Event, now_s: float) -> str:
    span = f"{show_clock(event.begin_s)[:5]} to {show_clock(event.end_s)[:5]}"
    return f"in {math.ceil((event.begin_s - now_s) / 60)} min ({span})"


def _latest(lines: list[Text], rows: int, otherwise: str) -> list[Text]:
    shown = lines[::-1][:rows] or [Text(otherwise, "dim")]
    return shown + [Text()] * (rows - len(shown))


def _lead(time_s: float, vehicle_id: str) -> Text:
    return Text.assemble((f"{show_clock(time_s):<{_LABEL}}", "dim"), f"{vehicle_id:<11}")


def _reroute(reroute: Reroute) -> Text:
    route = reroute.route
    length = "" if route.distance_m is None else f", {route.distance_m / 1000:.1f} km"
    words = f"route #{route.revision:<3} {_duration(route.travel_time_s or 0)}{length} to go"
    cause = ("  avoids roadworks" * reroute.avoids_roadworks, "magenta")
    if "fleet" in route.traffic:
        saved_s = reroute.truly_saved_s
        cause = "  fleet" + ("" if saved_s is None else f": {_saving(saved_s)}"), "magenta"
    return Text.assemble(_lead(reroute.time_s, reroute.vehicle_id), words, cause)


def _descent(descent: Descent) -> Text:
    moved = any(isinstance(answer, Route) for answer in descent.answers[1:])
    outcome = ("  a better route" if moved else "  same route, tighter proof", "dim")
    lead = _lead(descent.time_s, descent.vehicle_id)
    return Text.assemble(lead, "ε ", _ladder(descent), outcome)


def _ladder(descent: Descent) -> Text:
    steps = [f"{answer.epsilon:.2f}" for answer in descent.answers]
    if len(steps) > _MOST_STEPS:
        steps[_MOST_STEPS - 2 : -1] = ["…"]
    return Text.assemble((" → ".join([*steps[:-1], ""]), "cyan"), (steps[-1], "bold cyan"))


def _duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest:02} s" if minutes else f"{rest} s"
