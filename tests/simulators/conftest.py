import pytest

from replanner.formats.maps import read_map
from replanner_sim.maps.streets import Streets
from replanner_sim.maps.town import generate_town


@pytest.fixture(scope="module")
def town_streets(tmp_path_factory):
    path = tmp_path_factory.mktemp("town") / "town.osm"
    generate_town(1).write(path)
    return Streets(read_map(path))
