"""The resources of RFC §16.2."""

import re
from collections.abc import Awaitable, Callable
from typing import NamedTuple
from urllib.parse import unquote

from mcp import types

from roomkit.errors import InvalidInput
from roomkit_mcp import reading, views
from roomkit_mcp.agent import Agent

_URI = re.compile(r"(room|identity)://([^/?#]+)(/[a-z]+)?/?")


class Template(NamedTuple):
    name: str
    description: str
    read: Callable[[Agent, str], Awaitable[views.View]]


class Resource(NamedTuple):
    template: Template
    id: str
    in_room: bool

    async def read(self, caller: Agent) -> str:
        return (await self.template.read(caller, self.id)).text_form()


async def _room(caller: Agent, room_id: str) -> views.View:
    return views.RoomView.of(await caller.get_room(room_id))


async def _timeline(caller: Agent, room_id: str) -> views.View:
    # Links differ from one reading to the next, which a subscription would take for a change.
    return await reading.timeline(caller, room_id, links=False)


async def _identity(caller: Agent, identity_id: str) -> views.View:
    return views.IdentityView.of(await caller.operations("read").identities.get(identity_id))


TEMPLATES = {
    "room://{room_id}": Template("room", "A room's status and metadata", _room),
    "room://{room_id}/timeline": Template("timeline", "Its newest events", _timeline),
    "room://{room_id}/participants": Template(
        "participants", "The people in it", reading.list_participants
    ),
    "room://{room_id}/channels": Template("channels", "Its attached channels", reading.bindings),
    "room://{room_id}/tasks": Template("tasks", "Its tasks", reading.list_tasks),
    "identity://{identity_id}": Template("identity", "One person's addresses", _identity),
}


def listing() -> list[types.ResourceTemplate]:
    return [
        types.ResourceTemplate(
            uri_template=uri,
            name=each.name,
            description=each.description,
            mime_type="application/json",
        )
        for uri, each in TEMPLATES.items()
    ]


def is_ours(uri: str) -> bool:
    return uri.startswith(("room:", "identity:"))


def find(uri: str) -> Resource:
    if parts := _URI.fullmatch(uri):
        scheme, name, rest = parts.groups("")
        if template := TEMPLATES.get(f"{scheme}://{{{scheme}_id}}{rest}"):
            return Resource(template, unquote(name), scheme == "room")
    raise InvalidInput(f"uri: use one of {', '.join(TEMPLATES)}, with the id percent-encoded")
