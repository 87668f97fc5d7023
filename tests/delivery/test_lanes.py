import asyncio

import pytest

from roomkit import (
    BreakerPolicy,
    Channel,
    ChannelCapabilities,
    ChannelOutput,
    DeliveryFailed,
    DeliveryOptions,
    DeliveryReceipt,
    RateLimit,
    RetryPolicy,
    errors,
)
from roomkit.delivery.retry import retry_delay
from roomkit.testing import FakeAgent, FakeTransport, eventually
from tests.support import every_store, heard, room_with, texts


def busy(**options):
    return DeliveryFailed("busy", "try later", retryable=True, **options)


@pytest.fixture
def sms():
    return FakeTransport("sms")


@pytest.fixture
def kit(make_kit, sms, clock):
    return make_kit(sms, clock=clock)


@pytest.fixture
async def room(kit):
    return await room_with(kit, "sms")


async def tick_until(clock, check, step=1.0):
    def ticking():
        if not (done := check()):
            clock.advance(step)
        return done

    await eventually(ticking)


async def outcome(kit, event):
    return (await kit.get_event(event.room_id, event.id)).delivery_results["sms"]


@pytest.mark.parametrize(
    ("policy", "failure", "attempts", "chance", "delay"),
    [
        ({}, busy(), 1, 0, 1),
        ({}, busy(), 4, 0, 8),
        ({}, busy(), 4, 1, 6.4),
        ({"max_retries": 10_000}, busy(), 5000, 0, 300),
        ({}, busy(retry_after=900), 1, 1, 900),
        ({}, busy(retry_after=float("nan")), 1, 0, 1),
        ({"max_retries": 2}, busy(), 3, 0, None),
        ({"retryable_errors": ["timeout"]}, busy(), 1, 0, None),
        ({}, DeliveryFailed("bad", "number"), 1, 0, None),
    ],
)
def test_backoff(policy, failure, attempts, chance, delay):
    assert retry_delay(RetryPolicy(**policy), failure, attempts, chance) == delay


@every_store
async def test_a_retry_waits_as_asked_and_keeps_the_order(kit, room, sms, clock):
    sms.failures.append(busy(retry_after=120))
    began = clock.now()
    first = await kit.send_event(room, "system", "one")
    second = await kit.send_event(room, "system", "two")

    result = first.delivery_results["sms"]
    assert (result.status, result.error.code, result.retry_after.timestamp()) == (
        "queued",
        "busy",
        began + 120,
    )
    assert second.delivery_results["sms"].status == "queued"
    await tick_until(clock, lambda: sms.attempts > 1, step=10)
    assert clock.now() >= began + 120
    await kit.drain()
    assert (sms.texts, (await outcome(kit, first)).attempts) == (["one", "two"], 2)


@every_store
async def test_a_failed_delivery_stays_listed_and_a_retry_goes_to_the_tail(kit, room, sms):
    failures = heard(kit, "delivery_failed")
    sms.failures.append(DeliveryFailed("bad_number", "no such number"))
    first = await kit.send_event(room, "system", "one")
    sms.open.clear()
    await kit.send_event(room, "system", "two", wait=False)
    (failed,) = await kit.list_failed_deliveries()
    assert (failed.event_id, failed.error.code) == (first.id, "bad_number")

    await kit.retry_delivery(room, first.id, "sms")
    sms.open.set()
    await kit.drain()

    assert (sms.texts, await kit.list_failed_deliveries()) == (["two", "one"], [])
    assert [failure["error"]["code"] for failure in failures] == ["bad_number"]


@every_store
async def test_a_retry_on_an_idle_lane_is_sent(kit, room, sms):
    sms.failures.append(ValueError())
    event = await kit.send_event(room, "system", "one")
    await kit.retry_delivery(room, event.id, "sms")
    await kit.drain()
    assert sms.texts == ["one"]


async def test_a_failed_delivery_is_not_retried_to_a_new_recipient(kit, room, sms, clock):
    sms.failures.append(ValueError())
    event = await kit.send_event(room, "system", "for the first")
    await kit.detach_channel(room, "sms")
    await kit.attach_channel(room, "sms", metadata={"recipient_id": "someone else"})
    with pytest.raises(errors.Conflict, match="attached anew"):
        await kit.retry_delivery(room, event.id, "sms")


async def test_retries_run_out_by_the_bindings_policy(kit, sms, clock):
    room = await room_with(kit)
    await kit.attach_channel(room, "sms", retry_policy=RetryPolicy(max_retries=2))
    sms.failures.extend(busy() for _ in range(9))
    failures = heard(kit, "delivery_failed")
    event = await kit.send_event(room, "system", "one")
    await tick_until(clock, lambda: failures)
    assert (sms.attempts, (await outcome(kit, event)).status) == (3, "failed")


