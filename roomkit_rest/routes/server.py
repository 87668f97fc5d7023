"""Probes, the caller's own grant, and retention."""

import asyncio
from typing import Literal

from pydantic import Field

from roomkit.core.keys import Grant
from roomkit.core.retention import Erasure
from roomkit.errors import StoreUnavailable
from roomkit.models.base import Record
from roomkit_rest.table import Call, Group

route = Group("server")
_READY_TIMEOUT = 3.0


class Health(Record):
    status: Literal["ok"] = "ok"


class Purge(Record):
    older_than_days: float = Field(ge=0)


class Purged(Record):
    rooms_deleted: int


class Person(Record):
    """One of the two."""

    address: str | None = None
    identity_id: str | None = None


@route("GET /health", None)
async def health(call: Call) -> Health:
    """The process answers."""
    return Health()


@route("GET /ready", None)
async def ready(call: Call) -> Health:
    """The store answers too. Otherwise 503."""
    try:
        async with asyncio.timeout(_READY_TIMEOUT):
            await call.service.kit.list_rooms(limit=1)
    except TimeoutError:
        raise StoreUnavailable("the store is slow to answer") from None
    return Health()


@route("GET /me", "read")
async def get_grant(call: Call) -> Grant:
    """What this key or token may do."""
    return call.caller.grant


@route("POST /purge", "admin")
async def purge_closed_rooms(call: Call, body: Purge) -> Purged:
    """Deletes the closed and archived rooms that closed at least so long ago."""
    return Purged(rooms_deleted=await call.ops.purge_closed_rooms(body.older_than_days))


@route("POST /erase", "admin")
async def erase_person(call: Call, body: Person) -> Erasure:
    """Deletes the rooms that are one person's alone, and their part of those that are shared."""
    return await call.ops.erase_person(**dict(body))
