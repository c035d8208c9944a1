"""The `replanner` command."""

import sys
from importlib import import_module

from replanner_daemon.commands.shared import make_app, run_app

_COMMANDS = (
    "serve",
    "route",
    "tour",
    "match",
    "learn",
    "inspect",
    "driving",
    "watch",
    "import-state",
)
"""Each is a function in the module of that name in `commands`, with _ for -."""


def main() -> None:
    """A command that is named starts sooner without the others."""
    app = make_app("Keep every vehicle of a fleet on a good route while traffic changes.")
    for name in [name for name in sys.argv[1:2] if name in _COMMANDS] or _COMMANDS:
        settings = {"auto_envvar_prefix": "REPLANNER"} if name == "serve" else None
        word = name.replace("-", "_")
        command = getattr(import_module(f"replanner_daemon.commands.{word}"), word)
        app.command(context_settings=settings)(command)
    run_app(app, "replanner")
