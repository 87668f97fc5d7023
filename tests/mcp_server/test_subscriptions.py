import asyncio

import pytest

from roomkit import Identity, Task
from roomkit.channels import WebSocketChannel
from roomkit_mcp import subscriptions
from roomkit_rest import create_app
from tests.mcp_server.support import connected, failure, listen_once, serving
from tests.support import room_with


async def update(subscription):
    return (await asyncio.wait_for(anext(subscription), 20)).uri


@pytest.mark.parametrize("store_kind", ["sqlite"])
async def test_each_kind_of_change_is_announced_whichever_process_made_it(kit, make_kit, connect):
    other = make_kit(WebSocketChannel("customer"))
    room_id = await room_with(other, "customer")
    person = await other.identities.create(Identity())
    room = f"room://{room_id}"
    changes = {
        f"{room}/tasks": lambda: other.create_task(room_id, Task()),
        f"{room}/channels": lambda: other.set_visibility(room_id, "customer", "none"),
        f"{room}/timeline": lambda: other.send_event(room_id, "customer", "hello"),
        f"{room}/participants": lambda: other.add_participant(room_id, "customer"),
        f"identity://{person.id}": lambda: other.identities.update(person.id, display_name="New"),
        room: lambda: other.update_room(room_id, metadata={"a": 1}),
    }
    async with connect() as client:
        for uri, change in changes.items():
            async with client.listen(resource_subscriptions=[uri]) as subscription:
                await change()
                assert await update(subscription) == uri


async def test_what_a_channel_may_not_see_is_not_announced(kit, connect):
    room_id = await room_with(kit, "customer", "advisor")
    timeline, tasks = f"room://{room_id}/timeline", f"room://{room_id}/tasks"
    async with (
        connect(channel_id="customer") as client,
        client.listen(resource_subscriptions=[timeline, tasks]) as subscription,
    ):
        await kit.send_event(room_id, "advisor", "private", visibility="advisor")
        await kit.create_task(room_id, Task(assigned_to="customer"))
        assert await update(subscription) == tasks


async def test_a_namesake_in_another_organization_is_not_announced(kit, connect):
    acme, rival = kit.for_organization("acme"), kit.for_organization("rival")
    await room_with(acme, room_id="name")
    await room_with(acme, room_id="own")
    async with (
        connect(organization_id="acme") as client,
        client.listen(resource_subscriptions=["room://name", "room://own"]) as listening,
    ):
        await acme.delete_room("name")
        assert await update(listening) == "room://name"
        await rival.create_room("name", metadata={"theirs": True})
        await acme.update_room("own", metadata={"a": 1})
        assert await update(listening) == "room://own"


async def test_over_http_updates_come_until_the_key_is_revoked(kit):
    room_id = await room_with(kit, "customer")
    key, secret = await kit.keys.create()
    uri = f"room://{room_id}/timeline"
    async with (
        serving(create_app(kit)) as url,
        connected(f"{url}/mcp", secret) as client,
        client.listen(resource_subscriptions=[uri]) as subscription,
    ):
        await kit.send_event(room_id, "customer", "one")
        assert await update(subscription) == uri
        await kit.keys.revoke(key.id)
        await kit.send_event(room_id, "customer", "two")
        assert [event async for event in subscription] == []


async def test_subscriptions_are_bounded_and_give_their_place_back(kit, connect, monkeypatch):
    monkeypatch.setattr(subscriptions, "MOST_PER_ORGANIZATION", 1)
    uri = f"room://{await room_with(kit)}"
    async with connect() as client:
        assert "room_not_found" in await failure(listen_once(client, "room://absent"))
        async with client.listen(resource_subscriptions=[uri]):
            assert "open subscriptions" in await failure(listen_once(client, uri))
