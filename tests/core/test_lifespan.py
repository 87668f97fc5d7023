import asyncio

import pytest

from roomkit import Channel, DeliveryOptions, HookResult, RetryPolicy, RoomKit
from roomkit.errors import KitClosed
from roomkit.testing import FakeTransport, eventually
from tests.support import every_store, inbound, room_with, sql_stores, texts


class Connected(FakeTransport):
    """Like a client library, it cannot send before it connects or after it closes."""

    def __init__(self, channel_id):
        super().__init__(channel_id)
        self.reachable = asyncio.Event()
        self.connecting = self.connected = False

    async def start(self):
        self.connecting = True
        await self.reachable.wait()
        self.connected = True

    async def close(self):
        await asyncio.sleep(0)
        self.connected = False

    async def deliver(self, event, binding, context):
        assert self.connected
        await super().deliver(event, binding, context)
        assert self.connected


@every_store
def test_a_kit_that_nobody_closed_works_on_the_next_event_loop(make_store):
    options = DeliveryOptions(retry_policy=RetryPolicy(base_delay_seconds=0.01))
    kit = RoomKit(make_store(), delivery=options)
    kit.register_channel(sms := FakeTransport("sms"))

    async def first():
        await kit.send_event(await room_with(kit, "sms", room_id="r"), "system", "one")

    async def second():
        sms.failures.append(ConnectionError())
        await kit.send_event("r", "system", "two")
        await asyncio.wait_for(kit.drain(), 10)

    asyncio.run(first())
    asyncio.run(second())
    assert sms.texts == ["one", "two"]


@sql_stores
async def test_first_use_from_another_kits_hook_starts_a_kit(make_kit):
    front, back = make_kit(FakeTransport("sms")), make_kit(pager := Connected("pager"))
    pager.reachable.set()

    @front.hook("after_broadcast", channel_ids=["sms"])
    async def page(event, context):
        await back.send_event(await room_with(back, "pager"), "system", event.content)

    await front.process_inbound(inbound("help"))
    await eventually(lambda: pager.texts == ["help"])


@pytest.mark.parametrize("late", [False, True])
async def test_a_channel_gets_nothing_before_it_has_started(kit, late):
    if late:
        await kit.start()
    kit.register_channel(sms := Connected("sms"))
    starting = asyncio.create_task(kit.start())
    await eventually(lambda: sms.connecting)
    await kit.send_event(await room_with(kit, "sms"), "system", "early", wait=False)
    await asyncio.sleep(0)
    sms.reachable.set()
    await starting
    await kit.drain()
    assert (sms.texts, await kit.list_failed_deliveries()) == (["early"], [])


async def test_a_channel_that_sends_while_it_starts_does_not_wait_for_itself(make_kit):
    class Announcer(FakeTransport):
        async def start(self):
            await kit.send_event(await room_with(kit, self.id), "system", "up")

    kit = make_kit(sms := Announcer("sms"))
    await asyncio.wait_for(kit.drain(), 10)
    assert sms.texts == ["up"]


async def test_a_channel_is_closed_after_its_send_and_before_it_starts_again(make_kit):
    kit = make_kit(sms := Connected("sms"))
    sms.reachable.set()
    sms.open.clear()
    room = await room_with(kit, "sms")
    for text in ("one", "two"):
        await kit.send_event(room, "system", text, wait=False)
    await eventually(lambda: sms.attempts)
    kit.unregister_channel("sms")
    kit.register_channel(sms)
    for _ in range(5):
        await asyncio.sleep(0)
    sms.open.set()
    await kit.drain()
    assert (sms.texts, await kit.list_failed_deliveries()) == (["one", "two"], [])


async def test_a_start_that_fails_closes_what_it_opened_and_can_be_tried_again(make_kit):
    class Flaky(Channel):
        faults = (OSError("no route"),)

        async def start(self):
            if faults := self.faults:
                self.faults = ()
                raise faults[0]

    kit = make_kit(sms := Connected("sms"), Flaky("flaky"))
    sms.reachable.set()
    with pytest.raises(OSError, match="no route"):
        await kit.start()
    assert not sms.connected
    await kit.create_room()
    assert sms.connected


@every_store
async def test_closing_lets_a_message_that_is_being_judged_in(make_kit):
    kit = make_kit(FakeTransport("sms"), advisor := FakeTransport("advisor"))
    room, judging, decided = await room_with(kit, "sms", "advisor"), [], asyncio.Event()

    @kit.hook("before_broadcast")
    async def slow(event, context):
        judging.append(event)
        await decided.wait()
        return HookResult.allow()

    sending = asyncio.create_task(kit.send_event(room, "sms", "last words"))
    await eventually(lambda: judging)
    closing = asyncio.create_task(kit.close())
    assert not (await asyncio.wait([closing], timeout=0.1))[0]
    decided.set()
    await asyncio.gather(sending, closing)
    await kit.start()
    await kit.drain()
    assert advisor.texts == ["last words"]


async def test_a_close_that_is_cancelled_still_closes(make_kit):
    kit = make_kit(sms := Connected("sms"))
    sms.reachable.set()
    sms.open.clear()
    await kit.send_event(await room_with(kit, "sms"), "system", "one", wait=False)
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(kit.close(), 0.01)
    sms.open.set()
    await eventually(lambda: not sms.connected)
    assert sms.texts == ["one"]


async def test_a_channel_can_close_the_kit_without_waiting_for_itself(make_kit):
    class Last(FakeTransport):
        async def deliver(self, event, binding, context):
            await kit.close()

    kit = make_kit(Last("sms"), delivery=DeliveryOptions(shutdown_timeout=600))
    room = await room_with(kit, "sms")
    event = await asyncio.wait_for(kit.send_event(room, "system", "bye"), 10)
    assert event.delivery_results["sms"].status == "sent"
    with pytest.raises(KitClosed):
        await kit.get_room(room)


@every_store
async def test_callers_cancelled_at_any_point_lose_and_double_nothing(make_kit):
    advisors = [FakeTransport("advisor"), FakeTransport("advisor")]
    advisors[1].events = advisors[0].events
    kits = [make_kit(FakeTransport("sms"), advisor) for advisor in advisors]
    for kit in kits:

        @kit.hook("on_room_created")
        async def staff(room, context, kit=kit):
            await kit.attach_channel(room.id, "advisor")

    said = [str(number) for number in range(24)]
    for steps, text in enumerate(said):
        message = inbound(text, provider_message_id=text)
        impatient = asyncio.create_task(kits[steps % 2].process_inbound(message))
        for _ in range(steps):
            await asyncio.sleep(0)
        impatient.cancel()
        await asyncio.wait([impatient])
        result = await kits[steps % 3 % 2].process_inbound(message)
    for kit in kits:
        await kit.drain()
    assert texts(await kits[0].get_timeline(result.room_id)) == advisors[0].texts == said
