import asyncio
import subprocess
import sys

import pytest

from roomkit import Observation, RoomTimers, Task, errors
from roomkit.channels import WebSocketChannel
from roomkit.testing import FakeAgent, FakeTransport, eventually
from tests.support import every_store, heard, inbound, room_with, texts


def has_status(kit, room, status):
    async def check():
        return (await kit.get_room(room)).status == status

    return eventually(check)


async def test_statuses_move_by_the_table_and_an_illegal_move_names_both(kit):
    room = await room_with(kit)
    moves = (kit.pause_room, kit.resume_room, kit.close_room, kit.close_room, kit.archive_room)
    assert [(await move(room)).status for move in moves] == [
        "paused",
        "active",
        "closed",
        "closed",
        "archived",
    ]
    with pytest.raises(errors.InvalidTransition, match="archived to active"):
        await kit.resume_room(room)
    with pytest.raises(errors.RoomClosed, match="read-only"):
        await kit.update_room(room, metadata={"a": 1})


@every_store
async def test_timers_pause_then_close_and_a_message_starts_them_over(make_kit, clock):
    kit = make_kit(FakeTransport("sms"), clock=clock)
    room = (await kit.process_inbound(inbound())).room_id
    await kit.update_room(
        room, timers=RoomTimers(inactive_after_seconds=60, closed_after_seconds=600)
    )
    fired = []
    kit.hook("on_room_paused")(lambda room, context: fired.append(room.status))
    kit.hook("on_room_closed")(lambda room, context: fired.append(room.status))

    clock.advance(60)
    await has_status(kit, room, "paused")
    clock.advance(599)
    assert (await kit.process_inbound(inbound())).room_id == room
    assert (await kit.get_room(room)).status == "active"
    clock.advance(660)
    await has_status(kit, room, "closed")
    await kit.drain()
    assert fired == ["paused", "paused", "closed"]


@every_store
async def test_timers_survive_a_restart_and_fire_once(make_kit, clock):
    first = make_kit(clock=clock)
    room = await room_with(first, timers=RoomTimers(inactive_after_seconds=60))
    await first.close()
    clock.advance(3600)

    kits = [make_kit(clock=clock), make_kit(clock=clock)]
    paused = [heard(kit, "room_paused") for kit in kits]
    await asyncio.gather(*(kit.start() for kit in kits))
    await has_status(kits[0], room, "paused")
    for kit in kits:
        await kit.close()
    assert paused[0] + paused[1] == [{"room_id": room}]


@every_store
async def test_indexes_have_no_gaps_from_many_tasks_and_kits(make_kit):
    kits = [make_kit() for _ in range(3)]
    room = await room_with(kits[0])
    await asyncio.gather(*(kits[n % 3].send_event(room, "system", str(n)) for n in range(30)))
    events = await kits[1].get_timeline(room)
    assert [event.index for event in events] == list(range(30))
    assert sorted(map(int, texts(events))) == list(range(30))
    assert (await kits[2].get_room(room)).event_count == 30


@every_store
async def test_the_timeline_pages_by_index(kit):
    room = await room_with(kit)
    for n in range(6):
        await kit.send_event(room, "system", str(n))

    async def page(**options):
        return "".join(texts(await kit.get_timeline(room, **options)))

    assert await page(limit=2) == "45"
    assert await page(after_index=0, limit=2) == "12"
    assert await page(after_index=-1, limit=2) == "01"
    assert await page(before_index=3, limit=2) == "12"
    assert await page(after_index=1, before_index=4) == "23"
    assert await page(after_index=10**30) == await page(before_index=0) == ""


@every_store
async def test_closing_refuses_a_late_reply_and_finishes_what_was_owed(make_kit):
    sms, ai = FakeTransport("sms"), FakeAgent("ai", "too late")
    kit = make_kit(sms, ai)
    room = await room_with(kit, "sms", "ai")
    sms.open.clear()
    ai.open.clear()
    await kit.send_event(room, "system", "goodbye", wait=False)
    await kit.close_room(room)
    sms.open.set()
    ai.open.set()
    await kit.drain()
    assert sms.texts == texts(await kit.get_timeline(room)) == ["goodbye"]


@every_store
async def test_a_deleted_rooms_namesake_starts_empty(make_kit):
    sms = FakeTransport("sms")
    kit = make_kit(sms)
    await room_with(kit, "sms", room_id="r")
    with pytest.raises(errors.RoomExists):
        await kit.create_room("r")
    sms.open.clear()
    for text in ("in flight", "queued"):
        await kit.send_event("r", "system", text, wait=False, idempotency_key=text)
    await eventually(lambda: sms.attempts)
    await kit.delete_room("r")
    await room_with(kit, "sms", room_id="r")
    await kit.send_event("r", "system", "new", wait=False, idempotency_key="queued")
    sms.open.set()
    await kit.drain()
    assert (sms.texts, texts(await kit.get_timeline("r"))) == (["in flight", "new"], ["new"])


