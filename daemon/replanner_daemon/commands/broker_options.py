"""The options of every command that joins a broker as a client, and how such a command runs."""

import asyncio
import signal
from collections.abc import Coroutine
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from replanner.errors import InputError
from replanner.text import read_text
from replanner_daemon.mqtt.endpoint import Endpoint, parse_endpoint

CONNECT_S = 10.0
"""How long a command waits for its broker at the start."""


def _option(name: str, about: str, **more: Any) -> Any:
    return typer.Option(envvar=f"REPLANNER_{name}", help=about, rich_help_panel="Broker", **more)


BrokerOption = Annotated[
    str, _option("BROKER", "mqtt, mqtts, ws or wss://HOST:PORT.", metavar="URL")
]
PrefixOption = Annotated[str, _option("PREFIX", "What every topic begins with.")]
UsernameOption = Annotated[str | None, _option("USERNAME", "To log in with.")]
PasswordOption = Annotated[str | None, _option("PASSWORD", "", hidden=True)]
PasswordFileOption = Annotated[
    Path | None, _option("PASSWORD_FILE", "Holds the password, as REPLANNER_PASSWORD can.")
]
CaFileOption = Annotated[
    Path | None, _option("CA_FILE", "Certificates to trust in place of the system's.")
]
CertFileOption = Annotated[Path | None, _option("CERT_FILE", "A client certificate.")]
KeyFileOption = Annotated[Path | None, _option("KEY_FILE", "Its private key.")]


def reach(
    broker: str,
    username: str | None,
    password: str | None,
    password_file: Path | None,
    ca_file: Path | None,
    cert_file: Path | None,
    key_file: Path | None,
) -> Endpoint:
    if password_file is not None:
        password = read_text(password_file, 2**16).rstrip("\n")
    files = {"ca_file": ca_file, "cert_file": cert_file, "key_file": key_file}
    return parse_endpoint(broker, username=username, password=password, **files)


def run_until_stopped(work: Coroutine[Any, Any, None]) -> None:
    """Ctrl-C and SIGTERM cancel the work, which may then tidy up, and count as success."""

    async def run() -> None:
        task = asyncio.create_task(work)
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        with suppress(asyncio.CancelledError):
            await task

    try:
        asyncio.run(run())
    except BrokenPipeError:
        raise  # The reader of the output has left, which Typer takes quietly.
    except (ConnectionError, TimeoutError) as error:
        raise InputError("no_answer", str(error)) from None
