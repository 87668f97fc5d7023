import asyncio

import pytest

from roomkit import (
    Channel,
    CompositeContent,
    HookResult,
    Limits,
    MediaContent,
    SystemContent,
    TextContent,
    errors,
)
from roomkit.store import MemoryStore
from roomkit.testing import FakeAgent, FakeTransport, eventually
from tests.support import every_store, inbound, room_with, texts


@pytest.fixture
def sms():
    return FakeTransport("sms")


@pytest.fixture
def kit(make_kit, sms):
    return make_kit(sms, FakeAgent("ai", "ok"))


@every_store
async def test_racing_first_messages_make_one_room(make_kit):
    kits = [make_kit(FakeTransport("sms")) for _ in range(2)]
    for kit in kits:
        await kit.start()
    messages = [inbound(f"photo {n}", provider_message_id=f"m{n}") for n in range(6)]

    results = await asyncio.gather(
        *(kits[n % 2].process_inbound(m) for n, m in enumerate(messages))
    )

    (room,) = await kits[0].list_rooms()
    assert {result.room_id for result in results} == {room.id}
    assert [event.index for event in await kits[0].get_timeline(room.id)] == list(range(6))
    assert len(await kits[1].list_participants(room.id)) == 1


@every_store
async def test_one_message_id_twice_at_once_is_stored_once(make_kit):
    kits = [make_kit(FakeTransport("sms")) for _ in range(2)]
    message = inbound(provider_message_id="SM1")

    results = await asyncio.gather(*(kit.process_inbound(message) for kit in kits * 2))

    assert sorted(result.duplicate for result in results) == [False, True, True, True]
    assert len({result.event.id for result in results}) == 1
    assert len(await kits[0].get_timeline(results[0].room_id)) == 1


@every_store
async def test_a_retry_after_the_room_closed_is_still_a_duplicate(kit):
    first = await kit.process_inbound(inbound(provider_message_id="SM1"))
    await kit.close_room(first.room_id)

    again = await kit.process_inbound(inbound(provider_message_id="SM1"))

    assert (again.duplicate, again.event.id) == (True, first.event.id)
    assert len(await kit.list_rooms()) == 1


async def test_a_key_is_scoped_by_sender_and_by_named_room(kit):
    rooms = [await room_with(kit, "sms") for _ in range(2)]
    results = [
        await kit.process_inbound(inbound(sender="a", idempotency_key="1")),
        await kit.process_inbound(inbound(sender="b", idempotency_key="1")),
        *[await kit.process_inbound(inbound(idempotency_key="1"), room_id=room) for room in rooms],
    ]
    assert [result.duplicate for result in results] == [False] * 4


async def test_a_blocked_message_is_a_duplicate_when_it_comes_again(kit):
    kit.hook("before_broadcast")(lambda event, context: HookResult.block("no"))
    await kit.process_inbound(inbound(provider_message_id="1"))
    again = await kit.process_inbound(inbound(provider_message_id="1"))
    assert (again.duplicate, again.blocked, again.reason) == (True, True, "no")


@every_store
async def test_send_event_honours_its_idempotency_key(kit, sms):
    room = await room_with(kit, "sms")
    sends = [kit.send_event(room, "system", "once", idempotency_key="k") for _ in range(3)]
    assert len({event.id for event in await asyncio.gather(*sends)}) == 1
    assert sms.texts == ["once"]


@every_store
async def test_attaching_with_a_recipient_claims_their_messages_until_detached_or_closed(kit):
    first, second = await room_with(kit), await room_with(kit)
    recipient = {"recipient_id": "+15550100001"}
    await kit.attach_channel(first, "sms", metadata=recipient)
    with pytest.raises(errors.ConversationTaken):
        await kit.attach_channel(second, "sms", metadata=recipient)
    assert (await kit.process_inbound(inbound())).room_id == first

    await kit.detach_channel(first, "sms")
    await kit.attach_channel(second, "sms", metadata=recipient)
    assert (await kit.process_inbound(inbound())).room_id == second

    await kit.close_room(second)
    assert (await kit.process_inbound(inbound())).room_id not in (first, second)


