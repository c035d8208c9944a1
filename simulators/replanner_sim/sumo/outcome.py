"""What came of a run, read from SUMO's own outputs, so that every method is measured alike."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from xml.etree import ElementTree

from replanner.errors import InputError
from replanner_sim.sumo.scenario import STATISTICS_FILE, TRIPS_FILE


@dataclass(frozen=True, slots=True)
class Outcome:
    vehicles: int
    guided: int
    unfinished: int
    """Still driving, or waiting to set out, at the scenario's end. They count with their time."""
    mean_trip_s: float
    """Duration plus departure delay."""
    mean_time_lost_s: float
    reroutes_per_vehicle: float
    mean_eta_error_s: float | None
    """Between the time promised at departure and the time taken, either way."""
    teleports: int

    def describe(self) -> str:
        error_s = self.mean_eta_error_s
        return (
            f"{self.vehicles:,} vehicles ({self.guided:,} guided, {self.unfinished:,} "
            f"unfinished), {self.mean_trip_s:.1f} s a trip, {self.mean_time_lost_s:.1f} s lost, "
            f"{self.reroutes_per_vehicle:.2f} reroutes a vehicle, {self.teleports:,} teleports"
        ) + ("" if error_s is None else f", promised arrivals {error_s:.1f} s off")


def read_outcome(folder: Path, guided: int | None, promised_s: Mapping[str, float]) -> Outcome:
    """With no number of `guided` vehicles, those with SUMO's rerouting device are counted."""
    trips_s, lost_s, reroutes, errors_s = [], [], [], []
    unfinished = equipped = 0
    for _, trip in ElementTree.iterparse(folder / TRIPS_FILE):
        if trip.tag != "tripinfo":
            continue
        values = trip.attrib
        duration_s, arrived = float(values["duration"]), float(values["arrival"]) >= 0
        trips_s.append(duration_s + float(values["departDelay"]))
        lost_s.append(float(values["timeLoss"]))
        reroutes.append(int(values["rerouteNo"]))
        unfinished += not arrived
        equipped += "routing_" in values["devices"]
        if arrived and values["id"] in promised_s:
            errors_s.append(abs(duration_s - promised_s[values["id"]]))
        trip.clear()
    if not trips_s:
        raise InputError("bad_scenario", "the scenario has no vehicles: check its route-files")
    teleports = ElementTree.parse(folder / STATISTICS_FILE).find("teleports")
    return Outcome(
        vehicles=len(trips_s),
        guided=equipped if guided is None else guided,
        unfinished=unfinished,
        mean_trip_s=round(fmean(trips_s), 2),
        mean_time_lost_s=round(fmean(lost_s), 2),
        reroutes_per_vehicle=round(fmean(reroutes), 3),
        mean_eta_error_s=round(fmean(errors_s), 2) if errors_s else None,
        teleports=0 if teleports is None else int(teleports.attrib["total"]),
    )
