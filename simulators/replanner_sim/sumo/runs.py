"""One run of a scenario, from its start to its outcome."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from replanner import Network
from replanner_sim.sumo.bridge import Bridge
from replanner_sim.sumo.links import Link
from replanner_sim.sumo.outcome import Outcome, read_outcome
from replanner_sim.sumo.probes import Globe, ProbeBridge
from replanner_sim.sumo.scenario import Scenario
from replanner_sim.sumo.session import Sumo, run_program, running, steps
from replanner_sim.sumo.timing import Timing


def run_guided(
    scenario: Scenario, network: Network, link: Link, share: float, seed: int
) -> Outcome:
    return _run(scenario, seed, lambda sumo: Bridge(sumo, network, link, share, seed))


def run_on_probes(
    scenario: Scenario, network: Network, timing: Timing, guidance: bool, share: float, seed: int
) -> Outcome:
    globe = Globe(scenario.net, network)
    link = timing.link(globe.network, guidance, probes=True)
    return _run(scenario, seed, lambda sumo: ProbeBridge(sumo, globe, link, share, seed))


def _run(scenario: Scenario, seed: int, new_bridge: Callable[[Sumo], Bridge]) -> Outcome:
    with _scratch() as folder:
        with running(scenario.options(seed, folder), folder) as sumo:
            bridge = new_bridge(sumo)
            for now_s in steps(sumo):
                bridge.step(now_s)
        return read_outcome(folder, bridge.guided, bridge.promised_s)


def run_alone(scenario: Scenario, share: float, period_s: float, seed: int) -> Outcome:
    """SUMO by itself, with its rerouting device in a share of the vehicles, which may be 0."""
    device = {"device.rerouting.probability": str(share), "device.rerouting.period": str(period_s)}
    with _scratch() as folder:
        run_program(scenario.options(seed, folder) | (device if share else {}))
        return read_outcome(folder, None if share else 0, {})


@contextmanager
def _scratch() -> Iterator[Path]:
    with TemporaryDirectory(prefix="replanner-sumo-") as folder:
        yield Path(folder).resolve()
