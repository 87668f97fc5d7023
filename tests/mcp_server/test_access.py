"""Every tool and resource, over HTTP, for each kind of caller who must not get through."""

import re

import pytest

from roomkit import Identity, Task
from roomkit_rest import create_app
from tests.mcp_server.support import (
    call,
    connected,
    failure,
    http,
    listen_once,
    read,
    refusal,
    serving,
)
from tests.support import room_with

ROOM, AI = {"room_id": "{room_id}"}, {"room_id": "{room_id}", "channel_id": "ai"}
READS = {
    "list_rooms": {},
    "list_channels": {},
    "get_room": ROOM,
    "get_timeline": ROOM,
    "list_participants": ROOM,
    "list_tasks": ROOM,
    "wait_for_events": {**ROOM, "after_index": -1},
}
WRITES = {
    "create_room": {},
    "send_message": {**ROOM, "channel_id": "customer", "text": "hello"},
    "create_task": {**ROOM, "title": "call back"},
    "update_task": {"task_id": "{task_id}", "status": "completed"},
    "add_observation": {**ROOM, "type": "mood"},
    "attach_channel": {**ROOM, "channel_id": "advisor"},
    "mute_channel": AI,
    "unmute_channel": AI,
    "set_channel_visibility": {**AI, "visibility": "advisor"},
    "update_room_metadata": {**ROOM, "metadata": {"a": 1}},
    "resolve_identity": {**ROOM, "participant_id": "person", "identity_id": "{identity_id}"},
    "escalate_to_human": {**ROOM, "reason": "stuck"},
    "detach_channel": AI,
    "close_room": ROOM,
}
RESOURCES = [
    *(
        f"room://{{room_id}}{end}"
        for end in ("", "/timeline", "/participants", "/channels", "/tasks")
    ),
    "identity://{identity_id}",
]
ABSENT = {"room_id": "room_absent", "task_id": "task_absent", "identity_id": "idn_absent"}


def filled(calls, ids):
    for tool, arguments in calls.items():
        yield tool, {k: v.format(**ids) if isinstance(v, str) else v for k, v in arguments.items()}


def without_ids(text):
    return re.sub(r"'\w+'", "", text)


@pytest.fixture
async def ids(kit):
    acme = kit.for_organization("acme")
    room_id = await room_with(acme, "customer", "ai")
    await acme.add_participant(room_id, "customer", participant_id="person")
    await acme.send_event(room_id, "customer", "for acme alone")
    task = await acme.create_task(room_id, Task())
    identity = await acme.identities.create(Identity())
    return {"room_id": room_id, "task_id": task.id, "identity_id": identity.id}


@pytest.fixture
async def url(kit, ids):
    async with serving(create_app(kit)) as address:
        yield f"{address}/mcp"


@pytest.fixture
async def unchanged(kit, ids, url):
    await kit.drain()
    before = await kit.store.load_room(ids["room_id"])
    yield
    assert await kit.store.load_room(ids["room_id"]) == before
    assert len(await kit.list_rooms(organization_id="acme")) == 1


async def key_for(kit, organization, *scopes):
    return (await kit.keys.create(organization, scopes=scopes))[1]


async def test_the_walk_covers_everything_and_works_with_the_right_key(kit, url, ids):
    async with connected(url, await key_for(kit, "acme", "read", "write")) as client:
        tools = {t.name: t.annotations.read_only_hint for t in (await client.list_tools()).tools}
        assert tools == dict.fromkeys(READS, True) | dict.fromkeys(WRITES, False)
        templates = (await client.list_resource_templates()).resource_templates
        assert [template.uri_template for template in templates] == RESOURCES
        assert (await client.list_resources()).resources == []
        assert (await client.list_prompts()).prompts == []
        for tool, arguments in filled(READS | WRITES, ids):
            await call(client, tool, **arguments)


@pytest.mark.usefixtures("unchanged")
async def test_no_key_and_a_revoked_key_reach_nothing(kit, url, ids):
    record, revoked = await kit.keys.create("acme")
    await kit.keys.revoke(record.id)
    requests = [
        ("tools/list", {}),
        *(("tools/call", {"name": t, "arguments": a}) for t, a in filled(READS | WRITES, ids)),
        *(("resources/read", {"uri": uri.format(**ids)}) for uri in RESOURCES),
    ]
    for key in (None, revoked):
        async with http(key) as web:
            for method, params in requests:
                body = {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}
                assert (await web.post(url, json=body)).status_code == 401


@pytest.mark.usefixtures("unchanged")
async def test_a_read_only_key_reads_everything_and_changes_nothing(kit, url, ids):
    async with connected(url, await key_for(kit, "acme", "read")) as client:
        for tool, arguments in filled(READS, ids):
            await call(client, tool, **arguments)
        for uri in RESOURCES:
            assert await read(client, uri.format(**ids))
        for tool, arguments in filled(WRITES, ids):
            assert "needs the write scope" in await refusal(client, tool, **arguments)


async def test_a_write_only_key_has_no_reading_tool_or_resource(kit, url, ids):
    async with connected(url, await key_for(kit, "acme", "write")) as client:
        for tool, arguments in filled(READS, ids):
            assert "needs the read scope" in await refusal(client, tool, **arguments)
        for uri in RESOURCES:
            assert "needs the read scope" in await failure(read(client, uri.format(**ids)))
        for tool, arguments in filled(WRITES, ids):
            await call(client, tool, **arguments)


@pytest.mark.usefixtures("unchanged")
async def test_another_tenant_finds_it_all_just_like_what_does_not_exist(kit, url, ids):
    async with connected(url, await key_for(kit, "rival", "admin")) as client:
        assert (await call(client, "list_rooms"))["rooms"] == []
        absent = dict(filled(READS | WRITES, ABSENT))
        for tool, arguments in filled(READS | WRITES, ids):
            if arguments:
                theirs = await refusal(client, tool, **arguments)
                assert "_not_found" in theirs
                assert without_ids(theirs) == without_ids(
                    await refusal(client, tool, **absent[tool])
                )
        for uri in RESOURCES:
            for use in (read, listen_once):
                theirs, none = [await failure(use(client, uri.format(**s))) for s in (ids, ABSENT)]
                assert "_not_found" in theirs
                assert without_ids(theirs) == without_ids(none)
        taken, free = [
            await refusal(client, "create_room", **dict(filled(READS, s))["get_room"])
            for s in (ids, ABSENT)
        ]
        assert taken == free
