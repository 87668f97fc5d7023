import asyncio
import logging

import pytest

from tests.providers.speech.vendors import KEY


@pytest.fixture
async def vendor(request):
    async with request.param().running() as running:
        yield running


@pytest.fixture
async def make(vendor, clock, caplog):
    """`make(**options)` gives the vendor's provider. It may leak no task, key or spoken word."""
    caplog.set_level(logging.WARNING, "websockets.server")
    caplog.set_level(logging.DEBUG)
    made, before = [], asyncio.all_tasks()

    def provider(**options):
        made.append(vendor.provider(**options, **({"clock": clock} if vendor.streams else {})))
        return made[-1]

    yield provider
    for each in made:
        await each.close()
    if leaked := asyncio.all_tasks() - before - {asyncio.current_task()}:
        _, leaked = await asyncio.wait(leaked, timeout=10)
    assert not leaked
    logged = " ".join(record.getMessage() for record in caplog.get_records("call"))
    assert KEY not in logged
    assert "hello" not in logged.lower()
