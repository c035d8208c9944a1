"""`replanner-sim sumo`."""

import json
import math
from dataclasses import asdict
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from replanner.errors import InputError
from replanner_daemon.commands import broker_options
from replanner_daemon.commands.shared import HorizonOption, TimezoneOption, TypicalOption
from replanner_daemon.monitoring.waits import tell, waiting
from replanner_daemon.wire.topics import DEFAULT_PREFIX
from replanner_sim.sumo.scenario import Closure, Scenario

if TYPE_CHECKING:
    from replanner import Network
    from replanner_sim.sumo.timing import Timing

_COMPARED_SHARES, _COMPARED_SEEDS = (0.3, 1.0), (1, 2, 3, 4, 5)


def _option(about: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=about, **more)


def sumo(
    config: Annotated[Path, typer.Argument(metavar="FILE.sumocfg", help="The scenario.")],
    share: Annotated[
        list[float] | None,
        _option("The share of the vehicles that is guided.", min=0, max=1, show_default="1.0"),
    ] = None,
    seed: Annotated[
        list[int] | None,
        _option("The same seed gives the same result.", min=0, max=2**31 - 1, show_default="1"),
    ] = None,
    guidance: Annotated[
        bool | None,
        _option("Plan for the fleet as a whole.", show_default="on; with --broker, the daemon's"),
    ] = None,
    close: Annotated[
        str | None,
        _option("An incident: close an edge between two times in seconds.", metavar="EDGE,FROM,TO"),
    ] = None,
    compare: Annotated[
        bool,
        _option(
            "Run no rerouting, SUMO's device and the planner for every --share (0.3 and 1.0) "
            "and --seed (1 to 5); both can be repeated.",
            "--compare",
        ),
    ] = False,
    method: Annotated[
        list[str] | None,
        _option(
            "Compare only this: none, device-60s, device-10s, replanner, replanner-guidance, or "
            "one of the last two with -probes appended. It can be repeated.",
            show_default="the first five",
        ),
    ] = None,
    resume: Annotated[
        bool, _option("Keep the runs that are in --out, and make only the others.", "--resume")
    ] = False,
    out: Annotated[
        Path | None, _option("The folder for a comparison's files.", show_default="sumo-comparison")
    ] = None,
    as_json: Annotated[bool, _option("Print the result as JSON.", "--json")] = False,
    broker: Annotated[
        str | None,
        _option(
            "Use the daemon at this broker, which must serve the scenario's network.",
            metavar="URL",
            show_default="a planner in this process",
            rich_help_panel="Broker",
        ),
    ] = None,
    prefix: broker_options.PrefixOption = DEFAULT_PREFIX,
    username: broker_options.UsernameOption = None,
    password: broker_options.PasswordOption = None,
    password_file: broker_options.PasswordFileOption = None,
    ca_file: broker_options.CaFileOption = None,
    cert_file: broker_options.CertFileOption = None,
    key_file: broker_options.KeyFileOption = None,
    start: Annotated[
        str | None,
        _option(
            "What the scenario's second 0 stands for: 2026-03-07T07:30, or 07:30 on a Monday.",
            metavar="MOMENT",
            show_default="a Monday's midnight",
            rich_help_panel="Time",
        ),
    ] = None,
    timezone: TimezoneOption = None,
    typical: TypicalOption = None,
    live_horizon_s: HorizonOption = None,
    jobs: Annotated[
        int, _option("How many runs of --compare are made at once.", min=1, max=256)
    ] = 1,
    traffic: Annotated[
        Literal["edges", "probes"],
        _option("What the planner hears: every edge's time, or only the guided vehicles' fixes."),
    ] = "edges",
) -> None:
    """Guide the vehicles of a SUMO scenario, and measure how they fare."""
    shares = list(dict.fromkeys(share or (_COMPARED_SHARES if compare else [1.0])))
    seeds = list(dict.fromkeys(seed or (_COMPARED_SEEDS if compare else [1])))
    _require(not any(map(math.isnan, shares)), "--share must be a number from 0 to 1")
    _require(compare or len(shares) == len(seeds) == 1, "several shares or seeds need --compare")
    _require(compare or out is None, "--out is for the files of --compare")
    _require(compare or not (method or resume), "--method and --resume need --compare")
    _require(compare or jobs == 1, "--jobs needs --compare")
    _require(not (compare and broker), "--compare runs in this process: leave out --broker")
    _require(not compare or guidance is None, "--compare runs with and without guidance")
    _require(not broker or guidance is None, "with --broker, use replanner serve --guidance")
    _require(
        not broker or all(each is None for each in (start, timezone, typical, live_horizon_s)),
        "a daemon plans on the wall clock, and cannot follow SUMO's: "
        "--start, --timezone, --typical and --live-horizon-s need a run without --broker",
    )
    on_probes = traffic == "probes"
    _require(
        not (broker and on_probes),
        "a daemon times probes by the wall clock: --traffic probes needs a run without --broker",
    )
    for package in ("libsumo", "matplotlib") if compare else ("libsumo",):
        if find_spec(package) is None:
            raise InputError(
                "missing_extra", f"{package} is missing: pip install '.[sumo]' in the checkout"
            )
    scenario = Scenario.read(config, None if close is None else _closure(close))

    with waiting() as progress:
        from replanner import load_map
        from replanner.warmup import for_one_route, one_route
        from replanner_sim.sumo.links import over_mqtt
        from replanner_sim.sumo.runs import run_guided, run_on_probes
        from replanner_sim.sumo.summary import ON_PROBES, USUAL_METHODS
        from replanner_sim.sumo.timing import Timing

        network = load_map(scenario.net, progress=progress)
        if broker is None:  # Once SUMO runs, it has the console, and nothing can be told.
            with for_one_route():
                one_route()
    edges = network.roads.edge_ids
    if edges is None:
        raise InputError("bad_scenario", f"{scenario.net} is not a SUMO network")
    if closure := scenario.closure:
        _require(
            closure.edge in edges, f"--close: {scenario.net.name} has no road {closure.edge!r}"
        )
    timing = Timing.read(network, start, timezone, typical, live_horizon_s)
    for warning in timing.warnings:
        typer.echo(f"{typical}: {warning}", err=True)
    tell("simulating" if broker is None else "connecting to the daemon, and simulating")
    if compare:
        folder = out or Path("sumo-comparison")
        methods = [ON_PROBES.get(m, m) if on_probes else m for m in method or USUAL_METHODS]
        _compare(scenario, network, timing, methods, shares, seeds, folder, resume, as_json, jobs)
        return
    if on_probes:
        guides = guidance is not False
        outcome = run_on_probes(scenario, network, timing, guides, shares[0], seeds[0])
    elif broker is None:
        local = timing.link(network, guidance is not False)
        outcome = run_guided(scenario, network, local, shares[0], seeds[0])
    else:
        files = (password_file, ca_file, cert_file, key_file)
        with over_mqtt(broker_options.reach(broker, username, password, *files), prefix) as link:
            outcome = run_guided(scenario, network, link, shares[0], seeds[0])
    typer.echo(json.dumps(asdict(outcome)) if as_json else outcome.describe())


