"""A route as a file for other programs. A line is a list of [lat, lon]."""

from xml.etree import ElementTree

import msgspec

from replanner_daemon.wire import messages


def geojson(route: messages.Route, line: list[list[float]]) -> bytes:
    properties = msgspec.to_builtins(route)
    properties.pop("polyline", None)
    coordinates = [[round(lon, 7), round(lat, 7)] for lat, lon in line]
    geometry = {"type": "LineString", "coordinates": coordinates} if line else None
    feature = {"type": "Feature", "geometry": geometry, "properties": properties}
    return msgspec.json.encode({"type": "FeatureCollection", "features": [feature]}) + b"\n"


def gpx(route: messages.Route, line: list[list[float]]) -> bytes:
    namespace = "http://www.topografix.com/GPX/1/1"
    root = ElementTree.Element("gpx", version="1.1", creator="replanner", xmlns=namespace)
    track = ElementTree.SubElement(root, "trk")
    ElementTree.SubElement(track, "desc").text = f"{route.travel_time_s} s, {route.distance_m} m"
    segment = ElementTree.SubElement(track, "trkseg")
    for lat, lon in line:
        ElementTree.SubElement(segment, "trkpt", lat=f"{lat:.7f}", lon=f"{lon:.7f}")
    ElementTree.indent(root)
    document: bytes = ElementTree.tostring(root, "utf-8", xml_declaration=True)
    return document + b"\n"