@every_store
async def test_a_retry_repeats_neither_on_event_nor_a_sent_part_and_keeps_its_key(make_kit, clock):
    calls = []

    class Flaky(Channel):
        def capabilities(self):
            return ChannelCapabilities(max_length=3, split_long_text=True)

        async def on_event(self, event, binding, context):
            calls.append(("on_event", None))

        async def deliver(self, event, binding, context):
            calls.append((event.content.text, context.delivery_key))
            if len(calls) in (2, 4):
                raise busy()

    kit = make_kit(Flaky("sms"), clock=clock)
    await kit.send_event(await room_with(kit, "sms"), "system", "one two")
    await tick_until(clock, lambda: len(calls) >= 5)
    await kit.drain()
    assert [what for what, _ in calls] == ["on_event", "one", "one", "two", "two"]
    assert calls[1] == calls[2]
    assert calls[3] == calls[4]
    assert calls[1][1] != calls[3][1]


@every_store
async def test_a_hung_channel_delays_only_its_own_lane(kit, room, sms):
    kit.register_channel(mail := FakeTransport("mail"))
    await kit.attach_channel(room, "mail")
    sms.open.clear()
    for n in range(40):
        await kit.send_event(room, "system", str(n), wait=False)
    await eventually(lambda: len(mail.texts) == 40)
    sms.open.set()
    await kit.drain()
    assert sms.texts == mail.texts == [str(n) for n in range(40)]


@pytest.mark.parametrize(
    ("fault", "code"),
    [
        ("raise", "channel_error"),
        ("nonsense", "channel_error"),
        ("hang", "timeout"),
        ("huge", "limit_exceeded"),
    ],
)
async def test_a_faulty_ai_fails_its_delivery_and_the_lane_goes_on(make_kit, sms, fault, code):
    async def reply(event, context):
        if event.content.text == "fine":
            return "ok"
        if fault == "hang":
            await asyncio.Event().wait()
        return {"nonsense": 42, "huge": "x" * 150_001}[fault]

    options = DeliveryOptions(turn_timeout=0.02, retry_policy=RetryPolicy(max_retries=0))
    kit, reports = make_kit(sms, FakeAgent("ai", reply), delivery=options), []
    kit.hook("on_error")(lambda report, context: reports.append(report.code))
    room = await room_with(kit, "sms", "ai")
    event = await kit.send_event(room, "sms", "break")
    await kit.send_event(room, "sms", "fine")
    await kit.drain()
    assert (event.delivery_results["ai"].error.code, reports, sms.texts) == (code, [code], ["ok"])


@every_store
async def test_detaching_cancels_what_was_owed(kit, room, sms):
    sms.failures.append(busy())
    events = [await kit.send_event(room, "system", text) for text in ("one", "two")]
    await kit.detach_channel(room, "sms")
    await kit.attach_channel(room, "sms")
    await kit.send_event(room, "system", "three")
    assert sms.texts == ["three"]
    assert [(await outcome(kit, event)).status for event in events] == ["cancelled"] * 2


@every_store
async def test_what_is_owed_survives_a_restart(make_kit):
    stuck = FakeAgent("ai", "never")
    stuck.open.clear()
    first = make_kit(FakeTransport("sms"), stuck, delivery=DeliveryOptions(shutdown_timeout=0))
    room = await room_with(first, "sms", "ai")
    await first.send_event(room, "sms", "hello?", wait=False)
    await first.close()

    second = make_kit(sms := FakeTransport("sms"), FakeAgent("ai", "here"))
    await second.drain()
    assert (sms.texts, texts(await second.get_timeline(room))) == (["here"], ["hello?", "here"])


@every_store
async def test_closing_lets_a_send_in_flight_finish(kit, room, sms, make_kit):
    sms.open.clear()
    event = await kit.send_event(room, "system", "one", wait=False)
    await eventually(lambda: sms.attempts)
    asyncio.get_running_loop().call_later(0.02, sms.open.set)
    await kit.close()
    assert (await outcome(make_kit(), event)).status == "sent"


@every_store
async def test_a_channel_that_nobody_serves_fails_after_the_deadline(kit, room, clock):
    failures = heard(kit, "delivery_failed")
    kit.unregister_channel("sms")
    began = clock.now()
    event = await kit.send_event(room, "system", "one")
    await kit.drain()
    await tick_until(clock, lambda: failures, step=7200)
    assert clock.now() - began >= 86_400
    assert (await outcome(kit, event)).error.code == "channel_unavailable"


async def test_a_channel_that_returns_gets_what_it_was_owed(kit, room, sms):
    kit.unregister_channel("sms")
    await kit.send_event(room, "system", "one")
    kit.register_channel(sms)
    await kit.drain()
    assert sms.texts == ["one"]


