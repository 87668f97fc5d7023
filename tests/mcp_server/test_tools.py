import asyncio
import json
import sys
from urllib.parse import quote

import pytest

from roomkit import DeliveryFailed, Identity, Limits, MediaContent, Task
from roomkit.channels import SMSChannel
from roomkit.errors import MissingExtra
from roomkit.media import Media, MediaOptions
from roomkit.providers.twilio import TwilioSMS
from roomkit.testing import FakeTransport, eventually
from roomkit_mcp import create_server, views
from roomkit_mcp.server import TOOLS
from tests.mcp_server.support import Client, call, failure, read, refusal, said
from tests.support import inbound, room_with

RFC_TOOLS = {
    *("send_message", "create_task", "add_observation", "attach_channel", "detach_channel"),
    *("mute_channel", "unmute_channel", "set_channel_visibility", "update_room_metadata"),
    *("resolve_identity", "escalate_to_human"),
}


async def test_tools_are_typed_annotated_and_cheap_to_list(connect):
    async with connect() as client:
        tools = (await client.list_tools()).tools
    assert {tool.name for tool in tools} >= RFC_TOOLS
    assert all(tool.description and tool.output_schema["properties"] for tool in tools)
    assert {tool.name for tool in tools if tool.annotations.destructive_hint} == {
        *("close_room", "detach_channel", "update_room_metadata", "resolve_identity")
    }
    shown = json.dumps([(tool.name, tool.description, tool.input_schema) for tool in tools])
    assert len(shown) < 12_000
    assert "$ref" not in shown


async def test_bindings_are_changed_as_asked(kit, connect):
    room = {"room_id": await room_with(kit, "customer", "advisor")}
    ai = {**room, "channel_id": "ai"}
    async with connect() as client:
        await call(client, "attach_channel", **ai, metadata='{"tone": "warm"}')
        assert (await call(client, "mute_channel", **ai))["muted"]
        blocked = await call(client, "send_message", **ai, text="unheard")
        assert (blocked["status"], blocked["blocked_reason"]) == ("blocked", "source_muted")
        await call(client, "unmute_channel", **ai)
        await call(client, "set_channel_visibility", **ai, visibility="advisor")
        binding = (await kit.list_bindings(room["room_id"]))[-1]
        assert (binding.muted, binding.visibility) == (False, "advisor")
        assert binding.metadata == {"tone": "warm"}
        await call(client, "detach_channel", **ai)
        assert len((await call(client, "get_room", **room))["channels"]) == 2


async def test_metadata_tasks_observations_and_identities_reach_the_room(kit, connect):
    kit.register_channel(FakeTransport("sms"))
    room_id = (await kit.process_inbound(inbound())).room_id
    person = await kit.identities.create(Identity(display_name="The customer"))
    async with connect() as client:
        await call(client, "update_room_metadata", room_id=room_id, metadata={"a": 1, "b": 2})
        await call(client, "update_room_metadata", room_id=room_id, metadata={"a": None})
        await call(client, "create_task", room_id=room_id, title="Call back", data={"n": None})
        await call(client, "add_observation", room_id=room_id, type="mood", data={"score": 0.5})
        (sender,) = (await read(client, f"room://{room_id}/participants"))["participants"]
        who = {"participant_id": sender["participant_id"], "identity_id": person.id}
        resolved = await call(client, "resolve_identity", room_id=room_id, **who)
        assert (await read(client, f"identity://{person.id}"))["display_name"] == "The customer"
    assert resolved["identification"] == "identified"
    assert (await kit.get_room(room_id)).metadata == {"b": 2}
    assert [task.title for task in await kit.list_tasks(room_id)] == ["Call back"]
    assert [found.data for found in await kit.list_observations(room_id)] == [{"score": 0.5}]


async def test_a_message_is_sent_once_as_written_and_its_failure_shows(kit, connect):
    kit.register_channel(sms := FakeTransport("sms"))
    message = {"room_id": await room_with(kit, "sms", "advisor"), "channel_id": "advisor"}
    async with connect() as client:
        for _ in range(2):
            await call(client, "send_message", **message, text='{"a": 1}', idempotency_key="k")
        sms.failures.append(DeliveryFailed("opted_out", "they sent STOP"))
        failed = await call(client, "send_message", **message, text="again")
    assert sms.texts == ['{"a": 1}']
    assert failed["deliveries"] == {"sms": "failed: opted_out"}


