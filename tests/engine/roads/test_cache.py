import pytest

from replanner import MapError, Planner, load_map
from tests.maps import ask


def load(path, **options):
    steps = []
    network = load_map(path, cache_dir=path.parent / "cache", progress=steps.append, **options)
    return ask(Planner(network), 1, 2).travel_time_s, "reading the map" in steps


@pytest.fixture
def graph(tmp_path):
    path = tmp_path / "a.gr"
    path.write_text("p sp 2 1\na 1 2 7000\n")
    return path


def test_the_cache_goes_by_content_and_options_not_by_name(graph):
    assert load(graph) == (7, True)
    renamed = graph.rename(graph.with_name("b.gr"))
    assert load(renamed) == (7, False)
    assert load(renamed, weight_ms=2) == (14, True)
    renamed.write_text("p sp 2 1\na 1 2 8000\n")
    assert load(renamed) == (8, True)
    renamed.with_suffix(".co").write_text("p aux sp co 2\nv 1 0 0\nv 2 1000 0\n")
    assert load(renamed) == (8, True)


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:900], lambda b: b.replace(b"\x58\x1b", b"\x59\x1b")]
)
def test_a_damaged_entry_is_made_again(graph, damage):
    load(graph)
    (entry,) = (graph.parent / "cache").iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert load(graph) == (7, True)
    assert load(graph) == (7, False)


def test_a_cache_that_cannot_be_written_costs_only_time(graph):
    (graph.parent / "cache").write_text("a file in the way")
    assert load(graph) == load(graph) == (7, True)


def test_a_missing_map_is_named(tmp_path):
    with pytest.raises(MapError, match=r"nowhere\.gr"):
        load(tmp_path / "nowhere.gr")
