"""A CSV of stops on a map, as a tour problem. Its first row is where the tour begins."""

from typing import Literal, NamedTuple

import numpy as np

from replanner.errors import InputError
from replanner.roads.network import Network
from replanner.roads.places import Edge, MapId, Node, Place, Point
from replanner.settings import Settings
from replanner.stops.matrix.customization import Metrics, complete
from replanner.stops.matrix.many_to_many import Drives, side_of
from replanner.stops.matrix.path_costs import Pricing
from replanner.text import Column, Table, parse_id, parse_table
from replanner.tours.generalized import longest_chain
from replanner.tracking.locator import Ends, Site
from replanner.traffic.live import LiveTraffic
from replanner.trips.profiles import Avoid, Profiles, Vehicle
from replanner.units import INFINITY, MAX_COST_MS, Int64s

Ending = Literal["start", "last", "anywhere"]

_MOST_ROWS = 2000
_NAME = Column("id", ("name", "stop"), required=False)
_FORMS = (
    (
        Column("lat", ("latitude",), numeric=True),
        Column("lon", ("lng", "long", "longitude"), numeric=True),
    ),
    (Column("node", ("node_id",)),),
    (Column("edge", ("edge_id",)),),
)


class StopList(NamedTuple):
    table: Table
    ids: list[MapId]
    """The file's own, or else the rows' numbers from 1."""
    places: list[Place]


class RoadTour(NamedTuple):
    ids: list[MapId]
    """Of the cities of the matrix."""
    cost_ms: Int64s
    finish_ms: Int64s
    last: list[MapId]
    """The stop that the tour ends at, where that is fixed."""
    unreachable: list[MapId]


def parse_stops(text: str, name: str) -> StopList:
    table = _table(text, name)
    table.require_even_rows()
    if not 1 <= len(table.rows) <= _MOST_ROWS:
        words = f"{name} has {len(table.rows)} stops: give from 1 to {_MOST_ROWS}"
        raise InputError("bad_table", words)
    rows = range(len(table.rows))
    names = table.texts("id") if "id" in table else [str(row + 1) for row in rows]
    ids = [parse_id(name) for name in names]
    for row, stop_id in enumerate(ids):
        if stop_id == "" or stop_id in ids[:row]:
            raise table.error(row, f"id {stop_id!r} is " + ("listed twice" if stop_id else "empty"))
    places: list[Place] = []
    if "lat" in table:
        for row, lat, lon in zip(rows, table.numbers("lat"), table.numbers("lon"), strict=True):
            try:
                places.append(Point(float(lat), float(lon)))
            except InputError as error:
                raise table.error(row, str(error)) from None
    elif "node" in table:
        places += [Node(parse_id(cell)) for cell in table.texts("node")]
    else:
        places += map(Edge, table.texts("edge"))
    return StopList(table, ids, places)


def road_tour(network: Network, stops: StopList, ending: Ending) -> RoadTour:
    """For a car at free flow, through as many of the stops as one drive can serve."""
    cost_ms, ids = _matrix_ms(network, stops), stops.ids
    leads = cost_ms < INFINITY
    end = {"start": 0, "last": len(ids) - 1, "anywhere": None}[ending]
    if end is not None and not leads[0, end]:
        raise stops.table.error(end, f"no road leads from the first stop to this one, {ids[end]!r}")
    served = [i for i in range(1, len(ids)) if i != end and leads[0, i]]
    served = [i for i in served if end is None or leads[i, end]]
    if not (among := leads[np.ix_(served, served)]).all():
        served = [served[i] for i in longest_chain(among, keep_order=False)]
    cities = [0, *served]
    cost_ms = np.minimum(cost_ms, 100 * MAX_COST_MS)
    return RoadTour(
        [ids[i] for i in cities],
        cost_ms[np.ix_(cities, cities)],
        np.zeros(len(cities), np.int64) if end is None else cost_ms[cities, end],
        [ids[end]] if end else [],
        [ids[i] for i in sorted(set(range(len(ids))) - {*cities, end})],
    )


def _table(text: str, name: str) -> Table:
    for form in _FORMS:
        try:
            return parse_table(text, name, (*form, _NAME))
        except InputError as error:
            if "two columns" in str(error):
                raise
    words = "is neither TSPLIB nor a CSV of stops, whose header names lat and lon, node or edge"
    raise InputError("bad_table", f"{name} {words}")


def _matrix_ms(network: Network, stops: StopList) -> Int64s:
    profiles = Profiles(network)
    car, ends = profiles.get(Vehicle(), Avoid()), Ends(network, profiles, Settings().max_snap_m)
    sites: list[Site] = []
    for row, place in enumerate(stops.places):
        try:
            sites.append(ends.site(place, car))
        except InputError as error:
            raise stops.table.error(row, str(error)) from None
    live = LiveTraffic(network, False, 1, lambda change: None)
    metrics, pricing = Metrics(network, live, profiles), Pricing(network.graph, live.cost_ms, car)
    starts = side_of([site.starts for site in sites], pricing, leaving=True)
    goals = side_of([site.goals for site in sites], pricing, leaving=False)
    metric = complete(metrics.fresh(car)).metric
    return complete(Drives(network, metrics.height).matrix(metric, starts, goals))
