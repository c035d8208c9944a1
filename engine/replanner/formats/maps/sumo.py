"""SUMO networks: junctions become nodes, normal edges segments, and absent connections bans."""

import math
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.sax import SAXParseException
from xml.sax.expatreader import ExpatParser

import numpy as np
from sumolib.net import NetReader

from replanner.errors import InputError, MapError
from replanner.formats.maps.arrays import Bans, ban_arrays, offsets, street_index, text_array
from replanner.formats.maps.options import ReadOptions
from replanner.formats.maps.projection import to_degrees
from replanner.formats.maps.sumo_junctions import Connections, junction_times
from replanner.roads.roadmap import (
    ALL_CLASSES,
    Combine,
    Feature,
    RoadMap,
    VehicleClass,
    criteria_fields,
)
from replanner.text import read_chunks
from replanner.units import UInt8s, whole_ms

_CLASSES = {
    "passenger": VehicleClass.CAR,
    "delivery": VehicleClass.VAN,
    "truck": VehicleClass.TRUCK,
    "bus": VehicleClass.BUS,
}
_OPTIONAL = {
    "junction": {"intLanes": ""},
    "tlLogic": {"programID": "", "offset": "0", "type": "static"},
}


class _Reader(NetReader):  # type: ignore[misc]
    """sumolib insists on some attributes that SUMO does without."""

    def startElement(self, name: str, attrs: Any) -> None:
        super().startElement(name, _OPTIONAL[name] | dict(attrs) if name in _OPTIONAL else attrs)


def read(path: Path, options: ReadOptions) -> RoadMap:
    net = _parse(path, options)
    left_out: Counter[str] = Counter()
    edges, allowed, time_s, lane_counts = [], [], [], []
    for edge in net.getEdges(withInternal=False):
        lanes = [lane for lane in edge.getLanes() if _classes(lane) and lane.getSpeed() > 0]
        if not lanes:
            left_out["edges closed to cars, vans, trucks and buses"] += 1
            continue
        if not 0 <= edge.getLength() < math.inf:
            raise MapError(f"{path}: edge {edge.getID()!r} has the length {edge.getLength()}")
        if None in (edge.getFromNode(), edge.getToNode()):
            raise MapError(f"{path}: edge {edge.getID()!r} lacks its from or its to junction")
        edges.append(edge)
        lane_counts.append(len(lanes))
        allowed.append(np.bitwise_or.reduce([_classes(lane) for lane in lanes]))
        time_s.append(edge.getLength() / max(lane.getSpeed() for lane in lanes))

    ends = [node for edge in edges for node in (edge.getFromNode(), edge.getToNode())]
    index = {node: at for at, node in enumerate(dict.fromkeys(ends))}
    for node in index:
        if node.getCoord3D() is None:
            raise MapError(f"{path} has an edge at junction {node.getID()!r}, but no such junction")
    circling = {edge for roundabout in net.getRoundabouts() for edge in roundabout.getEdges()}
    street, street_names = street_index(edge.getName() for edge in edges)
    first_banned, banned_segments, banned_classes = ban_arrays(_bans(edges, allowed))
    roads = RoadMap(
        format="sumo",
        node_ids=text_array([node.getID() for node in index]),
        tail=np.array([index[node] for node in ends[0::2]], dtype=np.int32),
        head=np.array([index[node] for node in ends[1::2]], dtype=np.int32),
        time_ms=whole_ms([seconds * 1000 for seconds in time_s]),
        length_m=np.array([edge.getLength() for edge in edges], dtype=np.float64),
        edge_ids=text_array([edge.getID() for edge in edges]),
        street=street,
        street_names=street_names,
        features=np.array([_features(edge, circling) for edge in edges], dtype=np.uint8),
        allowed=np.array(allowed, dtype=np.uint8),
        level=_levels(edges),
        **criteria_fields({"lanes": (Combine.MIN, np.array(lane_counts, dtype=np.float64))}),
        first_banned=first_banned,
        banned_segments=banned_segments,
        banned_classes=banned_classes,
        left_out=dict(left_out),
    )
    if edges and options.driving_model is not None:
        roads = _with_junctions(roads, net, edges)
    return _placed(roads, net, list(index), edges) if edges else roads


