"""What the host interface gives a channel with live sessions, such as calls."""

import pytest

from roomkit import ChannelCapabilities, DeliveryOptions, HookResult, HookTrigger, errors
from roomkit.testing import FakeAgent, FakeTransport, eventually
from tests.support import every_store, inbound, room_with

QUICK = DeliveryOptions(poll_interval=0.02)


class Line(FakeTransport):
    def __init__(self):
        super().__init__("line", ChannelCapabilities(delivery_mode="session"))
        self.sessions = []

    async def connect_session(self, session, room_id, binding):
        self.sessions.append(session)


async def test_a_session_is_connected_only_if_hooks_allow_its_message(make_kit):
    kit = make_kit(line := Line())
    kit.hook("before_broadcast")(lambda e, c: HookResult(action=e.content.text))
    started = []
    kit.hook("on_session_started")(lambda subject, context: started.append(subject))
    for verdict in ("block", "allow"):
        await kit.process_inbound(inbound(verdict, "line", session=verdict))
    await kit.drain()
    assert (line.sessions, started) == (["allow"], [])


@every_store
async def test_a_line_is_owed_only_what_comes_during_a_session(make_kit):
    kit = make_kit(line := Line())
    room = await room_with(kit, "line")
    await kit.send_event(room, "system", "before")
    await line.host.pin(room)
    await kit.send_event(room, "system", "during")
    line.open.clear()
    await kit.send_event(room, "system", "in flight", wait=False)
    unsaid = await kit.send_event(room, "system", "unsaid", wait=False)
    await line.host.unpin(room)
    line.open.set()
    await kit.send_event(room, "system", "after")
    await kit.drain()
    assert line.texts == ["during", "in flight"]
    assert (await kit.get_event(room, unsaid.id)).delivery_results["line"].status == "cancelled"


@every_store
async def test_a_session_keeps_its_lane_and_the_ais_in_its_process(make_kit):
    lines, agents = [Line(), Line()], [FakeAgent("ai", "here"), FakeAgent("ai", "there")]
    here, there = (make_kit(*pair, delivery=QUICK) for pair in zip(lines, agents, strict=True))
    room = await room_with(here, "line", "ai")
    await there.start()
    await lines[0].host.pin(room)
    with pytest.raises(errors.Conflict, match="another process"):
        await lines[1].host.pin(room)

    await there.send_event(room, "system", "hi")
    await eventually(lambda: len(lines[0].texts) == 2)
    assert (lines[0].texts, lines[1].texts, agents[1].texts) == (["hi", "here"], [], [])

    await here.close()
    lost = await there.send_event(room, "system", "anyone?")
    await there.drain()
    assert (lost.delivery_results["line"].status, agents[1].texts) == ("cancelled", ["anyone?"])


@pytest.mark.parametrize(
    ("answer", "fail_closed", "expected"),
    [
        (None, True, "a!"),
        ("b", True, "b!"),
        (HookResult.block(), False, None),
        (7, False, "a!"),
        (7, True, None),
    ],
)
async def test_a_channels_own_trigger_runs_sync_hooks_in_turn(
    make_kit, answer, fail_closed, expected
):
    kit = make_kit(line := Line())
    kit.hook("before_tts", fail_closed=fail_closed)(lambda text, context: answer)
    kit.hook("before_tts", priority=1)(lambda text, context: text + "!")
    room = await room_with(kit, "line")
    assert (
        await line.host.ask(HookTrigger.BEFORE_TTS, room, "a", lambda old, new: new.strip())
        == expected
    )


async def test_a_channel_hears_framework_events_of_its_own_rooms_until_it_stops(make_kit):
    kit, rooms = make_kit(line := Line()), []
    first, foreign, later = [await room_with(kit, *ids) for ids in (["line"], [], ["line"])]
    stop = line.host.on("room_paused", lambda event: rooms.append(event.data["room_id"]))
    await kit.pause_room(first)
    await kit.pause_room(foreign)
    stop()
    await kit.pause_room(later)
    await kit.drain()
    assert rooms == [first]
