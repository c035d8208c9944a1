"""Criteria and levels from maps, and from a CSV laid over one."""

import pytest

from replanner import MapError, Planner, load_map
from tests.maps import ask

EDGES = (
    "from,to,travel_time_s,distance_m,Risk,safety:product,lanes,level,climb,note\n"
    "1,2,10,100,3,0.9,2,1,-4,quiet\n"
    "2,3,10,200,,0.5,3,2,4,\n"
)
WIDE = {"risk": 99, "safety": 0.01, "lanes": 1, "level_cost": 1e4}


@pytest.fixture
def load(tmp_path):
    def load(overlay=None, edges=EDGES):
        (tmp_path / "edges.csv").write_text(edges)
        (tmp_path / "over.csv").write_text(overlay or "")
        return load_map(tmp_path / "edges.csv", criteria=overlay and tmp_path / "over.csv")

    return load


def used(network, ends=(1, 3), limits=WIDE):
    return {
        name: use.used for name, use in ask(Planner(network), *ends, limits=limits).limits.items()
    }


def test_spare_columns_of_an_edge_list_are_criteria(load):
    for network in (load(), load()):  # The second comes from the cache.
        assert used(network) == {"risk": 3, "safety": 0.45, "lanes": 2, "level_cost": 500}
        assert list(network.roads.left_out.values()) == [1]


def test_parallel_roads_that_differ_in_a_criterion_are_both_kept(load):
    planner = Planner(load(edges="from,to,travel_time_s,toll\n1,2,10,5\n1,2,20,0\n"))
    assert [ask(planner, 1, 2, limits={"toll": most}).travel_time_s for most in (5, 0)] == [10, 20]


def test_a_csv_laid_over_the_map_adds_and_replaces_values(load):
    network = load(
        "Survey\n\nFrom;To;risk;Energy kWh;level;street\n2;3;1,5;0,25;1;Main\n1.0;2.0;;2;;\n"
    )
    assert used(network, limits=WIDE | {"energy_kwh": 9}) == {
        "risk": 4.5,
        "safety": 0.45,
        "lanes": 2,
        "level_cost": 300,
        "energy_kwh": 2.25,
    }
    assert used(load())["risk"] == 3


@pytest.mark.parametrize(
    ("overlay", "words"),
    [
        (
            "from,to,risk\n1,2,1\n1,3,1\n",
            "over.csv line 3: no road of this map leads from node 1 to 3",
        ),
        ("from,to,risk,toll\n1,2,-1,1\n", "line 2: risk is -1"),
        ("from,to,risk,toll\n1,2,1,1\n2,3,1O,1\n", "line 3: risk '1O' is not a number"),
        (
            "from,to,safety:product\n1,2,90\n",
            "line 2: safety:product is 90: it must be a probability",
        ),
        ("from,to,level\n1,2,0\n", "whole number from 1"),
        ("way,risk\n7,1\n", "line 2: this map has no OpenStreetMap way ids"),
        ("road,risk\n7,1\n", "from and to, way, or edge"),
        ("from,to\n1,2\n", "no column of numbers"),
    ],
)
def test_a_bad_overlay_names_its_line(load, overlay, words):
    with pytest.raises(MapError, match=words):
        load(overlay)


@pytest.mark.parametrize(
    ("tags", "lanes", "level"),
    [
        ({"highway": "primary", "lanes": "4"}, 2, 1),
        ({"highway": "secondary_link", "lanes": "3", "oneway": "yes"}, 3, 2),
        ({"highway": "residential", "lanes": "3", "lanes:forward": "2"}, 2, 3),
        ({"highway": "motorway"}, 2, 1),
        ({"highway": "service", "lanes": "many"}, 1, 3),
    ],
)
def test_openstreetmap_gives_lanes_and_levels_and_takes_an_overlay_by_way(
    tmp_path, tags, lanes, level
):
    tagged = "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())
    (tmp_path / "map.osm").write_text(
        '<osm version="0.6"><node id="1" lat="0" lon="0"/><node id="2" lat="0" lon="0.001"/>'
        f'<way id="7"><nd ref="1"/><nd ref="2"/>{tagged}</way></osm>'
    )
    (tmp_path / "over.csv").write_text("way,risk\n7,2.5\n")
    network = load_map(tmp_path / "map.osm", criteria=tmp_path / "over.csv")
    found = used(network, (1, 2), {"lanes": 1, "level_cost": 1e4, "risk": 9})
    assert found == pytest.approx(
        {"lanes": lanes, "level_cost": level * 111.195, "risk": 2.5}, abs=0.01
    )