def _parse(path: Path, options: ReadOptions) -> Any:
    timed = options.driving_model is not None
    reader = _Reader(withFoes=False, withInternal=timed, withPrograms=timed)
    parser = ExpatParser()
    parser.setContentHandler(reader)
    try:
        for chunk in read_chunks(path, options.max_bytes):
            parser.feed(chunk)
        parser.close()
    except InputError:
        raise
    except SAXParseException as error:
        where = f"{path} line {error.getLineNumber()}"
        raise MapError(f"{where}: the XML is broken or cut short ({error.getMessage()})") from error
    except (LookupError, ValueError, AttributeError, TypeError) as error:
        # sumolib validates nothing, so a bad element shows as whatever it trips over.
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        where = f"{path} line {parser.getLineNumber()}"
        raise MapError(f"{where}: not a network as netconvert writes it ({cause})") from error
    return reader.getNet()


def _classes(part: Any) -> int:
    """Those that a lane or a connection lets through."""
    return sum(bit for name, bit in _CLASSES.items() if part.allows(name) or part.allows("all"))


def _passing(link: Any) -> int:
    """The classes that can drive a connection, from its one lane to the other."""
    return _classes(link.getFromLane()) & _classes(link) & _classes(link.getToLane())


def _levels(edges: list[Any]) -> UInt8s:
    """The priorities that occur, from the highest, in at most three equal groups."""
    priorities, rank = np.unique([-edge.getPriority() for edge in edges], return_inverse=True)
    levels: UInt8s = (1 + rank * 3 // max(len(priorities), 3)).astype(np.uint8)
    return levels


def _features(edge: Any, circling: set[Any]) -> int:
    kind = edge.getType()
    present = {
        Feature.MOTORWAY: "highway.motorway" in kind,
        Feature.RAMP: "_link" in kind,
        Feature.ROUNDABOUT: edge.getID() in circling,
    }
    return sum(feature for feature, found in present.items() if found)


def _bans(edges: list[Any], allowed: list[Any]) -> Bans:
    segment_of = {edge: segment for segment, edge in enumerate(edges)}
    bans: Bans = {}
    for before, edge in enumerate(edges):
        for onward in edge.getToNode().getOutgoing():
            if (after := segment_of.get(onward)) is None:
                continue
            banned = int(allowed[before] & allowed[after])
            for link in edge.getConnections(onward):
                banned &= ~_passing(link)
            if banned:
                bans[before, after] = banned
    return bans


def _with_junctions(roads: RoadMap, net: Any, edges: list[Any]) -> RoadMap:
    """The bans already say where one may turn round. Every edge stays a link of its own."""
    segment_of = {edge: segment for segment, edge in enumerate(edges)}
    turns: Connections = {}
    for before, edge in enumerate(edges):
        for onward, links in edge.getOutgoing().items():
            if onward in segment_of and (driven := list(filter(_passing, links))):
                turns[before, segment_of[onward]] = driven
    wait_ms, turn_times = junction_times(net, turns, len(edges))
    return replace(
        roads,
        time_ms=whole_ms(roads.time_ms + wait_ms.astype(np.float64)),
        wait_ms=wait_ms,
        turn_times=turn_times,
        may_turn_round=np.full(len(edges), ALL_CLASSES, np.uint8),
    )


def _placed(roads: RoadMap, net: Any, nodes: list[Any], edges: list[Any]) -> RoadMap:
    """The map with coordinates and bends, if the network is geo-referenced."""
    crs = net._location.get("projParameter", "!")  # sumolib has no accessor for it
    if crs == "!":
        return roads
    try:
        bends = [_bends(edge) for edge in edges]
        points = [node.getCoord() for node in nodes] + [point for each in bends for point in each]
        degrees = to_degrees(crs, np.array(points) - net.getLocationOffset()[:2])
    except (ValueError, IndexError):
        degrees = None
    if degrees is None:
        reason = "coordinates, since the projection or the shapes cannot be used"
        return replace(roads, left_out={**roads.left_out, reason: len(nodes)})
    lon, lat = degrees.T.copy()
    count = len(nodes)
    return replace(
        roads,
        lat=lat[:count],
        lon=lon[:count],
        first_bend=offsets(bends),
        bend_lat=lat[count:],
        bend_lon=lon[count:],
    )


def _bends(edge: Any) -> list[tuple[float, float]]:
    if not all(lane.getShape() for lane in edge.getLanes()):
        return []
    junctions = edge.getFromNode().getCoord(), edge.getToNode().getCoord()
    return [point for point in edge.getRawShape() if point not in junctions]
