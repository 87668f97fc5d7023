import asyncio
import socket

import httpx
import pytest

from roomkit import ChannelOutput, DeleteContent, DeliveryFailed, Limits
from roomkit.errors import RoomClosed
from roomkit.testing import FakeTransport, eventually
from tests.support import every_store, room_with


@every_store
async def test_deleting_a_later_message_does_not_cut_a_backoff_short(make_kit, clock):
    kit = make_kit(sms := FakeTransport("sms"), clock=clock)
    room = await room_with(kit, "sms")
    sms.failures.append(DeliveryFailed("throttled", "slow down", retryable=True, retry_after=60))
    await kit.send_event(room, "system", "one")
    two = await kit.send_event(room, "system", "two")
    await kit.send_event(room, "system", DeleteContent(target_event_id=two.id))

    async def is_parked_again():
        lane, _ = await kit.store.read_lane(room, "sms", 1)
        return lane.due_at > clock.now() or sms.attempts > 1

    await eventually(is_parked_again)
    assert sms.attempts == 1
    clock.advance(61)
    await kit.drain()
    assert sms.texts == ["one", "[Message deleted]"]


@every_store
async def test_a_caller_whose_delivery_is_cancelled_is_told_at_once(make_kit):
    kit = make_kit(sms := FakeTransport("sms"))
    room = await room_with(kit, "sms")
    sms.open.clear()
    await kit.send_event(room, "system", "stuck", wait=False)
    waiting = asyncio.create_task(kit.send_event(room, "system", "regretted"))
    async with await kit.follow(room, after_index=0) as events:
        target = (await anext(events)).id
    await kit.send_event(room, "system", DeleteContent(target_event_id=target), wait=False)
    try:
        event = await asyncio.wait_for(waiting, 10)
    finally:
        sms.open.set()
    assert event.delivery_results["sms"].status == "cancelled"


async def test_a_person_gets_the_message_whatever_on_event_returned(make_kit):
    class Wordy(FakeTransport):
        async def on_event(self, event, binding, context):
            return ChannelOutput.reply("word " * 100)

    kit, errors = make_kit(sms := Wordy("sms"), limits=Limits(max_text_length=200)), []
    kit.hook("on_error")(lambda report, context: errors.append(report.code))
    await kit.send_event(await room_with(kit, "sms"), "system", "hello")
    await kit.drain()
    assert (sms.texts, errors) == (["hello"], ["limit_exceeded"])


@pytest.mark.parametrize(
    ("error", "status"),
    [
        (httpx.ConnectError("refused"), "queued"),
        (httpx.ReadTimeout("slow"), "queued"),
        (httpx.RemoteProtocolError("hung up"), "queued"),
        (socket.gaierror("no name server"), "queued"),
        (httpx.UnsupportedProtocol("gopher"), "failed"),
    ],
)
async def test_a_lost_connection_is_retried_whoever_reports_it(make_kit, error, status):
    kit = make_kit(sms := FakeTransport("sms"))
    sms.failures.append(error)
    event = await kit.send_event(await room_with(kit, "sms"), "system", "hello")
    assert event.delivery_results["sms"].status == status


async def test_an_archived_room_sends_nothing_again(make_kit):
    kit = make_kit(sms := FakeTransport("sms"))
    sms.failures.append(DeliveryFailed("no_credit", "the account is empty"))
    event = await kit.send_event(await room_with(kit, "sms"), "system", "hello")
    await kit.archive_room(event.room_id)
    with pytest.raises(RoomClosed):
        await kit.retry_delivery(event.room_id, event.id, "sms")
