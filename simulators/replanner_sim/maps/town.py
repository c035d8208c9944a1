"""A seeded town for the demo: a bent grid on a river, with avenues, parks and a ring road.

It is written as OpenStreetMap XML, so it has street names, speeds and a bridge with a weight limit.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby, pairwise, product
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement

import numpy as np

from replanner.roads.geometry import EARTH_RADIUS_M

_COLUMNS, _ROWS, _BLOCK_M = 79, 63, 135.0
_ARTERIAL_EVERY = 7
_BANK = 27
"""The river runs between this row and the next."""
_RIVER_M = 210.0
_BRIDGES = {18: "Mill Bridge", 32: "Old Bridge", 46: "Union Bridge", 60: "Harbour Bridge"}
_WEAK_BRIDGE = 32
_RING_NODES = 160
_CAR_PARKS = 130
_CENTRE = (45.0, -30.0)
"""In the open sea, so that it is taken for no real place."""

_WORDS = """Alder Ash Aspen Baker Beech Birch Bishop Brook Castle Cedar Chapel Cherry Clover Cooper
Elm Fern Forge Garden Glen Granite Hawthorn Hazel Heron Holly Ivy Juniper Kiln Lark Laurel Linden
Maple Market Mason Meadow Oak Orchard Pine Poplar Quarry Raven Rose Rowan Saddler Spring Station
Tanner Thistle Vine Walnut Weaver Willow Wren"""
_KINDS = ("Street", "Road", "Lane", "Row", "Walk", "Terrace")

Cell = tuple[int, int]
"""A column and a row. The nodes of the ring road are in column -1."""


@dataclass(frozen=True)
class Way:
    cells: list[Cell]
    tags: dict[str, str]


@dataclass(frozen=True)
class Town:
    places: dict[Cell, tuple[float, float]]
    """Metres east and north of the centre."""
    ways: list[Way]
    car_parks: dict[Cell, dict[str, str]]
    """Each with its tags, at a node of a street."""

    def write(self, path: Path) -> None:
        root = Element("osm", version="0.6", generator="replanner-sim")
        used = sorted({cell for way in self.ways for cell in way.cells})
        ids = {cell: str(number) for number, cell in enumerate(used, 1)}
        for cell in used:
            east, north = (math.degrees(metres / EARTH_RADIUS_M) for metres in self.places[cell])
            lat, lon = _CENTRE[0] + north, _CENTRE[1] + east / math.cos(math.radians(_CENTRE[0]))
            node = SubElement(root, "node", id=ids[cell], lat=f"{lat:.6f}", lon=f"{lon:.6f}")
            for key, value in self.car_parks.get(cell, {}).items():
                SubElement(node, "tag", k=key, v=value)
        for number, way in enumerate(self.ways, 1):
            element = SubElement(root, "way", id=str(-number))
            for cell in way.cells:
                SubElement(element, "nd", ref=ids[cell])
            for key, value in way.tags.items():
                SubElement(element, "tag", k=key, v=value)
        ElementTree(root).write(path, "utf-8", xml_declaration=True)


def generate_town(seed: int = 1) -> Town:
    plan = _Plan(np.random.default_rng(seed))
    ways = _connected([*plan.grid(), *plan.avenues(), *plan.ring()])
    return Town(plan.places, ways, plan.car_parks(ways))


class _Plan:
    def __init__(self, random: np.random.Generator) -> None:
        self._random = random
        self._phases = random.uniform(0, 2 * math.pi, 10).tolist()
        self._words = random.permutation(_WORDS.split()).tolist()
        self._named = 0
        self._east = np.cumsum(random.uniform(0.7, 1.3, _COLUMNS)) * _BLOCK_M
        self._north = np.cumsum(random.uniform(0.7, 1.3, _ROWS)) * _BLOCK_M
        self._north[_BANK + 1 :] += _RIVER_M
        self._parks = random.uniform((10, 8, 1.8), (_COLUMNS - 10, _ROWS - 8, 3.6), (9, 3)).tolist()
        cells = product(range(_COLUMNS), range(_ROWS))
        self.places = {cell: self._place(cell) for cell in cells}
        self._exits: list[tuple[Cell, dict[str, str]]] = []

    def grid(self) -> Iterator[Way]:
        for row in range(_ROWS):
            cells = [(column, row) for column in range(_COLUMNS)]
            if row in (_BANK, _BANK + 1):
                name = "South Quay" if row == _BANK else "North Quay"
                yield from self._main_road(cells, _tags("secondary", name, 50))
            else:
                yield from self._line(cells, row % _ARTERIAL_EVERY == 0 and row > 0)
        for column in range(_COLUMNS):
            cells = [(column, row) for row in range(_ROWS)]
            if column in _BRIDGES:
                tags = _tags("primary", self._name("Boulevard"), 60)
                bridge = _tags("primary", _BRIDGES[column], 50) | {"bridge": "yes"}
                limit = {"maxweight": "7.5"} if column == _WEAK_BRIDGE else {}
                yield Way(cells[_BANK : _BANK + 2], bridge | limit)
                yield from self._main_road(cells[: _BANK + 1], tags)
                yield from self._main_road(cells[_BANK + 1 :], tags)
            else:
                for side in (cells[: _BANK + 1], cells[_BANK + 1 :]):
                    yield from self._line(side, column % _ARTERIAL_EVERY == 4)

    def avenues(self) -> Iterator[Way]:
        """Diagonals that fan out from the two middle bridges."""
        for column, east, north in ((32, -1, 1), (46, 1, 1), (32, -1, -1), (46, 1, -1)):
            row = _BANK + (north > 0)
            cells = [(column + east * step, row + north * step) for step in range(_BANK)]
            yield from self._main_road(cells, _tags("primary", self._name("Parkway"), 60))

    def ring(self) -> Iterator[Way]:
        """Round the town, with a junction for each main road that heads for it."""
        half = (self._east[-1] - self._east[0]) / 2, (self._north[-1] - self._north[0]) / 2
        cells = [(-1, number) for number in range(_RING_NODES)]
        for cell in cells:
            angle = 2 * math.pi * cell[1] / _RING_NODES
            radius = self._edge(angle) + 0.06
            at = self._bend(half[0] * radius * math.cos(angle), half[1] * radius * math.sin(angle))
            self.places[cell] = at
        yield Way([*cells, cells[0]], _tags("trunk", "Ring Road", 90))
        for end, tags in self._exits:
            nearest = min(cells, key=lambda cell: math.dist(self.places[cell], self.places[end]))
            yield Way([end, nearest], tags)

    def car_parks(self, ways: list[Way]) -> dict[Cell, dict[str, str]]:
        cells = sorted({cell for way in ways for cell in way.cells if cell[0] >= 0})
        return {
            cells[i]: {"amenity": "parking", "name": self._name("Yard"), "capacity": "40"}
            for i in self._random.choice(len(cells), _CAR_PARKS, replace=False)
        }

    def _line(self, cells: list[Cell], is_arterial: bool) -> Iterator[Way]:
        if is_arterial:
            yield from self._main_road(cells, _tags("secondary", self._name("Avenue"), 50))
            return
        tags = _tags("residential", self._name(_KINDS[self._random.integers(len(_KINDS))]), 30)
        for is_built, run in groupby(pairwise(cells), self._is_built):
            if is_built:
                blocks = list(run)
                yield Way([blocks[0][0], *(end for _, end in blocks)], tags)

    def _main_road(self, cells: list[Cell], tags: dict[str, str]) -> Iterator[Way]:
        cells = [cell for cell in cells if self._outness(cell) < 1]
        if len(cells) > 1:
            yield Way(cells, tags)
            if tags["highway"] == "primary" or tags["name"].endswith("Quay"):
                ends = (cells[0], cells[-1])
                self._exits += [(end, tags) for end in ends if self._outness(end) > 0.9]

    def _is_built(self, block: tuple[Cell, Cell]) -> bool:
        """Side streets stop at parks, and thin out into dead ends towards the edge of town."""
        outness = max(map(self._outness, block))
        in_park = any(math.dist(c, (x, y)) < size for c in block for x, y, size in self._parks)
        return outness < 1 and not in_park and self._random.random() > 0.04 + 0.42 * outness**2.5

    def _outness(self, cell: Cell) -> float:
        """0 in the centre and 1 at the edge of town."""
        east, north = (
            2 * (line[min(max(at, 0), len(line) - 1)] - line[0]) / (line[-1] - line[0]) - 1
            for at, line in zip(cell, (self._east, self._north), strict=True)
        )
        return math.hypot(east, north) / self._edge(math.atan2(north, east))

    def _edge(self, angle: float) -> float:
        lobes = math.sin(3 * angle + self._phases[0]) + 0.5 * math.sin(5 * angle + self._phases[1])
        return 0.91 + 0.055 * float(lobes)

    def _place(self, cell: Cell) -> tuple[float, float]:
        east, north = (
            line[at] - (line[0] + line[-1]) / 2 + self._random.normal(0, 5)
            for at, line in zip(cell, (self._east, self._north), strict=True)
        )
        return self._bend(east, north)

    def _bend(self, east: float, north: float) -> tuple[float, float]:
        """The streets near the river follow its meanders, and those further out drift."""
        river = self._north[_BANK] - (self._north[0] + self._north[-1]) / 2
        a, b, c, d, e = self._phases[2:7]
        meander = 420 * math.sin(east / 1050 + a) + 110 * math.sin(east / 470 + b)
        pull = math.exp(-(((north - river) / 1700) ** 2))
        drift = 300 * math.sin(north / 1500 + c) + 110 * math.sin((east + north) / 800 + d)
        return east + drift, north + meander * pull + 220 * math.sin(east / 1900 + e)

    def _name(self, kind: str) -> str:
        self._named += 1
        return f"{self._words[self._named % len(self._words)]} {kind}"


def _tags(kind: str, name: str, speed_kmh: int) -> dict[str, str]:
    return {"highway": kind, "name": name, "maxspeed": str(speed_kmh)}


def _connected(ways: list[Way]) -> list[Way]:
    """Without the scraps of side street that lead nowhere."""
    reached = {cell for way in ways if way.tags["highway"] == "primary" for cell in way.cells}
    left = ways
    while joining := [way for way in left if not reached.isdisjoint(way.cells)]:
        left = [way for way in left if reached.isdisjoint(way.cells)]
        reached.update(cell for way in joining for cell in way.cells)
    return [way for way in ways if way.cells[0] in reached]