async def test_metadata_is_merged_and_cannot_be_changed_from_outside(kit):
    given = {"a": {"b": 1}, "gone": 1}
    room = await kit.create_room(metadata=given)
    given["a"]["b"] = 2
    with pytest.raises(TypeError, match="frozen"):
        room.metadata["a"]["b"] = 3
    updated = await kit.update_room(room.id, metadata={"gone": None, "c": 1})
    assert updated.metadata == {"a": {"b": 1}, "c": 1}


async def test_attaching_twice_is_harmless_unless_it_asks_for_something_else(make_kit):
    kit = make_kit(FakeAgent("ai"))
    room = await room_with(kit)
    binding = await kit.attach_channel(room, "ai", access="READ_ONLY")
    assert await kit.attach_channel(room, "ai") == binding
    with pytest.raises(errors.AlreadyAttached, match="access"):
        await kit.attach_channel(room, "ai", access="read_write")
    with pytest.raises(errors.InvalidInput, match="access"):
        await kit.set_access(room, "ai", "everything")


@pytest.mark.parametrize("name", ["all", "System", "a,b", " a", ""])
def test_a_channel_id_that_a_visibility_could_not_name_is_refused(kit, name):
    with pytest.raises(errors.InvalidInput):
        kit.register_channel(FakeTransport(name))


@every_store
async def test_unread_counts_follow_the_read_horizon(make_kit):
    kit = make_kit(WebSocketChannel("web"))
    room = await room_with(kit, "web")
    for visibility in ("all", "none", "all", "all"):
        await kit.send_event(room, "system", "news", visibility=visibility)
    await kit.send_event(room, "web", "own")
    assert await kit.unread_count(room, "web") == 3
    await kit.mark_read(room, "web", 2)
    assert (await kit.mark_read(room, "web", 0)).last_read_index == 2
    assert await kit.unread_count(room, "web") == 1
    assert (await kit.mark_read(room, "web", 99)).last_read_index == 4


@every_store
async def test_tasks_and_observations_are_listed_and_updated(kit):
    room = await room_with(kit)
    first, second = [await kit.create_task(room, Task(title=title)) for title in "ab"]
    seen = await kit.add_observation(room, Observation(type="mood", data={"score": 1}))
    done = await kit.update_task(first.id, status="completed")
    assert await kit.list_tasks(room) == [done, second]
    assert (
        await kit.list_tasks(room, status="pending")
        == await kit.list_tasks(room, after=first.id)
        == [second]
    )
    assert await kit.list_observations(room) == [seen]


@pytest.mark.parametrize(
    ("whisper", "muted", "visibility"), [(False, True, "all"), (True, False, "desk")]
)
async def test_escalating_brings_in_a_person_and_holds_the_ai_back(
    make_kit, whisper, muted, visibility
):
    kit = make_kit(FakeAgent("ai"), WebSocketChannel("desk"))
    room = await room_with(kit, "ai")
    with pytest.raises(errors.ChannelNotFound):
        await kit.escalate_to_human(room, "upset", human_channel_id="nobody")
    task = await kit.escalate_to_human(room, "upset", human_channel_id="desk", whisper=whisper)
    ai, desk = await kit.list_bindings(room)
    assert (ai.muted, ai.visibility, desk.channel_id) == (muted, visibility, "desk")
    assert await kit.list_tasks(room) == [task]


async def test_idle_rooms_hold_no_task(make_kit):
    kit = make_kit(FakeTransport("sms"), FakeAgent("ai", "ok"))
    await kit.start()
    before = len(asyncio.all_tasks())
    for _ in range(50):
        await kit.send_event(await room_with(kit, "sms", "ai"), "sms", "hi")
    await kit.drain()
    assert len(asyncio.all_tasks()) == before


@every_store
async def test_a_closed_kit_says_so_and_can_start_again(kit):
    room = await room_with(kit)
    await kit.close()
    with pytest.raises(errors.KitClosed):
        await kit.get_room(room)
    async with kit:
        assert (await kit.get_room(room)).id == room


def test_importing_the_package_loads_nothing_heavy():
    script = "import sys, roomkit.channels, roomkit.testing; roomkit.RoomKit(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    heavy = {"sqlalchemy", "starlette", "numpy", "twilio", "openai", "alembic", "pytest", "mcp"}
    assert "roomkit.core.kit" in loaded.stdout.split()
    assert not heavy & set(loaded.stdout.split())


async def test_a_closed_rooms_timeline_is_final_though_access_can_be_taken_away(make_kit):
    kit = make_kit(FakeTransport("sms"), FakeTransport("advisor"))
    room = await room_with(kit, "sms", "advisor")
    await kit.send_event(room, "sms", "hello", participant_id="customer")
    await kit.close_room(room)
    await kit.set_access(room, "advisor", "none")
    await kit.remove_participant(room, "customer")
    await kit.detach_channel(room, "sms")
    assert [event.type for event in await kit.get_timeline(room)] == ["message"]
    assert await kit.get_timeline(room, visible_to="advisor") == []
