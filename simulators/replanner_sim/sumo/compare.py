"""No rerouting, SUMO's rerouting device and the planner on one scenario, over shares and seeds."""

import csv
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import asdict, fields
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

from replanner import InputError, Network, load_map
from replanner.text import read_text
from replanner_sim.sumo.outcome import Outcome
from replanner_sim.sumo.plots import plot
from replanner_sim.sumo.runs import run_alone, run_guided, run_on_probes
from replanner_sim.sumo.scenario import Scenario
from replanner_sim.sumo.session import CRASHED
from replanner_sim.sumo.summary import (
    DEVICE_PERIODS_S,
    GUIDANCE,
    MEASURES,
    METHODS,
    NONE,
    ON_PROBES,
    PLAIN,
    Case,
    Run,
    Summary,
    summarize,
    summary_rows,
)
from replanner_sim.sumo.timing import Timing

_RUNS_FILE, _MOST_BYTES = "runs.csv", 2**24
_TIMELESS = Timing()


def cases_of(methods: Collection[str], shares: Sequence[float]) -> list[Case]:
    cases = [Case(NONE, 0.0), *(Case(method, share) for share in shares for method in METHODS[1:])]
    return [case for case in cases if case.method in methods]


def compare(
    scenario: Scenario,
    network: Network,
    cases: Sequence[Case],
    seeds: Sequence[int],
    folder: Path,
    resume: bool,
    tell: Callable[[str], None],
    timing: Timing = _TIMELESS,
    jobs: int = 1,
) -> Summary:
    """The tables in `folder` are written anew after every run, and the plot after every seed.

    With `resume`, the runs that are there already are kept, and not made again. So many `jobs` run
    at once, and their results are taken in the order of the seeds and cases.
    """
    runs = _read(folder / _RUNS_FILE) if resume else []
    _write(runs, folder)
    made = {(run.case, run.seed) for run in runs}
    due = [(case, seed) for seed in seeds for case in cases if (case, seed) not in made]
    with _attempts(scenario, network, timing, due, jobs) as results:
        for seed in seeds:
            for case in (case for case, own in due if own == seed):
                name = f"{case.method}, {case.share:.0%}, seed {seed}"
                if isinstance(result := next(results), Outcome):
                    runs.append(Run(case, seed, result))
                    _write(runs, folder)
                    tell(f"{name}: {result.describe()}")
                elif result.code == CRASHED:
                    tell(f"{name}: left out, because {result.words}")
                else:
                    raise InputError(*result)
            plot(summarize(runs), folder / "comparison.svg")
    return summarize(runs)


class _Failure(NamedTuple):
    """An `InputError`, in a form that can pass between processes."""

    code: str
    words: str


@contextmanager
def _attempts(
    scenario: Scenario, network: Network, timing: Timing, due: list[tuple[Case, int]], jobs: int
) -> Iterator[Iterator[Outcome | _Failure]]:
    """A process can hold only one SUMO, so each job is a process, and loads the network itself."""
    if jobs == 1:
        yield map(partial(_attempt, scenario, network, timing), due)
        return
    pool = ProcessPoolExecutor(jobs, get_context("spawn"))
    try:
        yield pool.map(partial(_attempt, scenario, None, timing), due)
    except BrokenProcessPool:
        words = "the process of a run was killed or has crashed: go on with --resume"
        raise InputError(CRASHED, words) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _attempt(
    scenario: Scenario, network: Network | None, timing: Timing, run: tuple[Case, int]
) -> Outcome | _Failure:
    try:
        return _run(scenario, network or load_map(scenario.net), *run, timing)
    except InputError as error:
        return _Failure(error.code, str(error))


def _run(scenario: Scenario, network: Network, case: Case, seed: int, timing: Timing) -> Outcome:
    if case.method in ON_PROBES.values():
        guidance = case.method == ON_PROBES[GUIDANCE]
        return run_on_probes(scenario, network, timing, guidance, case.share, seed)
    if case.method in (PLAIN, GUIDANCE):
        link = timing.link(network, guidance=case.method == GUIDANCE)
        return run_guided(scenario, network, link, case.share, seed)
    return run_alone(scenario, case.share, DEVICE_PERIODS_S.get(case.method, 0.0), seed)


def _read(path: Path) -> list[Run]:
    if not path.exists():
        return []
    runs = []
    rows = csv.DictReader(read_text(path, _MOST_BYTES).splitlines())
    try:
        for row in rows:
            case = Case(METHODS[METHODS.index(row.pop("method"))], float(row.pop("share")))
            seed = int(row.pop("seed"))
            runs.append(Run(case, seed, Outcome(**{k: _figure(k, v) for k, v in row.items()})))
    except (csv.Error, KeyError, TypeError, ValueError):
        words = f"{path} line {rows.line_num} is not a run of a comparison: leave out --resume"
        raise InputError("bad_setting", words) from None
    return runs


def _figure(name: str, cell: str) -> Any:
    if (name, cell) == ("mean_eta_error_s", ""):
        return None
    if not math.isfinite(float(cell)):
        raise ValueError(cell)
    return int(cell) if cell.isdigit() else float(cell)


def _write(runs: Sequence[Run], folder: Path) -> None:
    tables = {
        _RUNS_FILE: (
            [*Case._fields, "seed", *(field.name for field in fields(Outcome))],
            [run.case._asdict() | {"seed": run.seed} | asdict(run.outcome) for run in runs],
        ),
        "summary.csv": (
            [*Case._fields, "seeds", *(name for m in MEASURES for name in (m, f"{m}_sd"))],
            summary_rows(summarize(runs)),
        ),
    }
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, (columns, rows) in tables.items():
            with (folder / name).open("w", newline="", encoding="utf-8") as file:
                writer = csv.DictWriter(file, columns)
                writer.writeheader()
                writer.writerows(rows)
    except OSError as error:
        words = f"cannot write into {folder} ({error.strerror}): choose another --out"
        raise InputError("bad_setting", words) from None
