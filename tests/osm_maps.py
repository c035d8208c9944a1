"""Writes tiny OpenStreetMap files."""

import math
from xml.sax.saxutils import quoteattr

METRES_PER_DEGREE = 111_195.08
SOUTH, WEST = 47.0, 8.0


def lat_lon(east_m, north_m):
    """The place so many metres from the origin of every tiny map."""
    per_degree_east = METRES_PER_DEGREE * math.cos(math.radians(SOUTH))
    return SOUTH + north_m / METRES_PER_DEGREE, WEST + east_m / per_degree_east


class OsmMap:
    """Tags are typed as `"oneway=yes, maxspeed=30 mph"`, or given as a dict."""

    def __init__(self, places):
        """`places` maps each node id to its metres east and north."""
        self.places = dict(places)
        self.node_tags = {}
        self.ways = {}
        self.relations = []

    def tag(self, node, tags):
        self.node_tags[node] = _tags(tags)
        return self

    def way(self, way_id, nodes, tags=""):
        """A residential street, unless the tags give a `highway` or a `route`."""
        tags = _tags(tags)
        self.ways[way_id] = nodes, tags if "route" in tags else {"highway": "residential"} | tags
        return self

    def restrict(self, tags, source, via, target):
        """`via` is a node id or a list of way ids; `source` and `target` are ways, or lists."""
        members = [("way", way, "from") for way in _listed(source)]
        members += [("way" if isinstance(via, list) else "node", x, "via") for x in _listed(via)]
        members += [("way", way, "to") for way in _listed(target)]
        self.relations.append((members, {"type": "restriction"} | _tags(tags)))
        return self

    def xml(self, backwards=False):
        """With `backwards`, relations come first and nodes last, each in falling order."""
        items = []
        for node, place in self.places.items():
            lat, lon = lat_lon(*place)
            tags = _tag_xml(self.node_tags.get(node, {}))
            items.append(f'<node id="{node}" lat="{lat:.7f}" lon="{lon:.7f}">{tags}</node>')
        for way_id, (nodes, tags) in self.ways.items():
            refs = "".join(f'<nd ref="{node}"/>' for node in nodes)
            items.append(f'<way id="{way_id}">{refs}{_tag_xml(tags)}</way>')
        for number, (members, tags) in enumerate(self.relations, 1):
            refs = "".join(
                f'<member type="{k}" ref="{r}" role="{role}"/>' for k, r, role in members
            )
            items.append(f'<relation id="{number}">{refs}{_tag_xml(tags)}</relation>')
        body = "\n".join(reversed(items) if backwards else items)
        return f'<?xml version="1.0" encoding="UTF-8"?>\n<osm version="0.6">\n{body}\n</osm>\n'

    def write(self, path):
        path.write_text(self.xml(), encoding="utf-8")
        return path


def _listed(ids):
    return ids if isinstance(ids, list) else [ids]


def _tags(tags):
    if isinstance(tags, dict):
        return tags
    return dict(pair.split("=", 1) for pair in tags.split(", ") if pair)


def _tag_xml(tags):
    return "".join(f"<tag k={quoteattr(k)} v={quoteattr(v)}/>" for k, v in tags.items())
