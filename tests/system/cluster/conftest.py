import os

import pytest

from joinable.local import LocalCluster

BINARY = os.environ.get("JOINABLE_TEST_REDIS_SERVER")


@pytest.fixture(scope="session")
def shared_cluster(tmp_path_factory):
    folder, arguments = tmp_path_factory.mktemp("cluster"), ["--appendonly", "yes"]
    with LocalCluster(folder, binary=BINARY, arguments=arguments) as started:
        yield started


@pytest.fixture
def cluster(shared_cluster):
    """Three primaries. Those that an earlier test killed run again."""
    return shared_cluster.start()


@pytest.fixture
def replicated(tmp_path):
    with LocalCluster(tmp_path, replicas=1, node_timeout_ms=1_000, binary=BINARY) as started:
        yield started
