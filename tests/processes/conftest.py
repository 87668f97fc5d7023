import pytest

from tests.processes.cluster import Cluster


@pytest.fixture
async def cluster(store_kind, database, tmp_path):
    cluster = Cluster(database(store_kind), tmp_path)
    yield cluster
    await cluster.close()
