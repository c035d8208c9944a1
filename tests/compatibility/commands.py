"""The surface of the installed commands: their options, and the keys of the JSON they print."""

import contextlib
import io
import json
import os
import typing
from enum import Enum
from importlib import metadata
from pathlib import Path
from unittest import mock

import typer

from tests.compatibility.python_names import accepted

PROGRAMS = ("replanner", "replanner-sim")


def call(program, *arguments):
    """What an installed command prints. It runs in this process, which loads the kernels once."""
    (entry,) = metadata.entry_points(group="console_scripts", name=program)
    with (
        mock.patch("sys.argv", [program, *map(str, arguments)]),
        contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), "utf-8")) as output,
    ):
        try:
            entry.load()()
        except SystemExit as end:
            if end.code:
                raise AssertionError(f"{program} {arguments} exited with {end.code}") from None
    output.seek(0)
    return output.read()


def parser_of(program):
    with mock.patch.object(typer.Typer, "__call__", autospec=True, return_value=0) as run:
        call(program)
    return typer.main.get_command(run.call_args.args[0])


def describe_programs(folder):
    surface = {}
    for program in PROGRAMS:
        surface |= describe_command(program, parser_of(program))
    for name, traits in _other_ways_to_set(parser_of("replanner").commands["serve"], folder):
        surface[f"replanner serve > {name}"] |= traits
    return surface


def describe_command(name, command):
    """Each spelling of an option is a part of its own. An argument is known by its place."""
    surface = {name: {}}
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        if each in arguments:
            traits = {"shown_as": (each.metavar or each.name.upper()).strip("[].")} | _traits(each)
            surface[f"{name} > argument {arguments.index(each) + 1}"] = traits
        else:
            surface |= {f"{name} > {flag}": _traits(each) for flag in each.opts}
            surface |= {f"{name} > {flag}": {"negates": True} for flag in each.secondary_opts}
    for word, subcommand in getattr(command, "commands", {}).items():
        surface |= describe_command(f"{name} {word}", subcommand)
    return surface


def _traits(parameter):
    traits = {"accepts": accepted(_type_of(parameter))}
    if parameter.required:
        traits["required"] = True
    else:
        traits["default"] = json.loads(json.dumps(parameter.default, default=_plain))
    variables = parameter.envvar
    optional = {
        "takes_no_value": getattr(parameter, "is_flag", False) or None,
        "repeats": parameter.multiple or parameter.nargs == -1 or None,
        "minimum": parameter.min,
        "maximum": parameter.max,
        "variables": [variables] if isinstance(variables, str) else variables,
    }
    return traits | {trait: value for trait, value in optional.items() if value is not None}


def _type_of(parameter):
    annotation = parameter.type_descriptor.annotation
    return typing.get_args(annotation)[0] if typing.get_origin(annotation) is list else annotation


def _plain(default):
    return default.value if isinstance(default, Enum) else str(default)


def _other_ways_to_set(serve, folder):
    """The variables and TOML keys that are seen to have the effect of a flag or an argument."""
    config, some_map = folder / "settings.toml", str(folder / "map.csv")

    def parsed(parameter, arguments, **variables):
        with mock.patch.dict(os.environ, variables, clear=True):
            try:
                values = serve.make_context("serve", list(arguments)).params
            except (ValueError, typer.TyperException):
                return None
        return values[parameter.name]

    for each in serve.params:
        is_argument = each.param_type_name == "argument"
        if each.opts == ["--config"]:
            config.write_text(f"map = {json.dumps(some_map)}")
            if parsed(serve.params[0], [], REPLANNER_CONFIG=str(config)) == Path(some_map):
                yield "--config", {"variables": ["REPLANNER_CONFIG"]}
            continue
        name = "argument 1" if is_argument else each.opts[0]
        key = "map" if is_argument else name.removeprefix("--").replace("-", "_")
        value, variable = _another_value(each, folder), f"REPLANNER_{key.upper()}"
        rest = [] if is_argument else [some_map]
        words = [value] if is_argument else [name] if each.is_flag else [name, str(value)]
        wanted = parsed(each, [*rest, *words])
        if wanted is None:
            continue
        if parsed(each, rest, **{variable: str(value)}) == wanted:
            yield name, {"variables": [variable]}
        config.write_text(f"{key} = {json.dumps(value)}")
        if parsed(each, [*rest, "--config", str(config)]) == wanted:
            yield name, {"toml_key": key}


def _another_value(parameter, folder):
    """One that is valid and is not the default."""
    kind = _type_of(parameter)
    if kind is bool:
        return True
    if kind in (int, float):
        return next(
            n for n in (parameter.min, parameter.max, 7, 8) if n not in (None, parameter.default)
        )
    choices = typing.get_args(kind) or (
        [member.value for member in kind] if issubclass(kind, Enum) else [str(Path(folder) / "x")]
    )
    return next((choice for choice in choices if choice != parameter.default), choices[0])


def describe_json(name, value, tables=()):
    """The keys of a value, at every depth. Those inside `tables` are data, and are left out."""
    kinds = {bool: "boolean", int: "number", float: "number", str: "string", list: "array"}
    surface = {name: {} if value is None else {"gives": [kinds.get(type(value), "object")]}}
    if isinstance(value, list):
        parts = [("[]", item) for item in value]
    elif isinstance(value, dict):
        is_table = name.rpartition(" > ")[2] in tables
        parts = [("*" if is_table else key, item) for key, item in value.items()]
    else:
        parts = []
    for key, item in parts:
        for part, traits in describe_json(f"{name} > {key}", item, tables).items():
            surface[part] = surface.get(part) or traits
    return surface