async def test_a_kit_that_only_administers_takes_up_nothing(make_kit, sms):
    kit = make_kit(sms)
    await kit.start(deliver=False)
    event = await kit.send_event(await room_with(kit, "sms"), "system", "one")
    await kit.drain()
    assert (event.delivery_results["sms"].status, sms.texts) == ("queued", [])
    await make_kit(server := FakeTransport("sms")).drain()
    assert server.texts == ["one"]


async def test_more_rooms_than_lanes_are_all_served(make_kit, sms):
    kit = make_kit(sms, delivery=DeliveryOptions(max_lanes=2))
    sms.open.clear()
    for n in range(9):
        await kit.send_event(await room_with(kit, "sms"), "system", str(n), wait=False)
    await eventually(lambda: sms.attempts == 2)
    sms.open.set()
    await kit.drain()
    assert sorted(sms.texts) == [str(n) for n in range(9)]


@every_store
@pytest.mark.parametrize("scope", ["binding", "channel"])
async def test_a_rate_limit_queues_and_never_drops(make_kit, clock, scope):
    limit, times = RateLimit(max_per_minute=6, burst=2), []

    class Timed(FakeTransport):
        async def deliver(self, event, binding, context):
            times.append(clock.now() - began)

    can = ChannelCapabilities(rate_limit=limit if scope == "channel" else None)
    kit, began = make_kit(Timed("sms", can), clock=clock), clock.now()
    rooms = [await room_with(kit) for _ in range(5 if scope == "channel" else 1)]
    for room in rooms:
        await kit.attach_channel(room, "sms", rate_limit=limit if scope == "binding" else None)
    events = [await kit.send_event(room, "system", "hi") for room in (rooms * 5)[:5]]

    assert [e.delivery_results["sms"].status for e in events] == ["sent"] * 2 + ["queued"] * 3
    await tick_until(clock, lambda: len(times) == 5)
    assert all(at >= earliest for at, earliest in zip(times, [0, 0, 10, 20, 30], strict=True))


async def test_one_bad_recipient_cannot_open_the_breaker(kit, room, sms, clock):
    opened = heard(kit, "circuit_breaker_opened")
    sms.failures.extend(busy() for _ in range(8))
    await kit.send_event(room, "system", "one")
    await tick_until(clock, lambda: sms.texts, step=60)
    assert (sms.attempts, opened) == (9, [])


@every_store
async def test_an_open_breaker_parks_lanes_without_using_their_attempts(make_kit, sms, clock):
    breaker = BreakerPolicy(failures=3, cooldown_seconds=1000)
    kit = make_kit(sms, clock=clock, delivery=DeliveryOptions(breaker=breaker))
    opened, closed = heard(kit, "circuit_breaker_opened"), heard(kit, "circuit_breaker_closed")
    sms.failures.extend(busy() for _ in range(3))
    began = clock.now()
    events = [await kit.send_event(await room_with(kit, "sms"), "system", "hi") for _ in range(5)]
    assert sms.attempts == 3

    await tick_until(clock, lambda: sms.attempts > 3, step=50)
    assert clock.now() - began >= 1000
    await tick_until(clock, lambda: len(sms.texts) == 5)
    await kit.drain()
    assert [(await outcome(kit, event)).attempts for event in events] == [2, 2, 2, 1, 1]
    assert (opened, closed) == (
        [{"channel_id": "sms", "failure_count": 3}],
        [{"channel_id": "sms"}],
    )


def receipt(status, message_id="sms-1"):
    return DeliveryReceipt(provider_message_id=message_id, status=status)


@every_store
async def test_receipts_only_move_forward(kit, room, sms):
    statuses = []
    kit.hook("on_delivery_status")(lambda result, context: statuses.append(result.status))
    event = await kit.send_event(room, "system", "one")
    for status in ("delivered", "sent", "failed", "delivered", "read", "delivered"):
        await sms.host.report_receipt(receipt(status))
    await kit.drain()
    assert (statuses, (await outcome(kit, event)).status) == (["delivered", "read"], "read")


@every_store
async def test_a_receipt_that_overtakes_its_send_is_not_lost(make_kit):
    class Quick(Channel):
        async def deliver(self, event, binding, context):
            await self.host.report_receipt(receipt("failed"))
            return ChannelOutput(provider_message_id="sms-1")

    kit = make_kit(Quick("sms"))
    await kit.send_event(await room_with(kit, "sms"), "system", "one")
    assert [f.error.code for f in await eventually(kit.list_failed_deliveries)] == ["undelivered"]


async def test_a_receipt_for_an_earlier_send_does_not_touch_its_retry(kit, room, sms):
    event = await kit.send_event(room, "system", "one")
    await sms.host.report_receipt(receipt("failed"))
    await kit.retry_delivery(room, event.id, "sms")
    await kit.drain()
    await sms.host.report_receipt(receipt("failed"))
    result = await outcome(kit, event)
    assert (result.status, result.provider_message_id) == ("sent", "sms-2")
