"""The nodes, edges and attributes of a GraphML document, all as text."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import ParseError, XMLPullParser

from replanner.errors import InputError, MapError
from replanner.formats.maps.options import ReadOptions
from replanner.text import read_chunks

Data = dict[str, str]


class Edge(NamedTuple):
    source: str
    target: str
    data: Data


@dataclass
class Graph:
    data: Data = field(default_factory=dict)
    nodes: dict[str, Data] = field(default_factory=dict)
    edges: list[Edge] = field(default_factory=list)


def read_graph(path: Path, options: ReadOptions) -> Graph:
    graph = Graph()
    names: dict[str, str] = {}
    defaults: dict[str, Data] = {"node": {}, "edge": {}, "graph": {}}
    undirected = False
    for event, element in _events(path, options):
        tag, get = element.tag.rpartition("}")[2], element.get
        if event == "start":
            if tag == "graph":
                undirected = get("edgedefault") == "undirected"
        elif tag == "key":
            name = names[get("id")] = get("attr.name", get("id", ""))
            default = element.findtext("{*}default")
            for kind, values in defaults.items():
                if default and get("for", "all") in (kind, "all"):
                    values[name] = default.strip()
        elif tag in defaults:
            data = defaults[tag] | {
                names.get(child.get("key"), child.get("key", "")): (child.text or "").strip()
                for child in element.iterfind("{*}data")
            }
            if tag == "graph":
                graph.data = data
            elif tag == "node":
                graph.nodes[get("id", "")] = data
            else:
                edge = Edge(get("source", ""), get("target", ""), data)
                directed = get("directed", "false" if undirected else "true") != "false"
                graph.edges += [edge] if directed else _directions(edge)
            element.clear()
    return graph


def _directions(edge: Edge) -> list[Edge]:
    """An undirected OSMnx graph remembers its one-way streets in `oneway`, `from` and `to`."""
    if edge.data.get("oneway", "").lower() != "true":
        return [edge, edge._replace(source=edge.target, target=edge.source)]
    if edge.data.get("from") == edge.target:
        return [edge._replace(source=edge.target, target=edge.source)]
    return [edge]


def _events(path: Path, options: ReadOptions) -> Iterator[Any]:
    parser: Any = XMLPullParser(events=("start", "end"))
    try:
        for chunk in read_chunks(path, options.max_bytes):
            parser.feed(chunk)
            yield from parser.read_events()
        parser.close()
        yield from parser.read_events()
    except InputError:
        raise
    except (ParseError, LookupError, ValueError) as error:
        raise MapError(f"{path}: the XML is broken or cut short ({error})") from error
