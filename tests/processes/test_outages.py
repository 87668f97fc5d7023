import asyncio

import pytest

from roomkit.testing import eventually
from roomkit.testing.postgres import private_server
from tests.processes.cluster import Cluster, Failed


@pytest.fixture(scope="module")
def server():
    with private_server() as server:
        yield server


@pytest.fixture
async def cluster(server, tmp_path, request):
    cluster = Cluster(f"{server.url}&schema=t{abs(hash(request.node.name))}", tmp_path)
    yield cluster
    await cluster.close()


async def test_postgresql_restarts_and_crashes_under_load(cluster, server):
    cluster.settings.latency = 0.002
    await cluster.start_many(3)

    async def restart():
        for moment, crash in ((40, False), (140, True)):
            await cluster.progress(moment)
            await asyncio.to_thread(server.stop, crash=crash)
            await asyncio.to_thread(server.start)

    talks = (cluster.converse(f"c{n}", 30, asks=0.5, roams=0.2) for n in range(10))
    await asyncio.gather(restart(), *talks)
    await cluster.verify()
    assert cluster.retries
    assert len(cluster.living) == 3


async def test_while_the_database_is_away_callers_may_retry_and_then_all_resumes(cluster, server):
    process = await cluster.start()
    await process.hold()
    await cluster.say(process, "a")
    await cluster.say(process, "b")
    await eventually(lambda: cluster.sent("desk"))
    await asyncio.to_thread(server.stop)
    await process.let_go()
    for call in (cluster.say(process, "c"), process.list_rooms(), process.create_room()):
        with pytest.raises(Failed, match="store_unavailable") as failure:
            await call
        assert failure.value.retryable
    await asyncio.to_thread(server.start)
    await eventually(lambda: len(cluster.sent("desk")) == 2)
    assert not (await cluster.say(process, "c")).duplicate
    assert await cluster.verify() == 0
