import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.needs import missing

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real maps. CI must have it; elsewhere its tests skip."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("REPLANNER_TEST_DATA", default)).resolve()
    if not folder.is_dir():
        missing(f"no real maps in {folder}: set REPLANNER_TEST_DATA")
    return folder


@pytest.fixture(scope="session", autouse=True)
def private_folders(tmp_path_factory):
    """Keep prepared maps out of the user's own cache, in child processes too."""
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith("REPLANNER_") and name != "REPLANNER_TEST_DATA":
                patch.delenv(name)
        patch.setenv("REPLANNER_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield


def pytest_make_parametrize_id(val):
    """Workers must agree on the names of tests, and gzip's bytes hold the time of their making."""
    return "gzip" if isinstance(val, bytes) and val.startswith(b"\x1f\x8b") else None
