"""Damaged maps of every format either load or are refused with a message."""

import gzip
import random
import re

import pytest

from replanner import InputError
from replanner.formats.maps import ReadOptions, read_map
from replanner.roads.network import prepare
from tests.engine.formats import samples

WORDS = [
    b"",
    b"0",
    b"-1",
    b"7",
    b"1e999",
    b"nan",
    b"9" * 30,
    b"x",
    b'"',
    b"\n",
    b"\xff",
    b"\0",
    b",",
]


def damaged(rng, text):
    pieces = re.split(rb"(\W)", text.encode())
    for _ in range(rng.randint(1, 3)):
        at = rng.choice([i for i, piece in enumerate(pieces) if piece.isalnum()])
        pieces[at] = rng.choice(WORDS if rng.random() < 0.7 else pieces)
    data = b"".join(pieces)
    data = gzip.compress(data, mtime=0) if rng.random() < 0.1 else data
    return data[: rng.randrange(len(data))] if rng.random() < 0.1 else data


@pytest.mark.parametrize(
    ("name", "text", "nodes_name", "nodes_text"),
    [
        ("map.gr", samples.DIMACS, "nodes.co", samples.COORDINATES),
        ("map.csv", samples.EDGES, "nodes.csv", samples.NODES),
        ("map.osm", samples.OSM, None, None),
        ("map.net.xml", samples.SUMO, None, None),
        ("map.graphml", samples.GRAPHML, None, None),
    ],
    ids=["dimacs", "edges", "osm", "sumo", "graphml"],
)
def test_damaged_maps(tmp_path, name, text, nodes_name, nodes_text):
    rng, refused, count = random.Random(1), 0, 300
    path, nodes = tmp_path / name, nodes_name and tmp_path / nodes_name
    for n in range(count):
        spares_map = nodes and n % 2
        path.write_bytes(text.encode() if spares_map else damaged(rng, text))
        if nodes:
            nodes.write_bytes(damaged(rng, nodes_text) if spares_map else nodes_text.encode())
        try:
            prepare(read_map(path, ReadOptions(nodes)))
        except InputError:
            refused += 1
    assert 0 < refused < count
