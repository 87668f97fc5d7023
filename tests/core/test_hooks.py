import asyncio
import logging
from contextvars import Context

import pytest

from roomkit import HookResult, InjectedEvent, Observation, Task, TextContent, errors
from roomkit.testing import FakeAgent, FakeTransport, eventually
from tests.support import every_store, heard, inbound, room_with, texts


@pytest.fixture
def sink():
    return FakeTransport("sink")


@pytest.fixture
def kit(make_kit, sink):
    return make_kit(FakeTransport("sms"), sink)


@pytest.fixture
async def room(kit):
    return await room_with(kit, "sms", "sink")


def rewritten(event, text):
    return HookResult.modify(event.model_copy(update={"content": TextContent(text=text)}))


async def test_hooks_run_by_priority_on_each_others_changes_until_one_blocks(kit, room, sink):
    calls = []
    kit.hook("before_broadcast", priority=2)(lambda e, c: rewritten(e, e.content.text + "b"))
    kit.hook("before_broadcast", priority=1)(lambda e, c: rewritten(e, e.content.text + "a"))
    kit.hook("before_broadcast", priority=3, name="gate")(
        lambda e, c: HookResult.block() if "no" in e.content.text else HookResult.allow()
    )
    kit.hook("before_broadcast", priority=4)(lambda e, c: calls.append(e) or HookResult.allow())

    await kit.send_event(room, "sms", "yes ")
    blocked = await kit.send_event(room, "sms", "no ")

    assert sink.texts == texts(calls) == ["yes ab"]
    assert (blocked.status, blocked.blocked_by) == ("blocked", "gate")


@pytest.mark.parametrize(
    ("filters", "expected"),
    [
        ({"channel_ids": ["sink"]}, ["sent"]),
        ({"channel_ids": "sms"}, ["came"]),
        ({"channel_types": ["email"]}, []),
        ({"directions": ["inbound"]}, ["came"]),
        ({"room_id": "other"}, []),
        ({"room_id": "this"}, ["came", "sent"]),
    ],
)
async def test_filters_choose_what_a_hook_sees(kit, filters, expected):
    seen = []
    await room_with(kit, "sms", "sink", room_id="this")
    kit.hook("before_broadcast", **filters)(lambda e, c: seen.append(e) or HookResult.allow())
    await kit.process_inbound(inbound("came"), room_id="this")
    await kit.send_event("this", "sink", "sent")
    assert texts(seen) == expected


async def raises(event, context):
    raise RuntimeError("secret words")


async def hangs(event, context):
    await asyncio.Event().wait()


async def awaits_a_cancelled_future(event, context):
    future = asyncio.get_running_loop().create_future()
    future.cancel()
    await future


FAULTS = {
    "raises": (raises, "hook_error"),
    "hangs": (hangs, "hook_timeout"),
    "cancelled": (awaits_a_cancelled_future, "hook_error"),
    "none": (lambda e, c: None, "hook_error"),
    "nonsense": (lambda e, c: "allow", "hook_error"),
    "bad copy": (lambda e, c: HookResult.modify(e.model_copy(update={"content": 7})), "hook_error"),
    "too long": (lambda e, c: rewritten(e, "x" * 150_001), "hook_error"),
}


@pytest.mark.parametrize("fail_closed", [False, True])
@pytest.mark.parametrize("fault", FAULTS)
async def test_a_faulty_hook_allows_unless_it_fails_closed(kit, room, sink, fault, fail_closed):
    handler, code = FAULTS[fault]
    notices, reports = heard(kit, code), []
    kit.hook("before_broadcast", name="it", timeout=0.01, fail_closed=fail_closed)(handler)
    kit.hook("on_error")(lambda report, context: reports.append(report))

    event = await kit.send_event(room, "sms", "hi")
    await kit.drain()

    assert (sink.texts, event.blocked_reason) == (([], code) if fail_closed else (["hi"], None))
    assert [notice["hook_name"] for notice in notices] == ["it"]
    assert [(report.code, report.event_id) for report in reports] == [(code, event.id)]


async def test_a_hook_cannot_forge_the_source_or_the_chain(kit, room):
    def forge(event, context):
        source = event.source.model_copy(update={"channel_id": "sink"})
        changes = {"source": source, "chain_depth": 3, "id": "mine", "metadata": {"seen": 1}}
        return HookResult.modify(event.model_copy(update=changes))

    kit.hook("before_broadcast")(forge)
    event = await kit.send_event(room, "sms", "hi")
    assert (event.source.channel_id, event.chain_depth, event.metadata) == ("sms", 0, {"seen": 1})
    assert event.id != "mine"


