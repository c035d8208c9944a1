"""The methods and measures of a comparison, and its runs summarized over seeds."""

from collections.abc import Sequence
from statistics import fmean, stdev
from typing import NamedTuple

from replanner_sim.sumo.outcome import Outcome

NONE, PLAIN, GUIDANCE = "none", "replanner", "replanner-guidance"
DEVICE_PERIODS_S = {"device-60s": 60.0, "device-10s": 10.0}
ON_PROBES = {PLAIN: "replanner-probes", GUIDANCE: "replanner-guidance-probes"}
USUAL_METHODS = (NONE, *DEVICE_PERIODS_S, PLAIN, GUIDANCE)
METHODS = (*USUAL_METHODS, *ON_PROBES.values())
MEASURES = {
    "mean_trip_s": "Trip time (s)",
    "mean_time_lost_s": "Time lost (s)",
    "reroutes_per_vehicle": "Reroutes a vehicle",
    "mean_eta_error_s": "Error of the promised arrival (s)",
    "teleports": "Teleports",
}


class Case(NamedTuple):
    method: str
    share: float


class Run(NamedTuple):
    case: Case
    seed: int
    outcome: Outcome


class Spread(NamedTuple):
    mean: float
    deviation: float | None
    """The sample standard deviation over seeds; None with one."""
    seeds: int


Summary = dict[Case, dict[str, Spread]]
"""By measure, leaving out those that a method does not have."""


def summarize(runs: Sequence[Run]) -> Summary:
    cases = sorted({run.case for run in runs}, key=lambda c: (c.share, METHODS.index(c.method)))
    summary: Summary = {case: {} for case in cases}
    for case, spreads in summary.items():
        for measure in MEASURES:
            found = (getattr(run.outcome, measure) for run in runs if run.case == case)
            if values := [value for value in found if value is not None]:
                deviation = round(stdev(values), 3) if len(values) > 1 else None
                spreads[measure] = Spread(round(fmean(values), 3), deviation, len(values))
    return summary


def summary_rows(summary: Summary) -> list[dict[str, object]]:
    rows = []
    for case, spreads in summary.items():
        row: dict[str, object] = case._asdict() | {"seeds": spreads["mean_trip_s"].seeds}
        for measure in MEASURES:
            row[measure], row[f"{measure}_sd"] = spreads.get(measure, (None, None))[:2]
        rows.append(row)
    return rows