@every_store
async def test_a_room_that_another_process_closed_is_not_written_to(make_kit):
    here, there = make_kit(FakeTransport("sms")), make_kit()
    old = (await here.process_inbound(inbound("one"))).room_id
    await there.close_room(old)

    new = (await here.process_inbound(inbound("two"))).room_id

    assert (texts(await here.get_timeline(old)), texts(await here.get_timeline(new))) == (
        ["one"],
        ["two"],
    )


async def test_a_message_never_attaches_a_channel_to_a_named_room_or_changes_its_recipient(kit):
    room = await room_with(kit)
    with pytest.raises(errors.ChannelNotAttached):
        await kit.process_inbound(inbound(), room_id=room)
    await kit.attach_channel(room, "sms", metadata={"recipient_id": "+15550100009"})
    await kit.process_inbound(inbound(), room_id=room)
    assert (await kit.list_bindings(room))[0].metadata == {"recipient_id": "+15550100009"}
    with pytest.raises(errors.InvalidInput, match="detach"):
        await kit.update_binding(room, "sms", metadata={"recipient_id": "+15550100002"})


async def test_a_router_picks_the_room_but_cannot_bring_back_a_detached_channel(make_kit):
    class ToLobby:
        async def route(self, channel_id, channel_type, sender_id, metadata):
            return "lobby" if metadata.get("lobby") else None

    kit = make_kit(FakeTransport("sms"), router=ToLobby())
    await kit.create_room("lobby")
    assert (await kit.process_inbound(inbound(metadata={"lobby": True}))).room_id == "lobby"
    assert (await kit.process_inbound(inbound(sender="other"))).room_id != "lobby"
    await kit.detach_channel("lobby", "sms")
    assert (await kit.process_inbound(inbound(metadata={"lobby": True}))).room_id != "lobby"


@every_store
async def test_no_event_gets_ahead_of_on_room_created(make_kit):
    ai, release = FakeAgent("ai"), asyncio.Event()
    here, there = make_kit(FakeTransport("sms"), ai), make_kit(FakeTransport("sms"))
    await there.start()

    @here.hook("on_room_created")
    async def slow(room, context):
        await release.wait()
        await here.attach_channel(room.id, "ai")

    first = asyncio.create_task(here.process_inbound(inbound("one")))
    await eventually(there.list_rooms)
    second = asyncio.create_task(there.process_inbound(inbound("two")))
    await asyncio.wait([second], timeout=0.1)
    release.set()
    await asyncio.gather(first, second)
    await here.drain()
    assert sorted(ai.texts) == ["one", "two"]


async def test_a_fail_closed_set_up_that_failed_runs_again_and_greets_once(kit, sms):
    runs = []

    @kit.hook("on_room_created", fail_closed=True)
    async def greet(room, context):
        runs.append(room.id)
        await kit.send_event(room.id, "system", "Welcome")
        if len(runs) == 1:
            raise OSError

    with pytest.raises(errors.Unavailable, match="greet"):
        await kit.process_inbound(inbound("hi"))
    result = await kit.process_inbound(inbound("hi"))

    assert runs == [result.room_id] * 2
    assert texts(await kit.get_timeline(result.room_id)) == ["Welcome", "hi"]


@every_store
async def test_nul_and_lone_surrogates_are_replaced_and_the_raw_payload_is_kept(kit):
    raw = {"Body": "a\0b\ud800", "n": [1, 2.5, None]}
    message = inbound("a\0b\ud800", sender="55123", raw_payload=raw, metadata={"k\0": "\udfff"})

    result = await kit.process_inbound(message)

    (event,) = await kit.get_timeline(result.room_id)
    assert (event.content.text, event.metadata) == ("a\ufffdb\ufffd", {"k\ufffd": "\ufffd"})
    assert (event.source.raw_payload, event.source.external_id) == (raw, "55123")


def nested(levels, wrap, value):
    for _ in range(levels):
        value = wrap(value)
    return value


def composite(levels):
    return nested(levels, lambda part: CompositeContent(parts=[part]), TextContent(text="x"))


