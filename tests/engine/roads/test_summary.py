import pytest

from replanner.formats.maps import read_map
from replanner.roads.summary import summarize
from tests.engine.formats.samples import DIMACS
from tests.osm_maps import OsmMap, lat_lon


def test_a_summary_counts_roads_components_and_what_was_left_out(tmp_path):
    osm = OsmMap({1: (0, 0), 2: (1000, 0), 3: (1000, 500), 4: (1500, 0)})
    osm.way(1, [1, 2, 3]).way(2, [2, 4], "oneway=yes").way(3, [3, 4], "highway=path")
    summary = summarize(read_map(osm.tag(2, "barrier=bollard").write(tmp_path / "map.osm")))
    assert (summary.format, summary.nodes, summary.segments) == ("osm", 4, 5)
    assert (summary.one_way_segments, summary.turn_bans) == (1, 4)
    assert (summary.components, summary.largest_component_share) == (2, 0.75)
    assert summary.km == pytest.approx(2, abs=0.001)
    assert summary.bounds == pytest.approx((*lat_lon(0, 0), *lat_lon(1500, 500)))
    assert list(summary.left_out.values()) == [1]


def test_a_map_without_coordinates_has_no_length_or_bounds(tmp_path):
    (tmp_path / "map.gr").write_text(DIMACS, encoding="utf-8")
    summary = summarize(read_map(tmp_path / "map.gr"))
    assert (summary.km, summary.bounds, summary.components) == (None, None, 1)