def _compare(
    scenario: Scenario,
    network: "Network",
    timing: "Timing",
    methods: list[str],
    shares: list[float],
    seeds: list[int],
    folder: Path,
    resume: bool,
    as_json: bool,
    jobs: int,
) -> None:
    from replanner_sim.sumo.compare import cases_of, compare
    from replanner_sim.sumo.summary import METHODS, summary_rows

    for name in methods:
        _require(name in METHODS, f"--method must be one of {', '.join(METHODS)}, not {name!r}")
    cases, say = cases_of(methods, shares), partial(typer.echo, err=True)
    summary = compare(scenario, network, cases, seeds, folder, resume, say, timing, jobs)
    if as_json:
        typer.echo(json.dumps({"summary": summary_rows(summary)}))
        return
    for case, spreads in summary.items():
        mean, deviation, count = spreads["mean_trip_s"]
        spread = "" if deviation is None else f" ± {deviation:.1f}"
        typer.echo(f"{case.method:<26}{case.share:>5.0%}{mean:>9.1f}{spread} s, seeds: {count}")
    typer.echo(f"runs.csv, summary.csv and comparison.svg are in {folder}")


def _closure(text: str) -> Closure:
    words = (
        f"--close takes an edge and two rising times in seconds, as in A1,900,1800, not {text!r}"
    )
    try:
        edge, begin, end = text.rsplit(",", 2)
        closure = Closure(edge, float(begin), float(end))
    except ValueError:
        raise InputError("bad_setting", words) from None
    _require(0 <= closure.begin_s < closure.end_s <= 1e9, words)
    return closure


def _require(ok: bool, words: str) -> None:
    if not ok:
        raise InputError("bad_setting", words)
