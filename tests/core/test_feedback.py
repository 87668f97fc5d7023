"""Hooks and listeners whose own calls would set them off again."""

import asyncio

import pytest

from roomkit import HookResult, RoomTimers
from roomkit.testing import FakeAgent, FakeTransport, eventually
from tests.support import heard, inbound, room_with


@pytest.mark.parametrize("notice", ["chain_depth_exceeded", "event_blocked"])
async def test_a_listener_that_announces_a_block_does_not_loop(make_kit, notice):
    kit = make_kit(FakeAgent("a", "ping"), FakeAgent("b", "pong"), max_chain_depth=2)
    room, calls = await room_with(kit, "a", "b"), []

    @kit.on(notice)
    async def announce(event):
        calls.append(event)
        if len(calls) < 50:
            await kit.send_event(room, "system", "The agents were stopped.")

    await kit.send_event(room, "a", "ping")
    await kit.drain()
    assert len(calls) == 1


async def test_a_reminder_from_the_pause_hook_lets_the_room_close(make_kit, clock):
    kit = make_kit(sms := FakeTransport("sms"), clock=clock)
    timers = RoomTimers(inactive_after_seconds=60, closed_after_seconds=60)
    room, closed = await room_with(kit, "sms", timers=timers), heard(kit, "room_closed")

    @kit.hook("on_room_paused")
    async def remind(room, context):
        await kit.send_event(room.id, "system", "Are you still there?")

    clock.advance(61)
    await eventually(lambda: sms.texts)
    assert (await kit.get_room(room)).status == "paused"
    clock.advance(61)
    await eventually(lambda: closed)
    assert sms.texts == ["Are you still there?"]


async def test_a_message_that_a_hook_forwards_resumes_a_paused_room(make_kit):
    kit = make_kit(FakeTransport("sms"), FakeTransport("desk"))
    desk = await room_with(kit, "desk")
    await kit.pause_room(desk)

    @kit.hook("after_broadcast", channel_ids=["sms"])
    async def forward(event, context):
        await kit.process_inbound(inbound(event.content, "desk"), room_id=desk)

    await kit.process_inbound(inbound())
    await kit.drain()
    assert (await kit.get_room(desk)).status == "active"


async def test_a_set_up_that_creates_a_room_for_every_room_ends(kit):
    errors, made = heard(kit, "hook_error"), []

    @kit.hook("on_room_created")
    async def back_office(room, context):
        made.append(room)
        if len(made) < 50:
            await kit.create_room()

    await kit.create_room()
    await kit.drain()
    assert len(made) == 9
    assert "NotAllowed" in errors[0]["error"]


async def test_a_hook_asked_while_a_message_is_taken_in_can_take_in_another(make_kit):
    class Listening(FakeTransport):
        async def handle_inbound(self, message, context):
            if message.room_id and message.content.text == "spoken":
                await self.host.ask("on_transcription", message.room_id, "spoken", max)
            return await super().handle_inbound(message, context)

    kit = make_kit(Listening("sms"), advisor := FakeTransport("advisor"))
    room = await room_with(kit, "sms", "advisor")

    @kit.hook("on_transcription", timeout=600)
    async def translate(text, context):
        await kit.process_inbound(inbound("translated", room_id=room))
        return HookResult.allow()

    await asyncio.wait_for(kit.process_inbound(inbound("spoken", room_id=room)), 10)
    await kit.drain()
    assert sorted(advisor.texts) == ["spoken", "translated"]
