import itertools

import pytest

from replanner_sim.processes.local_cluster import LocalCluster

_NUMBERS = itertools.count()


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    with LocalCluster(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster


@pytest.fixture
def cluster(servers):
    """The servers are shared, so each test has a prefix of its own."""
    servers.prefix = f"test.{next(_NUMBERS)}/v1"
    yield servers
    for worker in servers.workers:
        worker.kill()
