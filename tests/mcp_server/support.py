import asyncio
import json
import socket
from contextlib import asynccontextmanager

import httpx2
import uvicorn
from mcp import Client
from mcp.client.streamable_http import streamable_http_client
from mcp.shared.exceptions import MCPError

from roomkit.testing import eventually


async def call(client, tool, **arguments):
    """The typed result, which the client has checked against the tool's schema."""
    result = await client.call_tool(tool, arguments)
    assert not result.is_error, result.content[0].text
    assert json.loads(result.content[0].text) == result.structured_content
    return result.structured_content


async def refusal(client, tool, **arguments):
    result = await client.call_tool(tool, arguments)
    assert result.is_error, result
    return result.content[0].text


async def read(client, uri):
    return json.loads((await client.read_resource(uri)).contents[0].text)


async def failure(awaitable):
    try:
        result = await awaitable
    except MCPError as error:
        return error.message
    raise AssertionError(f"it gave {result}")


async def listen_once(client, uri):
    async with client.listen(resource_subscriptions=[uri]):
        pass


def said(timeline):
    return [event["text"] for event in timeline["events"] if event["type"] == "message"]


@asynccontextmanager
async def serving(app):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        server = uvicorn.Server(uvicorn.Config(app, log_config=None, timeout_graceful_shutdown=5))
        task = asyncio.create_task(server.serve([listener]))
        await eventually(lambda: server.started or task.done())
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            server.should_exit = True
            await task


def http(key=None, **options):
    headers = {"Authorization": f"Bearer {key}"} if key else {}
    return httpx2.AsyncClient(headers=headers, trust_env=False, verify=False, timeout=30, **options)


@asynccontextmanager
async def connected(url, key, **options):
    async with (
        http(key) as web,
        Client(streamable_http_client(url, http_client=web), **options) as client,
    ):
        yield client


async def from_creation_to_escalation(client):
    """Needs the channels `customer`, `advisor`, and `ai`, which answers "On it"."""
    room = {"room_id": (await call(client, "create_room", metadata={"order": 7}))["room_id"]}
    channels = (await call(client, "list_channels"))["channels"]
    assert {"customer", "advisor", "ai"} <= {channel["channel_id"] for channel in channels}
    for name in ("customer", "ai"):
        await call(client, "attach_channel", **room, channel_id=name)

    sent = await call(client, "send_message", **room, channel_id="customer", text="Où est-il ? 📦")
    assert said(await call(client, "wait_for_events", **room, after_index=sent["index"])) == [
        "On it"
    ]

    handed = await call(
        client, "escalate_to_human", **room, reason="lost parcel", human_channel_id="advisor"
    )
    muted = {binding["channel_id"]: binding["muted"] for binding in handed["channels"]}
    assert muted == {"customer": False, "ai": True, "advisor": False}
    await call(client, "update_task", task_id=handed["task"]["task_id"], status="completed")
    (task,) = (await read(client, f"room://{room['room_id']}/tasks"))["tasks"]
    assert (task["description"], task["status"]) == ("lost parcel", "completed")

    assert (await call(client, "close_room", **room))["status"] == "closed"
    assert said(await call(client, "get_timeline", **room)) == ["Où est-il ? 📦", "On it"]
    return room["room_id"]
