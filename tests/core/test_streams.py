"""Streamed replies, followers, bursts and cancelled turns."""

import asyncio

import pytest

from roomkit import ChannelOutput, DeleteContent, DeliveryFailed, HookResult, RoomEvent, errors
from roomkit.channels import WebSocketChannel
from roomkit.testing import FakeAgent, FakeTransport, eventually
from tests.support import every_store, room_with, texts


class Speaker(FakeTransport):
    supports_streaming_delivery = True
    broken = False

    def __init__(self, channel_id):
        super().__init__(channel_id)
        self.pieces, self.abandoned = [], False

    async def deliver_stream(self, text_stream, event, binding, context):
        if self.broken:
            raise OSError
        try:
            async for piece in text_stream:
                self.pieces.append(piece)
        except errors.StreamAbandoned:
            self.abandoned = True


class Writer(FakeAgent):
    """Streams whatever the test feeds it, until `None`."""

    def __init__(self):
        super().__init__("ai", lambda event, context: ChannelOutput(response_stream=self._pieces()))
        self.queue = asyncio.Queue()

    def feed(self, *pieces):
        for piece in pieces:
            self.queue.put_nowait(piece)

    async def _pieces(self):
        while (piece := await self.queue.get()) is not None:
            if isinstance(piece, Exception):
                raise piece
            yield piece


@pytest.fixture
def voice():
    return Speaker("voice")


@pytest.fixture
def ai():
    return Writer()


@pytest.fixture
def sms():
    return FakeTransport("sms")


@pytest.fixture
def kit(make_kit, voice, ai, sms):
    return make_kit(voice, ai, sms, WebSocketChannel("web"))


@pytest.fixture
async def room(kit):
    return await room_with(kit, "voice", "ai", "sms", "web")


async def until_marker(kit, room, follower):
    """All that a follower has been told so far."""
    await kit.drain()
    await kit.send_event(room, "system", "marker", visibility="web")
    items = []
    while not (
        isinstance(item := await anext(follower), RoomEvent) and texts([item]) == ["marker"]
    ):
        items.append(item)
    return items


@every_store
async def test_a_reply_streams_while_written_and_is_not_said_twice(kit, room, ai, voice, sms):
    async with await kit.follow(room, visible_to="web") as follower:
        await kit.send_event(room, "voice", "hi", wait=False)
        ai.feed("Hel")
        await eventually(lambda: voice.pieces)
        ai.feed("lo", None)
        _, first, second, reply, end = await until_marker(kit, room, follower)

    assert [first.data, second.data, end.data] == [
        {"event_id": reply.id, "offset": 0, "text": "Hel"},
        {"event_id": reply.id, "offset": 3, "text": "lo"},
        {"event_id": reply.id, "complete": True},
    ]
    assert (voice.pieces, voice.texts, sms.texts) == (["Hel", "lo"], [], ["hi", "Hello"])
    assert (await kit.get_event(room, reply.id)).delivery_results["voice"].status == "sent"


@pytest.mark.parametrize("allow_streaming", [False, True])
async def test_a_reply_streams_past_hooks_only_if_all_allow_that(
    kit, room, ai, voice, allow_streaming
):
    kit.hook("before_broadcast", allow_streaming=True)(lambda e, c: HookResult.allow())
    kit.hook("before_broadcast", allow_streaming=allow_streaming)(lambda e, c: HookResult.allow())
    ai.feed("a", "b", None)
    await kit.send_event(room, "voice", "hi")
    assert (voice.pieces, voice.texts) == ((["a", "b"], []) if allow_streaming else ([], ["ab"]))


@pytest.mark.parametrize("change", [{"muted": True}, {"visibility": "sms"}])
async def test_a_stream_that_may_not_be_heard_is_not(kit, room, ai, voice, change):
    await kit.update_binding(room, "ai", **change)
    async with await kit.follow(room, visible_to="web") as follower:
        ai.feed("secret", None)
        await kit.send_event(room, "voice", "hi")
        assert "secret" not in repr(await until_marker(kit, room, follower))
    assert (voice.pieces, voice.texts) == ([], [])


@every_store
@pytest.mark.parametrize("change", [{"muted": True}, {"visibility": "sms"}])
async def test_a_stream_stops_when_permissions_narrow(kit, room, ai, voice, change):
    async with await kit.follow(room, visible_to="web") as follower:
        await kit.send_event(room, "voice", "hi", wait=False)
        ai.feed("public ")
        await eventually(lambda: voice.pieces)
        await kit.update_binding(room, "ai", **change)
        ai.feed("secret", None)
        items = await until_marker(kit, room, follower)
    assert "secret" not in repr(items)
    assert items[-1].type == "stream_end"
    assert (voice.pieces, voice.abandoned, voice.texts) == (["public "], True, [])


@pytest.mark.parametrize("fault", [DeliveryFailed("cut", "midway"), 7])
async def test_a_broken_stream_stores_no_half_reply(kit, room, ai, voice, fault):
    await kit.send_event(room, "voice", "hi", wait=False)
    ai.feed("half")
    await eventually(lambda: voice.pieces)
    ai.feed(fault)
    await kit.drain()
    assert (texts(await kit.get_timeline(room)), voice.abandoned) == (["hi"], True)
    assert [failed.channel_id for failed in await kit.list_failed_deliveries()] == ["ai"]