async def test_replies_pass_hooks_but_injected_and_lifecycle_events_do_not(kit, room):
    seen = []
    kit.register_channel(FakeAgent("ai", "reply"))

    @kit.hook("before_broadcast")
    def note(event, context):
        seen.append(event.content.text)
        return HookResult.allow(inject=[InjectedEvent.to("sms", "aside")])

    await kit.attach_channel(room, "ai")
    await kit.send_event(room, "sms", "hi")
    await kit.mute(room, "sink")
    assert seen == ["hi", "reply"]


async def test_an_injected_event_without_targets_is_only_stored(kit, room, sink):
    aside = InjectedEvent(event=InjectedEvent.to("sink", "for the record").event)
    kit.hook("before_broadcast")(lambda e, c: HookResult.allow(inject=[aside]))
    await kit.send_event(room, "sms", "hi")
    assert (sink.texts, texts(await kit.get_timeline(room))) == (["hi"], ["hi", "for the record"])


@every_store
async def test_a_sync_hooks_events_for_its_own_room_come_first(kit, room, sink):
    @kit.hook("before_broadcast", channel_ids=["sms"])
    async def announce(event, context):
        await kit.update_room(room, metadata={"seen": True})
        await kit.send_event(room, "system", "first")
        await kit.drain()
        return HookResult.allow()

    event = await kit.send_event(room, "sms", "second")

    assert sink.texts == ["first", "second"]
    first = (await kit.get_timeline(room))[0]
    assert (first.chain_depth, first.parent_event_id) == (1, event.id)


@every_store
async def test_hooks_that_write_to_each_others_rooms_neither_deadlock_nor_loop(kit):
    rooms = [await room_with(kit, "sms", "sink") for _ in range(2)]

    @kit.hook("before_broadcast")
    async def mirror(event, context):
        await asyncio.sleep(0)
        await kit.send_event(rooms[context.room.id == rooms[0]], "system", event.content)
        return HookResult.allow()

    await asyncio.gather(*(kit.send_event(room, "sms", room) for room in rooms))
    await kit.drain()

    events = [event for room in rooms for event in await kit.get_timeline(room)]
    assert sorted(event.chain_depth for event in events) == sorted([0, 1, 2, 3, 4, 5] * 2)
    assert {event.chain_depth for event in events if event.status == "blocked"} == {5}


@every_store
async def test_a_hooks_write_to_a_room_that_then_closes_is_listed_as_failed(kit, room):
    other = await room_with(kit, "sink")
    release = asyncio.Event()

    @kit.hook("before_broadcast")
    async def copy(event, context):
        if context.room.id == room:
            await kit.send_event(other, "system", "copy")
        else:
            await release.wait()
        return HookResult.allow()

    await kit.send_event(room, "sms", "hi")
    await kit.close_room(other)
    release.set()
    await kit.drain()
    assert [f.error.code for f in await kit.list_failed_deliveries(other)] == ["room_closed"]


async def test_the_message_that_makes_a_hook_close_the_room_is_kept(kit, room, sink):
    @kit.hook("before_broadcast")
    async def stop(event, context):
        await kit.close_room(context.room.id)
        return HookResult.allow()

    await kit.send_event(room, "sms", "STOP")
    assert (sink.texts, (await kit.get_room(room)).status) == (["STOP"], "closed")


@every_store
async def test_a_mute_while_hooks_run_still_blocks(kit, room, sink):
    entered, release = asyncio.Event(), asyncio.Event()

    @kit.hook("before_broadcast")
    async def slow(event, context):
        entered.set()
        await release.wait()
        return HookResult.allow()

    sending = asyncio.create_task(kit.send_event(room, "sms", "late"))
    await entered.wait()
    await kit.mute(room, "sms")
    release.set()
    assert ((await sending).blocked_by, sink.texts) == ("source_muted", [])


@every_store
async def test_hooks_judge_again_when_another_process_got_in_between(make_kit, kit, room):
    other, seen = make_kit(), []
    await other.start()

    @kit.hook("before_broadcast")
    async def one_at_most(event, context):
        seen.append(len(await context.history()))
        if len(seen) == 1:
            theirs = other.send_event(room, "system", "theirs", wait=False)
            await asyncio.create_task(theirs, context=Context())
        return HookResult.block() if seen[-1] else HookResult.allow()

    assert (await kit.send_event(room, "sms", "ours")).status == "blocked"
    assert seen == [0, 1]


