"""`replanner-sim demo`."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from replanner.errors import InputError
from replanner.messages.heuristics import HeuristicName
from replanner_daemon.commands.broker_options import run_until_stopped
from replanner_daemon.commands.shared import DrivingOption, NodesOption, WeightOption
from replanner_daemon.monitoring.waits import waiting
from replanner_daemon.wire.addresses import parse_address
from replanner_sim.commands import shared

_TRIP_REAL_S = 30.0
"""The time-lapse makes a typical trip at free flow take this long."""
_PROBE_VEHICLES, _PROBE_JAMS_LASTING = 400, 4.0
_NOT_WITH_PROBES = {
    "pace": "the daemon times vehicles by its own clock, so the demo runs in real time",
    "closures": "probes cannot see a road that nobody drives",
    "schedule": "the daemon is told of no traffic",
}


def demo(
    context: typer.Context,
    map: Annotated[
        Path | None, typer.Argument(metavar="[MAP]", help="Any map. With none, a town is made up.")
    ] = None,
    seconds: shared.SecondsOption = None,
    vehicles: shared.VehiclesOption = 200,
    trucks: shared.TrucksOption = 0.25,
    jams: shared.JamsOption = 12,
    closures: shared.ClosuresOption = 3,
    pace: Annotated[
        float | None,
        typer.Option(
            callback=shared.positive,
            help="Times real time.",
            show_default="a trip in half a minute",
        ),
    ] = None,
    start: Annotated[str, typer.Option(metavar="HH:MM", help="When to begin.")] = "07:30",
    seed: shared.SeedOption = 1,
    heuristic: Annotated[HeuristicName, typer.Option(help="What guides searches.")] = "hierarchy",
    http: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="For the map page.", show_default="a free port")
    ] = "127.0.0.1:0",
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="For the broker.", show_default="a free port")
    ] = "127.0.0.1:0",
    save_map: Annotated[
        Path | None, typer.Option(metavar="FILE.osm", help="Write the made-up town, and end.")
    ] = None,
    nodes: NodesOption = None,
    weight_ms: WeightOption = 1.0,
    driving: DrivingOption = "realistic",
    gps_noise_m: shared.GpsNoiseOption = 5.0,
    schedule: shared.ScheduleOption = True,
    probes: Annotated[
        bool, typer.Option(help="Report no jams, and let the daemon find them from the fixes.")
    ] = False,
) -> None:
    """Run a broker, a daemon, traffic and a fleet, and show what happens."""
    from replanner_sim.demo.run import DemoSettings, run_demo
    from replanner_sim.fleet.simulator import FleetSettings
    from replanner_sim.maps.town import generate_town
    from replanner_sim.traffic.model import TrafficModel
    from replanner_sim.traffic.schedule import Schedule

    start_s = shared.parse_start(start)
    for option, address in (("--http", http), ("--listen", listen)):
        if not parse_address(address, option).is_loopback:
            raise InputError("bad_setting", f"{option}: the demo runs on loopback only")
    if probes:
        for name, value in ("pace", pace != 1), ("closures", closures), ("schedule", schedule):
            if value and _is_given(context, name):
                words = f"leave out --{name} with --probes: {_NOT_WITH_PROBES[name]}"
                raise InputError("bad_setting", words)
        pace, closures, schedule = 1.0, 0, False
        vehicles = vehicles if _is_given(context, "vehicles") else _PROBE_VEHICLES
    if save_map is not None:
        if map is not None:
            raise InputError("bad_setting", "--save-map writes the made-up town: give no MAP")
        try:
            return generate_town(seed).write(save_map)
        except OSError as error:
            raise InputError("bad_file", f"cannot write {save_map}: {error.strerror}") from None

    with TemporaryDirectory(prefix="replanner-demo-", ignore_cleanup_errors=True) as folder:
        path = map or Path(folder) / "town.osm"
        if map is None:
            with waiting("drawing a town"):
                generate_town(seed).write(path)
        streets = shared.load_streets(path, nodes, weight_ms, driving)
        if probes and streets.map.lat is None:
            raise InputError("bad_setting", f"--probes needs coordinates, and {path.name} has none")
        with waiting("choosing the busy roads"):
            lasting = _PROBE_JAMS_LASTING if probes else 1.0
            model = TrafficModel(streets, seed, jams, closures, not (schedule or probes), lasting)
        trip_s = streets.survey.trip_s
        options = [f"--http={http}", f"--listen={listen}", f"--heuristic={heuristic}"]
        options += [f"--weight-ms={weight_ms}", *([f"--nodes={nodes}"] if nodes else [])]
        options.append(f"--driving={driving}")
        # Ten seconds would be most of a trip on a tiny map, and nobody would ever be moved.
        options.append(f"--min-gain-s={min(10, trip_s / 20):.3g}")
        has_car_parks = streets.map.format == "osm"
        options += ["--car-parks=map"] * has_car_parks + ["--probes"] * probes
        settings = FleetSettings(
            vehicles=vehicles,
            truck_share=trucks,
            seed=seed,
            pace=pace or float(f"{trip_s / _TRIP_REAL_S:.2g}"),
            interval_s=max(0.5, vehicles / 1000),
            vans=True,
            parking=has_car_parks,
            gps_noise_m=gps_noise_m,
        )
        name = path.name if map else "a made-up town"
        planned = Schedule(streets, seed) if schedule else None
        demo_settings = DemoSettings(name, model, settings, start_s, seconds, planned, probes)
        run_until_stopped(run_demo(demo_settings, Path(folder), [*options, "--", str(path)]))


def _is_given(context: typer.Context, option: str) -> bool:
    source = context.get_parameter_source(option)
    return source is not None and source.name != "DEFAULT"
