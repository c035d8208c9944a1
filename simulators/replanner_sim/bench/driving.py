"""How true the routes of a map are, against trips that were driven and against other routers."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from replanner import InputError, Network, Planner, Point, Route
from replanner.text import Column, Table, parse_table, read_text
from replanner.units import Bools, Floats
from replanner_sim.bench.results import Part

_ENDS = ("from_lat", "from_lon", "to_lat", "to_lon")
_CLOSE = 0.03
"""Two distances that differ by no more than this share count as the same."""


class Reference(NamedTuple):
    """Trips, and what is known of each."""

    name: str
    ends: list[tuple[Point, Point]]
    figures: dict[str, Floats]
    """By column, with NaN for an empty cell."""
    ids: list[str]
    """Empty unless they were asked for."""


class _Routes(NamedTuple):
    """Ours for each trip, with NaN where there is none."""

    time_s: Floats
    distance_m: Floats
    turns_round: Bools


def read_trips(path: Path) -> Reference:
    return _read(path, "measured_s")


def read_dated_trips(path: Path) -> Reference:
    return _read(path, "measured_s", "depart_at", with_ids=True)


def read_peers(path: Path) -> Reference:
    return _read(path, "osrm_s", "osrm_m", "valhalla_m")


def against_trips(network: Network, reference: Reference) -> Part:
    part = Part(f"Driving, against the trips in {reference.name}")
    ours = _plan(network, reference, part)
    ratio = _known(ours.time_s / reference.figures["measured_s"], reference)
    part.note("median time, of that measured", np.median(ratio), "×")
    part.note("median error", 100 * np.median(np.abs(ratio - 1)), "%", "at most 35")
    return part


def against_peers(network: Network, reference: Reference) -> Part:
    part = Part(f"Driving, against the routes in {reference.name}")
    ours = _plan(network, reference, part)
    ratio = _known(ours.time_s / reference.figures["osrm_s"], reference)
    part.note("median time, of OSRM's", np.median(ratio), "×", "0.9 to 1.35")
    turn_round = ours.turns_round[~np.isnan(ours.time_s)]
    part.note("routes that turn round", 100 * turn_round.mean(), "%", "at most 2")
    osrm_m = reference.figures["osrm_m"]
    agreed = np.abs(reference.figures["valhalla_m"] / osrm_m - 1) <= _CLOSE
    part.note("trips on whose distance the peers agree", agreed.sum())
    if agreed.any():
        # A trip that we have no route for counts as a miss.
        close = np.abs(ours.distance_m / osrm_m - 1)[agreed] <= _CLOSE
        part.note("of those, ours within 3%", 100 * close.mean(), "%", "at least 85")
    return part


def _plan(network: Network, reference: Reference, part: Part) -> _Routes:
    if network.roads.lat is None:
        raise InputError("no_coordinates", f"{reference.name} needs a map with coordinates")
    planner, count = Planner(network), len(reference.ends)
    ours = _Routes(np.full(count, np.nan), np.full(count, np.nan), np.zeros(count, np.bool_))
    for row, (origin, destination) in enumerate(reference.ends):
        try:
            planner.request("trip", origin, destination)
        except InputError:  # An end lies far from any road.
            continue
        for route in planner.settle():
            if isinstance(route, Route) and route.status == "ok":
                ours.time_s[row], ours.distance_m[row] = route.travel_time_s, route.distance_m
                pairs = zip(route.nodes, route.nodes[2:], strict=False)
                ours.turns_round[row] = any(left == reached for left, reached in pairs)
        planner.forget("trip")
    part.note("trips", count)
    part.note("trips with no route", np.isnan(ours.time_s).sum())
    return ours


def _known(ratios: Floats, reference: Reference) -> Floats:
    if np.isnan(ratios).all():
        words = "has both a time and a route on this map: give the map that the trips lie on"
        raise InputError("bad_table", f"no trip in {reference.name} {words}")
    return ratios[~np.isnan(ratios)]


def _read(path: Path, *names: str, with_ids: bool = False) -> Reference:
    columns = [Column(name, numeric=True) for name in (*_ENDS, *names)]
    columns += [Column("id")] * with_ids
    table = parse_table(read_text(path), str(path), columns)
    table.require_even_rows()
    if not table.rows:
        raise InputError("bad_table", f"{path} has no trips below its header")
    figures = {name: table.numbers(name, blank=np.nan) for name in names}
    for name, values in figures.items():
        if (values < 0).any():
            raise table.error(int(np.argmax(values < 0)), f"{name} must not be negative")
        values[values == 0] = np.nan
    ends = list(zip(_points(table, "from"), _points(table, "to"), strict=True))
    return Reference(path.name, ends, figures, table.texts("id") if with_ids else [])


def _points(table: Table, end: str) -> list[Point]:
    points = []
    places = zip(table.numbers(f"{end}_lat"), table.numbers(f"{end}_lon"), strict=True)
    for row, (lat, lon) in enumerate(places):
        try:
            points.append(Point(float(lat), float(lon)))
        except InputError as error:
            raise table.error(row, str(error)) from None
    return points