async def test_a_stream_keeps_behind_its_targets_backlog_without_holding_up_others(
    kit, room, ai, voice, sms
):
    voice.open.clear()
    await kit.send_event(room, "sms", "first", wait=False)
    ai.feed("second", None)
    await eventually(lambda: sms.texts)
    voice.open.set()
    await kit.drain()
    assert (voice.pieces, voice.texts) == ([], ["first", "second"])


async def test_a_reply_whose_streaming_broke_is_sent_whole(kit, room, ai, voice):
    voice.broken = True
    ai.feed("a", "b", None)
    await kit.send_event(room, "voice", "hi")
    assert voice.texts == ["ab"]


@every_store
async def test_a_cancelled_turn_stops_at_once_and_is_not_replayed(kit, room, ai, voice):
    asked = await kit.send_event(room, "voice", "hi", wait=False)
    ai.feed("never ends")
    await eventually(lambda: voice.pieces)

    await voice.host.cancel_turns(room, asked.id)
    await kit.drain()
    ai.feed("next", None)
    await kit.send_event(room, "voice", "again")

    assert texts(await kit.get_timeline(room)) == ["hi", "again", "next"]
    assert (await kit.get_event(room, asked.id)).delivery_results["ai"].status == "cancelled"


@every_store
async def test_what_was_heard_of_a_reply_is_kept_beside_its_text(kit, room, voice):
    said = await kit.send_event(room, "ai", "One. Two.")
    await voice.host.report_played(room, said.id, "One.")
    stored = await kit.get_event(room, said.id)
    assert (stored.content.text, stored.played) == ("One. Two.", {"voice": "One."})


@every_store
async def test_one_reply_can_settle_a_burst_and_every_caller_waits_for_it(kit, room, ai, sms):
    async def answer_all(event, context):
        burst = [event, *await context.backlog()]
        reply = ChannelOutput.reply("+".join(texts(burst)))
        return reply.model_copy(update={"settles": len(burst) - 1})

    async def ask(text):
        await kit.send_event(room, "sms", text)
        return list(sms.texts)

    ai.reply = answer_all
    ai.open.clear()
    asking = asyncio.gather(*map(ask, "abc"))

    async def stored():
        return (await kit.get_room(room)).event_count == 3

    await eventually(stored)
    ai.open.set()
    assert await asking == [["a+b+c"]] * 3
    assert ai.attempts == 1


@every_store
async def test_a_follower_who_falls_behind_misses_nothing(kit):
    room = await room_with(kit, "web")
    await kit.send_event(room, "web", "before")
    async with await kit.follow(room, visible_to="web", after_index=-1) as follower:
        assert (await anext(follower)).content.text == "before"
        for n in range(270):
            await kit.send_event(room, "web", str(n))
        assert [(await anext(follower)).index for _ in range(270)] == list(range(1, 271))


@every_store
async def test_a_follower_hears_of_other_processes_events_and_typing(make_kit, kit):
    room, other = await room_with(kit, "web"), make_kit()
    await other.start()
    async with await kit.follow(room, visible_to="web") as follower:
        await other.send_event(room, "system", "hidden", visibility="none")
        await other.send_event(room, "system", "from afar")
        assert (await anext(follower)).content.text == "from afar"
        if kit.store.durable:
            await other.set_typing(room, "web")
            assert (await anext(follower)).type == "typing"


async def test_a_slow_follower_is_not_shown_what_has_since_been_deleted(kit):
    room = await room_with(kit, "web")
    async with await kit.follow(room, visible_to="web") as follower:
        oops = await kit.send_event(room, "system", "oops")
        await kit.send_event(room, "system", DeleteContent(target_event_id=oops.id))
        assert (await anext(follower)).type == "delete"


async def test_typing_and_presence_obey_their_sources_permissions(kit, room):
    await kit.mute(room, "sms")
    await kit.set_visibility(room, "ai", "voice")
    async with await kit.follow(room, visible_to="web") as follower:
        for channel_id in ("sms", "ai", "voice"):
            await kit.set_typing(room, channel_id)
            await kit.set_presence(room, channel_id, "away")
        items = await until_marker(kit, room, follower)
    assert [(s.channel_id, s.data) for s in items] == [
        ("voice", {"typing": True}),
        ("voice", {"status": "away"}),
    ]


@pytest.mark.parametrize(
    ("ending", "error"),
    [
        (lambda kit, room: kit.detach_channel(room, "web"), errors.ChannelNotAttached),
        (lambda kit, room: kit.delete_room(room), errors.RoomNotFound),
        (lambda kit, room: kit.close(), errors.KitClosed),
    ],
)
async def test_a_follower_is_told_why_there_is_no_more(kit, room, ending, error):
    async with await kit.follow(room, visible_to="web") as follower:
        waiting = asyncio.ensure_future(anext(follower))
        await ending(kit, room)
        with pytest.raises(error):
            await waiting
