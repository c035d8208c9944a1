"""`replanner-sim bench`."""

import json
from collections.abc import Callable
from enum import StrEnum
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from replanner.errors import InputError
from replanner_daemon.commands.shared import DrivingOption
from replanner_daemon.monitoring.waits import waiting
from replanner_sim.bench.results import Part


class PartName(StrEnum):
    FLEET = "fleet"
    BROKER = "broker"
    ECHO = "echo"
    FIXES = "fixes"
    THREADS = "threads"
    TRUCKS = "trucks"
    DESTINATION = "destination"
    TURNS = "turns"
    TOURS = "tours"
    SCALE = "scale"
    LIMITS = "limits"
    TIMES = "times"
    CLUSTER = "cluster"
    DRIVING = "driving"
    LEARNING = "learning"
    MATCHING = "matching"
    OSRM = "osrm"
    STARTUP = "startup"


def bench(
    map: Annotated[
        Path | None, typer.Argument(metavar="MAP", help="By default, a generated one.")
    ] = None,
    part: Annotated[
        list[PartName] | None,
        typer.Option(
            help="Run only this; may be repeated.",
            show_default="all but cluster; the last four only with their options",
        ),
    ] = None,
    vehicles: Annotated[int, typer.Option(min=10, max=20_000)] = 10_000,
    incidents: Annotated[
        int, typer.Option(min=1, help="Jams, and closures. Other events scale with it.")
    ] = 100,
    load_s: Annotated[
        float, typer.Option(min=0.1, max=60, help="How long each load on the broker lasts.")
    ] = 10,
    country_nodes: Annotated[
        int, typer.Option(min=10_000, help="The size of the largest generated map.")
    ] = 2_600_000,
    tsplib: Annotated[
        Path | None,
        typer.Option(help="For the tours part: a folder of TSPLIB files, with optima.csv."),
    ] = None,
    trips: Annotated[
        Path | None,
        typer.Option(help="For driving and learning: a CSV of trips on MAP, with their times."),
    ] = None,
    peers: Annotated[
        Path | None,
        typer.Option(help="For the driving part: a CSV of OSRM's and Valhalla's routes on MAP."),
    ] = None,
    traces: Annotated[
        Path | None,
        typer.Option(help="For the learning part: the traces of the --trips, and any others."),
    ] = None,
    kubicka: Annotated[
        Path | None,
        typer.Option(help="For the matching part: the Kubička tracks, as an archive or a folder."),
    ] = None,
    valhalla_python: Annotated[
        Path | None,
        typer.Option(help="For the matching and times parts: a Python that has pyvalhalla."),
    ] = None,
    osrm_python: Annotated[
        Path | None, typer.Option(help="For the osrm part: a Python that has osrm-bindings.")
    ] = None,
    against: Annotated[
        Path | None, typer.Option(help="For the startup part: another checkout, to compare with.")
    ] = None,
    driving: DrivingOption = "realistic",
    seed: Annotated[int, typer.Option(min=0)] = 1,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print JSON in place of the tables.")
    ] = False,
    out: Annotated[Path | None, typer.Option(help="A folder for bench.json and bench.png.")] = None,
) -> None:
    """Measure replanner beside RoutingKit, on the same events. It needs the bench extra."""
    needed = ["routingkit_cch", *["matplotlib"] * bool(out), *["elkai"] * bool(tsplib)]
    if not all(find_spec(name) for name in needed):
        raise InputError(
            "missing_extra", "the benchmark needs its extra: pip install '.[bench]' in the checkout"
        )
    only_learning = traces and part and PartName.DRIVING not in part
    names = _chosen(
        part,
        {
            PartName.DRIVING: {"--trips": None if only_learning else trips, "--peers": peers},
            PartName.LEARNING: {"--traces": traces},
            PartName.MATCHING: {"--kubicka": kubicka},
            PartName.OSRM: {"--osrm-python": osrm_python},
            PartName.STARTUP: {"--against": against},
        },
    )
    if against and not (against / "daemon" / "replanner_daemon").is_dir():
        raise InputError("bad_setting", f"--against: {against} is no checkout of replanner")
    if map is None and (on_a_file := {PartName.OSRM, PartName.STARTUP}.intersection(names)):
        raise InputError("bad_setting", f"the {min(on_a_file)} part needs a MAP")
    is_pbf = map is not None and map.name.endswith(".pbf")
    if valhalla_python and not (kubicka or (PartName.TIMES in names and is_pbf)):
        words = "add --kubicka for the matching part, or a PBF as MAP for the times part"
        raise InputError("bad_setting", f"--valhalla-python: {words}")
    if traces and not (trips and map):
        raise InputError("bad_setting", "the learning part needs --trips, and the MAP they lie on")
    if PartName.DRIVING in names and map is None:
        raise InputError("bad_setting", "the driving part needs the MAP that its trips lie on")
    from replanner.formats.maps import ReadOptions, read_map
    from replanner.roads.network import prepare
    from replanner.warmup import warm_up
    from replanner_sim.bench import cluster, in_process, limits, report, scale, tours
    from replanner_sim.bench.broker import fixes
    from replanner_sim.bench.broker import incidents as through_broker
    from replanner_sim.bench.driving import (
        against_peers,
        against_trips,
        read_dated_trips,
        read_peers,
        read_trips,
    )
    from replanner_sim.bench.learning import cross_validate
    from replanner_sim.bench.matching.kubicka import read_drives
    from replanner_sim.bench.matching.measure import against_true_routes
    from replanner_sim.bench.programs.against_osrm import against_osrm
    from replanner_sim.bench.programs.startup import startup
    from replanner_sim.bench.programs.time_of_day import against_valhalla, time_of_day
    from replanner_sim.bench.turns import with_turns
    from replanner_sim.bench.workload import Workload
    from replanner_sim.maps.country import generate_country

    runs: dict[PartName, Callable[..., Part | list[Part]]] = {
        PartName.FLEET: in_process.fleet,
        PartName.BROKER: through_broker.broker,
        PartName.ECHO: through_broker.closure_to_route,
        PartName.FIXES: lambda *_: fixes.fixes(map, roads, size, seed),
        PartName.THREADS: in_process.threads,
        PartName.TRUCKS: in_process.trucks,
        PartName.DESTINATION: in_process.shared_destination,
        PartName.TOURS: tours.stops,
        PartName.TIMES: time_of_day,
        PartName.SCALE: scale.scale,
        PartName.CLUSTER: cluster.cluster,
        PartName.LIMITS: lambda *given: limits.limits(roads.length_m, *given),
    }
    size = in_process.Size(vehicles, incidents, load_s, country_nodes)
    parts: list[Part] = []
    try:
        if out:
            out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError("bad_file", f"cannot make {out}: {error.strerror}") from None
    checks = [(against_trips, read_trips(trips))] if trips else []
    checks += [(against_peers, read_peers(peers))] if peers else []
    with waiting("reading the tracks"):
        drives = read_drives(kubicka) if kubicka else []
    title = map.name if map else "a generated map"
    if kubicka and names == [PartName.MATCHING]:
        title = kubicka.name  # Its tracks bring their own maps.
    else:
        options = ReadOptions(driving=driving)
        with waiting("reading the map" if map else "drawing a map"):
            roads = read_map(map, options) if map else generate_country(country_nodes // 10, seed)
        if roads.format != "osm":
            names = [name for name in names if part or name is not PartName.TURNS]
            for name in sorted({PartName.OSRM, PartName.TURNS}.intersection(names)):
                raise InputError("bad_setting", f"the {name} part needs an OpenStreetMap MAP")
        if names != [PartName.STARTUP]:
            _say("preparing the map")
            warm_up()
    network = prepare(Workload(roads, seed).roads()) if runs.keys() & names else None
    for name in names:
        _say(f"measuring: {name}")
        if name is PartName.DRIVING:
            with_rules = prepare(roads)
            parts += [check(with_rules, reference) for check, reference in checks]
            continue
        if name is PartName.LEARNING and traces and trips:
            parts.append(cross_validate(prepare(roads), traces, read_dated_trips(trips), seed))
            continue
        if name is PartName.TURNS:
            parts.append(with_turns(prepare(roads), size, seed))
            continue
        if name is PartName.MATCHING:
            parts += against_true_routes(drives, valhalla_python)
            continue
        if name is PartName.OSRM and map and osrm_python:
            parts.append(against_osrm(prepare(roads), map, osrm_python, size, seed))
            continue
        if name is PartName.STARTUP and map:
            parts.append(startup(map, roads, against, _say))
            continue
        found = runs[name](Workload(roads, seed), network, size)
        parts += found if isinstance(found, list) else [found]
        if name is PartName.TOURS and tsplib is not None:
            parts.append(tours.tsplib(tsplib))
        if name is PartName.TIMES and map and is_pbf and valhalla_python:
            parts.append(against_valhalla(prepare(roads), map, valhalla_python, size, seed))
    data = report.results(parts, map=title, seed=seed)
    text = json.dumps(data, indent=1, ensure_ascii=False)
    if out:
        (out / "bench.json").write_text(text, "utf-8")
        report.plot(data, out / "bench.png")
    if as_json:
        typer.echo(text)
    else:
        report.print_tables(data)


def _chosen(
    asked: list[PartName] | None, options: dict[PartName, dict[str, Path | None]]
) -> list[PartName]:
    """`options` has the parts with options of their own, and what those were given."""
    bare = {name for name, own in options.items() if not any(own.values())}
    if not asked:
        return [name for name in PartName if name not in {PartName.CLUSTER, *bare}]
    for name in sorted(bare.intersection(asked) - {PartName.STARTUP}):
        raise InputError("bad_setting", f"--part {name} needs {' or '.join(options[name])}")
    for name in sorted(options.keys() - bare - set(asked)):
        subject = f"{' and '.join(options[name])} {'are' if len(options[name]) > 1 else 'is'}"
        raise InputError("bad_setting", f"{subject} for --part {name}: add that")
    return list(dict.fromkeys(asked))


def _say(step: str) -> None:
    """A spinner's thread would disturb the timing."""
    typer.echo(step, err=True)
