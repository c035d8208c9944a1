"""The daemon and the simulators use a planner by its methods and `replanner.hosting` alone."""

import ast
from pathlib import Path

import pytest

from replanner import Planner
from tests.maps import planner_for

ROOT = Path(__file__).parents[3]
MEASURE_THE_INSIDE = {"bench", "studies"}
READABLE = {name for name in vars(Planner) if not name.startswith("_")} | {"network", "settings"}


@pytest.fixture(scope="module")
def parts():
    """The names of a planner's other attributes."""
    return set(vars(planner_for([(1, 2, 1)]))) - READABLE


def reaches(source, parts):
    """Each place that names a part of a planner, or sets anything on a planner."""
    found = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute):
            owner = ast.unparse(node.value)
            if owner.endswith("planner") and owner != "replanner":
                allowed = node.attr in READABLE and isinstance(node.ctx, ast.Load)
            else:
                allowed = node.attr not in parts or owner == "self"
            if not allowed:
                found.append(f"line {node.lineno}: {ast.unparse(node)}")
    return found


@pytest.mark.parametrize("folder", ["daemon", "simulators"])
def test_nothing_reaches_through_the_planner(folder, parts):
    files = [path.relative_to(ROOT) for path in (ROOT / folder).rglob("*.py")]
    files = [path for path in files if MEASURE_THE_INSIDE.isdisjoint(path.parts)]
    assert files
    found = {str(path): reaches((ROOT / path).read_text(), parts) for path in files}
    assert {path: places for path, places in found.items() if places} == {}


@pytest.mark.parametrize(
    "source",
    [
        "self.planner._fleet.outbox.take()",
        "alias._multi_stop.active[name]",
        "self._planner.trips[name]",
        "planner.settings = other",
    ],
)
def test_such_a_reach_would_be_found(source, parts):
    assert len(reaches(source, parts)) == 1
