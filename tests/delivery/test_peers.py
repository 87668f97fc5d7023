"""What one process decides while another is working off the lane."""

import asyncio

import pytest

from roomkit import ChannelOutput, DeleteContent
from roomkit.testing import FakeAgent, FakeTransport, eventually
from tests.support import every_store, room_with

pytestmark = every_store


@pytest.fixture
async def admin(make_kit):
    kit = make_kit()
    await kit.start(deliver=False)
    return kit


async def test_a_turn_begins_with_the_permissions_that_another_process_set(make_kit, admin):
    async def answer(event, context):
        if event.content.text == "second":
            await admin.set_visibility(room, "ai", "all")
            return ChannelOutput.reply("for the advisor")
        return None

    sms, advisor, ai = FakeTransport("sms"), FakeTransport("advisor"), FakeAgent("ai", answer)
    kit = make_kit(sms, advisor, ai)
    room = await room_with(kit, "sms", "advisor", "ai")
    ai.open.clear()
    for text in ("first", "second"):
        await kit.send_event(room, "sms", text, wait=False)
    await eventually(lambda: ai.attempts)
    await admin.set_visibility(room, "ai", "advisor")
    ai.open.set()
    await kit.drain()
    assert (sms.texts, advisor.texts[-1]) == ([], "for the advisor")


async def test_a_channel_detached_during_its_on_event_is_sent_nothing(make_kit, admin):
    class Thoughtful(FakeTransport):
        async def on_event(self, event, binding, context):
            await admin.detach_channel(event.room_id, self.id)

    kit = make_kit(sms := Thoughtful("sms"))
    await kit.send_event(await room_with(kit, "sms"), "system", "private")
    await kit.drain()
    assert sms.texts == []


async def test_a_caller_does_not_wait_for_what_another_process_deleted(make_kit, admin):
    first, rest = asyncio.Event(), asyncio.Event()

    class Slow(FakeTransport):
        async def deliver(self, event, binding, context):
            self.attempts += 1
            await (rest if event.index else first).wait()

    kit = make_kit(sms := Slow("sms"))
    room = await room_with(kit, "sms")
    await kit.send_event(room, "system", "one", wait=False)
    await eventually(lambda: sms.attempts)
    waiting = asyncio.create_task(kit.send_event(room, "system", "regretted"))
    async with await kit.follow(room, after_index=0) as events:
        target = (await anext(events)).id
    await admin.send_event(room, "system", DeleteContent(target_event_id=target))
    first.set()
    try:
        await asyncio.wait_for(waiting, 10)
    finally:
        rest.set()
