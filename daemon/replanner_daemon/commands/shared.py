"""What the commands have in common: the map's options, and errors as one line."""

import atexit
import gc
import sys
from pathlib import Path
from typing import Annotated

import typer

from replanner.errors import InputError, naming
from replanner_daemon.monitoring.waits import telling

BAD_INPUT = 2

MapArgument = Annotated[
    Path,
    typer.Argument(
        metavar="MAP", help="OpenStreetMap, DIMACS, SUMO network, GraphML or CSV edge list."
    ),
]
NodesOption = Annotated[
    Path | None,
    typer.Option(
        help="Coordinates: a DIMACS .co file, or id,lat,lon for an edge list.",
        rich_help_panel="Map",
    ),
]
CriteriaOption = Annotated[
    Path | None, typer.Option(help="A CSV of criteria to lay over the map.", rich_help_panel="Map")
]
WeightOption = Annotated[
    float, typer.Option(help="Milliseconds for one unit of a DIMACS weight.", rich_help_panel="Map")
]
DrivingOption = Annotated[
    str,
    typer.Option(
        metavar="realistic|limits|FILE.toml",
        help="How OpenStreetMap or SUMO becomes times: as driven, at the limits, or by a file.",
        rich_help_panel="Map",
    ),
]
MaxMapOption = Annotated[
    int,
    typer.Option(help="The most that a map file may hold, decompressed.", rich_help_panel="Map"),
]
CacheOption = Annotated[
    Path | None, typer.Option(help="Where prepared maps are kept.", rich_help_panel="Map")
]
TimezoneOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="Such as Europe/Lisbon. Timed rules, typical times and moments are read in it.",
        show_default="where the map lies, else UTC",
        rich_help_panel="Time",
        callback=lambda name: _zone(name) if name else None,
    ),
]
TypicalOption = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="A table of typical times by time of week.", rich_help_panel="Time"
    ),
]
HorizonOption = Annotated[
    float | None,
    typer.Option(
        help="A reported slowdown with no end has faded to typical after so long.",
        show_default="3600 with typical times, else never",
        rich_help_panel="Time",
    ),
]


def _zone(name: str) -> str:
    from replanner.clock.zones import zone_named

    with naming("--timezone"):
        return zone_named(name).key


def make_app(about: str) -> typer.Typer:
    app = typer.Typer(help=about, add_completion=False, pretty_exceptions_enable=False)

    @app.callback(invoke_without_command=True)
    def root(
        context: typer.Context,
        version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
    ) -> None:
        if version or context.invoked_subcommand is None:
            from importlib import metadata

            typer.echo(metadata.version("replanner") if version else context.get_help())
            raise typer.Exit

    return app


def run_app(app: typer.Typer, name: str) -> None:
    atexit.register(gc.freeze)  # Python would take a tenth of a second to collect all of Numba.
    try:
        with telling():
            code = app(prog_name=name, standalone_mode=False)
    except (InputError, typer.TyperException) as error:
        words = getattr(error, "format_message", error.__str__)()
        print(f"{name}: {' '.join(words.split())}", file=sys.stderr)
        code = getattr(error, "exit_code", BAD_INPUT)
    except typer.Abort:
        code = 130
    sys.exit(code)