@pytest.mark.parametrize(
    ("tool", "arguments", "words"),
    [
        ("send_message", {"text": "x", "visiblity": "advisor"}, "did you mean 'visibility'?"),
        ("send_message", {}, "text: Field required"),
        ("send_message", {"text": 4}, "text: Input should be a valid string"),
        ("send_message", {"text": "x"}, "channel_id: name a channel"),
        ("send_message", {"text": "x", "channel_id": "ai"}, "attach_channel"),
        ("send_message", {"text": "x" * 150_001, "channel_id": "customer"}, "max_text_length"),
        ("attach_channel", {"channel_id": "fax"}, "Call list_channels"),
        ("attach_channel", {"channel_id": "ai", "access": "most"}, "access: "),
        ("update_room_metadata", {"metadata": [1]}, "metadata: "),
        ("get_timeline", {"after_index": 10**30}, "after_index: "),
        ("get_timeline", {"room_id": "absent"}, "Call list_rooms"),
        ("wait_for_events", {"timeout_seconds": 3600}, "timeout_seconds: "),
        ("escalate_to_human", {"reason": "x", "whisper": True}, "human_channel_id"),
    ],
)
async def test_bad_input_names_the_field_and_stores_nothing(kit, connect, tool, arguments, words):
    room_id = await room_with(kit, "customer")
    before = await kit.store.load_room(room_id)
    async with connect() as client:
        assert words in await refusal(client, tool, **{"room_id": room_id, **arguments})
    assert await kit.store.load_room(room_id) == before


@pytest.mark.parametrize("store_kind", ["sqlite"])
async def test_no_odd_argument_is_an_internal_error(kit):
    room_id = await room_with(kit, "customer", "advisor")
    server = create_server(kit)
    usual = {"room_id": room_id, "channel_id": "customer", "timeout_seconds": 0, "metadata": {}}
    odd = ["", "\0", "\ud800", "é" * 600, -2, 2**70, float("nan"), [], {"\0": float("inf")}]
    last = ("detach_channel", "close_room")
    for name in sorted(TOOLS, key=lambda name: name in last):
        schema = TOOLS[name].listing.input_schema
        base = dict.fromkeys(schema.get("required", ()), "x")
        base |= {field: usual[field] for field in usual.keys() & schema["properties"]}
        for field in schema["properties"]:
            for value in odd:
                result = await server.call_tool(name, {**base, field: value})
                assert "internal_error" not in result.model_dump_json(), (name, field, value)


async def test_a_fault_tells_neither_the_agent_nor_the_log_its_text(kit, connect, caplog):
    async def broken(*args, **options):
        raise RuntimeError("password=hunter2")

    kit.store.list_rooms = broken
    async with connect() as client:
        text = await refusal(client, "list_rooms")
    assert text.startswith("internal_error")
    assert "RuntimeError" in caplog.text
    assert "hunter2" not in text + caplog.text


async def test_long_timelines_come_in_small_pages_with_nothing_missed(kit, connect):
    room_id = await room_with(kit, "customer")
    for n in range(40):
        await kit.send_event(room_id, "customer", f"{n:02}" * 5000)
    picture = MediaContent(url="data:image/png;base64," + "A" * 90_000, mime_type="image/png")
    await kit.send_event(room_id, "customer", picture)
    async with connect() as client:
        seen, page = [], {"next_after_index": -1, "has_more": True}
        while page["has_more"]:
            after = page["next_after_index"]
            page = await call(client, "get_timeline", room_id=room_id, after_index=after, limit=200)
            assert len(json.dumps(page)) < views.PAGE_SIZE * 1.1
            seen += page["events"]
        newest = await read(client, f"room://{room_id}/timeline")
        alone = {"after_index": 6, "limit": 1, "max_text_length": seen[7]["full_length"]}
        assert said(await call(client, "get_timeline", room_id=room_id, **alone)) == ["07" * 5000]
    assert [event["index"] for event in seen] == list(range(41))
    assert (newest["events"][-1]["index"], newest["has_more"]) == (40, True)


