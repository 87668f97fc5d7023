import asyncio
import uuid

import pytest

from roomkit import RoomKit
from roomkit.store import MemoryStore, SQLStore
from roomkit.testing import ManualClock
from roomkit.testing.postgres import postgres_server


@pytest.fixture(scope="session")
def postgres_url():
    with postgres_server() as url:
        yield url


@pytest.fixture
def database(request, tmp_path):
    """`database(kind)` gives the URL of an empty database."""

    def url(kind):
        if kind == "sqlite":
            return f"sqlite:///{tmp_path}/{uuid.uuid4().hex}.db"
        server = request.getfixturevalue("postgres_url")
        return f"{server}{'&' if '?' in server else '?'}schema=t{uuid.uuid4().hex[:16]}"

    return url


@pytest.fixture
def store_kind():
    """Tests run in memory unless marked with `tests.support.every_store` or `sql_stores`."""
    return "memory"


@pytest.fixture
def make_store(store_kind, database):
    """Each call gives another connection to the same data, as another process would have."""
    if store_kind == "memory":
        store = MemoryStore()
        return lambda: store
    url = database(store_kind)
    return lambda **options: SQLStore(url, **options)


@pytest.fixture
def clock():
    return ManualClock()


@pytest.fixture
async def make_kit(make_store):
    """`make_kit(*channels, **options)`. All are closed at the end, and may leak no task."""
    kits, before = [], asyncio.all_tasks()

    def make(*channels, **options):
        kit = RoomKit(options.pop("store", None) or make_store(), **options)
        for channel in channels:
            kit.register_channel(channel)
        kits.append(kit)
        return kit

    yield make
    for kit in kits:
        await kit.close()
    await asyncio.sleep(0)
    leaked = asyncio.all_tasks() - before - {asyncio.current_task()}
    if leaked:
        _, leaked = await asyncio.wait(leaked, timeout=1)
    assert not leaked


@pytest.fixture
def kit(make_kit):
    return make_kit()
