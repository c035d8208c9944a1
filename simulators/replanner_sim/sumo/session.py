"""SUMO, in this process or as a program: started, kept quiet, and run to its end."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from replanner.errors import InputError

CRASHED = "sumo_crashed"

Sumo = Any
"""The libsumo module, while it runs a scenario."""


@contextmanager
def running(options: dict[str, str], folder: Path) -> Iterator[Sumo]:
    """SUMO's own errors become an `InputError`. Its outputs are complete once this has exited."""
    log = folder / "replanner-console.txt"
    with _console_in(log):
        try:
            import libsumo
        except ImportError as error:
            raise _not_installed(error) from None
        try:
            libsumo.start(["sumo", *_arguments(options)])
            yield libsumo
        except (libsumo.TraCIException, libsumo.FatalTraCIError) as error:
            raise _stopped(log.read_text(errors="replace"), str(error)) from None
        finally:
            libsumo.close()


def run_program(options: dict[str, str]) -> None:
    """Run SUMO by itself in a child process. If it crashes, the error has the code `CRASHED`.

    That is libsumo too: the `sumo` program may be of another version, and would not compare.
    """
    command = [sys.executable, "-P", "-m", __name__, *_arguments(options)]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode < 0:
        raise InputError(CRASHED, f"SUMO crashed with signal {-done.returncode}")
    if done.returncode and "std::bad_alloc" in done.stderr:  # A crash that SUMO has caught.
        raise InputError(CRASHED, "SUMO crashed with std::bad_alloc")
    if done.returncode:
        raise _stopped(done.stderr, f"exit status {done.returncode}")


def steps(sumo: Sumo) -> Iterator[float]:
    """Advance to the scenario's end, or until nobody is left, and yield the time of each step."""
    end_s = sumo.simulation.getEndTime()
    while not 0 <= end_s <= sumo.simulation.getTime():
        sumo.simulationStep()
        yield sumo.simulation.getTime()
        if sumo.simulation.getMinExpectedNumber() == 0:
            return


def is_scheduled(sumo: Sumo, name: str) -> bool:
    """Such a vehicle keeps its route. SUMO's device would reroute it, and can crash on that."""
    vehicle = sumo.vehicle
    is_bus = vehicle.getVehicleClass(name) in ("bus", "coach")
    return bool(vehicle.getLine(name) or (is_bus and vehicle.getStops(name)))


def _arguments(options: dict[str, str]) -> list[str]:
    return [word for name, value in options.items() for word in (f"--{name}", value)]


def _stopped(console: str, otherwise: str) -> InputError:
    _, found, rest = console.partition("Error: ")
    cause = rest.partition("Error: ")[0].partition("Quitting")[0] if found else otherwise
    return InputError("bad_scenario", f"SUMO stopped: {' '.join(cause.split())}")


def _not_installed(error: ImportError) -> InputError:
    return InputError("missing_extra", f"{error}: pip install '.[sumo]' in the checkout")


@contextmanager
def _console_in(log: Path) -> Iterator[None]:
    """SUMO writes to the process's own descriptors, past `sys.stdout`."""
    with log.open("wb") as file, ExitStack() as undo:
        for descriptor, stream in ((1, sys.stdout), (2, sys.stderr)):
            stream.flush()
            saved = os.dup(descriptor)
            undo.callback(os.close, saved)
            undo.callback(os.dup2, saved, descriptor)
            undo.callback(stream.flush)
            os.dup2(file.fileno(), descriptor)
        yield


def _run_by_itself(arguments: list[str]) -> None:
    try:
        import libsumo

        libsumo.start(["sumo", *arguments])
        for _ in steps(libsumo):
            for name in libsumo.simulation.getDepartedIDList():
                with suppress(libsumo.TraCIException):  # It has no device, or has arrived.
                    if is_scheduled(libsumo, name):
                        libsumo.vehicle.setParameter(name, "device.rerouting.period", "0")
        libsumo.close()
    except Exception as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    _run_by_itself(sys.argv[1:])