async def test_lists_are_paged_within_the_kits_limit(make_kit):
    kit = make_kit(limits=Limits(max_page_size=3))
    rooms = [(await kit.create_room(metadata={"big": "x" * 9000, "n": n})).id for n in range(7)]
    tasks = [(await kit.create_task(rooms[0], Task())).id for _ in range(7)]

    async def all_of(tool, name, **arguments):
        found, page = [], {"next_cursor": None}
        while "next_cursor" in page:
            page = await call(client, tool, cursor=page["next_cursor"], **arguments)
            found += page[name]
        return found

    async with Client(create_server(kit)) as client:
        listed = await all_of("list_rooms", "rooms")
        assert [
            t["task_id"] for t in await all_of("list_tasks", "tasks", room_id=rooms[0])
        ] == tasks
    assert [room["room_id"] for room in listed] == rooms
    assert listed[2]["metadata"] == {"n": 2, "_omitted": 1}


async def test_waiting_ends_with_the_first_event_that_may_be_seen(kit, connect):
    room_id = await room_with(kit, "customer", "advisor")
    async with connect(channel_id="customer") as client:
        quiet = await call(client, "wait_for_events", room_id=room_id, timeout_seconds=0.01)
        assert (quiet["events"], quiet["next_after_index"]) == ([], -1)
        waiting = asyncio.create_task(call(client, "wait_for_events", room_id=room_id))
        await eventually(lambda: kit._engine.feed.follows(room_id))
        await kit.set_typing(room_id, "advisor")
        await kit.send_event(room_id, "advisor", "private", visibility="advisor")
        await kit.send_event(room_id, "advisor", "public")
        assert said(await waiting) == ["public"]

        await kit.close_room(room_id)
        over = await call(client, "wait_for_events", room_id=room_id, timeout_seconds=50)
    assert (over["events"], over["room_status"]) == ([], "closed")


async def test_a_pinned_server_is_its_channel_and_no_more(kit, connect):
    room_id, elsewhere = (
        await room_with(kit, "customer", "advisor"),
        await room_with(kit, "advisor"),
    )
    await kit.send_event(room_id, "advisor", "private", visibility="advisor")
    await kit.create_task(room_id, Task(title="private"))
    async with connect(channel_id="customer") as client:
        sent = await call(client, "send_message", room_id=room_id, text="hi")
        assert sent["channel_id"] == "customer"
        assert said(await read(client, f"room://{room_id}/timeline")) == ["hi"]
        assert (await read(client, f"room://{room_id}/tasks"))["tasks"] == []
        assert [r["room_id"] for r in (await call(client, "list_rooms"))["rooms"]] == [room_id]
        assert "room_not_found" in await refusal(client, "get_timeline", room_id=elsewhere)
        for other in ("advisor", "system"):
            await refusal(client, "send_message", room_id=room_id, channel_id=other, text="forged")
        widen = {"room_id": room_id, "channel_id": "advisor", "visibility": "all"}
        assert "not_allowed" in await refusal(client, "set_channel_visibility", **widen)


async def test_any_room_id_fits_in_a_uri(kit, connect):
    room = await kit.create_room("Café 50%/timeline?")
    async with connect() as client:
        assert (await read(client, f"room://{quote(room.id, safe='')}"))["room_id"] == room.id
        assert "room://{room_id}/tasks" in await failure(read(client, "room://a/secrets"))


async def test_a_kept_file_comes_as_a_link(kit, connect, tmp_path):
    media = Media(MediaOptions(folder=str(tmp_path), public_url="https://rooms.example"))
    twilio = TwilioSMS(account_sid="AC" + "0" * 32, auth_token="token", from_number="+15550100000")
    kit.register_channel(SMSChannel("sms", twilio, media=media))
    room_id = await room_with(kit, "customer")
    kept = await media.keep(room_id, "message", "photo", b"picture")
    await kit.send_event(room_id, "customer", MediaContent(url=kept, mime_type="image/png"))
    async with connect() as client:
        (event,) = (await call(client, "get_timeline", room_id=room_id))["events"]
    assert event["url"].startswith("https://rooms.example/media/")


async def test_a_read_only_server_changes_nothing(kit, connect):
    async with connect(read_only=True) as client:
        assert "needs the write scope" in await refusal(client, "create_room")
        assert (await call(client, "list_rooms"))["rooms"] == []


def test_without_the_sdk_the_error_names_the_extra(kit, monkeypatch):
    monkeypatch.setitem(sys.modules, "mcp", None)
    with pytest.raises(MissingExtra, match="'mcp' extra"):
        create_server(kit)