@pytest.mark.parametrize(
    ("limit", "at", "past"),
    [
        ("max_text_length", {"content": "x" * 150_000}, {"content": "x" * 150_001}),
        (
            "max_text_length",
            {"content": MediaContent(url="data:," + "x" * 200_000, mime_type="a/b")},
            {"content": CompositeContent(parts=[TextContent(text="x" * 80_000)] * 2)},
        ),
        (
            "max_metadata_bytes",
            {"metadata": {"a": "x" * 65_528}},
            {"metadata": {"a": "x" * 65_529}},
        ),
        ("max_content_depth", {"content": composite(5)}, {"content": composite(6)}),
        (
            "max_json_depth",
            {"metadata": nested(32, lambda v: {"a": v}, 1)},
            {"raw_payload": nested(33, lambda v: {"a": v}, 1)},
        ),
        ("max_id_length", {"sender": "x" * 256}, {"sender": "x" * 257}),
        ("max_id_length", {"provider_message_id": "x" * 256}, {"idempotency_key": "x" * 257}),
    ],
)
async def test_input_past_a_limit_is_refused_by_name_and_leaves_nothing(kit, limit, at, past):
    with pytest.raises(errors.LimitExceeded, match=limit):
        await kit.process_inbound(inbound(**past))
    assert await kit.list_rooms() == []
    assert (await kit.process_inbound(inbound(**at))).event.index == 0


async def test_limits_can_be_changed(make_kit):
    kit = make_kit(FakeTransport("sms"), limits=Limits(max_text_length=3, max_page_size=5))
    with pytest.raises(errors.LimitExceeded, match=r"max_text_length \(3\)"):
        await kit.process_inbound(inbound("four"))
    with pytest.raises(errors.LimitExceeded, match="max_page_size"):
        await kit.list_rooms(limit=6)


@pytest.mark.parametrize(
    ("fault", "error"),
    [
        ("raise", errors.ChannelError),
        ("nonsense", errors.ChannelError),
        ("hang", errors.ProcessTimeout),
    ],
)
async def test_a_channel_that_cannot_take_a_message_leaves_no_room(make_kit, fault, error):
    class Broken(Channel):
        async def handle_inbound(self, message, context):
            if fault == "raise":
                raise KeyError("body")
            return await asyncio.Event().wait() if fault == "hang" else 42

    kit = make_kit(Broken("sms"), process_timeout=0.02)
    with pytest.raises(error, match="handle_inbound"):
        await kit.process_inbound(inbound())
    assert await kit.list_rooms() == []


@every_store
async def test_unknown_and_closed_places_are_typed_errors(kit):
    room = await room_with(kit, "sms")
    with pytest.raises(errors.ChannelNotFound, match="fax"):
        await kit.process_inbound(inbound(channel="fax"))
    for name in ("nowhere", "nul\0", "\ud800"):
        with pytest.raises(errors.RoomNotFound):
            await kit.process_inbound(inbound(), room_id=name)
    with pytest.raises(errors.ChannelNotAttached, match="ai"):
        await kit.send_event(room, "ai", "hi")
    with pytest.raises(errors.InvalidInput, match="framework only"):
        await kit.process_inbound(inbound(event_type="channel_muted"), room_id=room)
    await kit.close_room(room)
    with pytest.raises(errors.RoomClosed):
        await kit.send_event(room, "sms", "hi")
    assert await kit.get_timeline(room) == []


async def test_inbound_typing_reaches_followers_and_is_not_stored(kit):
    room = (await kit.process_inbound(inbound())).room_id
    typing = inbound(SystemContent(code="typing", data={"typing": True}), event_type="typing")
    async with await kit.follow(room) as follower:
        await kit.process_inbound(typing)
        signal = await anext(follower)
    assert (signal.type, signal.channel_id, signal.data) == ("typing", "sms", {"typing": True})
    assert len(await kit.get_timeline(room)) == 1


async def test_a_room_whose_creation_was_in_doubt_is_set_up_by_another_process(make_kit):
    class Doubtful(MemoryStore):
        doubts = 1

        async def commit(self, change):
            lanes = await super().commit(change)
            self.doubts -= 1
            if self.doubts == 0:
                raise errors.StoreUnavailable("the answer was lost")
            return lanes

    store, set_up = Doubtful(), []
    here, there, admin = (make_kit(FakeTransport("sms"), store=store) for _ in range(3))
    for name, kit in (("here", here), ("there", there)):
        kit.hook("on_room_created")(lambda room, context, name=name: set_up.append(name))
    with pytest.raises(errors.StoreUnavailable):
        await here.process_inbound(inbound())
    await admin.start(deliver=False)
    with pytest.raises(errors.Unavailable, match="set-up"):
        await admin.process_inbound(inbound())

    await there.process_inbound(inbound())
    assert set_up == ["there"]