async def test_process_timeout_stores_the_event_as_failed_and_lets_it_be_retried(make_kit, sink):
    kit = make_kit(FakeTransport("sms"), sink, process_timeout=0.02)
    room = await room_with(kit, "sms", "sink")
    kit.hook("before_broadcast")(hangs)
    with pytest.raises(errors.ProcessTimeout):
        await kit.send_event(room, "sms", "hi", idempotency_key="k")
    kit.remove_hook(hangs)
    await kit.send_event(room, "sms", "hi", idempotency_key="k")
    assert [event.status for event in await kit.get_timeline(room)] == ["failed", "delivered"]
    assert sink.texts == ["hi"]


async def test_async_hooks_hold_nobody_up_and_their_side_effects_are_kept(kit, room):
    release, created = asyncio.Event(), []
    kit.hook("after_broadcast")(raises)
    kit.hook("on_task_created")(lambda task, context: created.append(task))

    @kit.hook("after_broadcast")
    async def analyse(event, context):
        await release.wait()
        return HookResult.allow(
            tasks=[Task(title="Call back")], observations=[Observation(type="mood")]
        )

    await kit.send_event(room, "sms", "hi")
    release.set()
    await kit.drain()

    assert created == await kit.list_tasks(room)
    assert [(task.title, task.created_by) for task in created] == [("Call back", "analyse")]
    assert len(await kit.list_observations(room)) == 1


async def test_an_async_hook_that_answers_every_event_is_stopped_by_the_chain_limit(kit, room):
    @kit.hook("after_broadcast")
    async def parrot(event, context):
        await kit.send_event(room, "system", "again")

    await kit.send_event(room, "sms", "hi")
    await kit.drain()
    assert [event.chain_depth for event in await kit.get_timeline(room)] == [0, 1, 2, 3, 4, 5]


async def test_set_up_fires_hooks_and_stores_no_event(kit):
    fired = []
    for trigger in ("attached", "muted", "unmuted", "detached"):
        kit.hook(f"on_channel_{trigger}")(lambda b, c, t=trigger: fired.append((t, b.channel_id)))
    room = await room_with(kit, "sms")
    await kit.mute(room, "sms")
    await kit.unmute(room, "sms")
    await kit.detach_channel(room, "sms")
    await kit.drain()
    assert fired == [(t, "sms") for t in ("attached", "muted", "unmuted", "detached")]
    assert await kit.get_timeline(room) == []


def test_a_hook_that_cannot_work_is_refused_when_registered(kit):
    with pytest.raises(errors.InvalidInput, match="before_broadcast"):
        kit.hook("before_brodcast")
    with pytest.raises(errors.InvalidInput, match="cannot be sync"):
        kit.hook("after_broadcast", "sync")(raises)


async def test_framework_events_follow_a_message(make_kit):
    kit, names = make_kit(), []
    kit.on("*")(lambda event: names.append(event.type))
    kit.on("room_created")(lambda event: 1 / 0)
    kit.register_channel(FakeTransport("sms"))
    room = (await kit.process_inbound(inbound())).room_id
    await kit.send_event(room, "system", "hi")
    await kit.archive_room(room)
    kit.unregister_channel("sms")
    await eventually(lambda: "channel_unregistered" in names)
    assert sorted(names) == sorted(
        [
            "channel_registered",
            "room_created",
            "event_processed",
            "event_processed",
            "delivery_succeeded",
            "room_closed",
            "room_archived",
            "channel_unregistered",
        ]
    )


async def test_logs_have_context_and_no_message_text(kit, room, caplog):
    import structlog

    kit.hook("before_broadcast")(raises)
    with caplog.at_level(logging.INFO, "roomkit"):
        event = await kit.send_event(room, "sms", "secret words")
    stored = next(r.roomkit for r in caplog.records if r.roomkit["event"] == "event_stored")
    assert (stored["room_id"], stored["event_id"]) == (room, event.id)
    assert "RuntimeError" in caplog.text
    assert "secret words" not in caplog.text
    assert not structlog.is_configured()
    assert not logging.getLogger("roomkit").handlers
