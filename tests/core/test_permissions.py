import pytest

from roomkit import (
    Channel,
    ChannelOutput,
    DeleteContent,
    EditContent,
    Observation,
    ReactionContent,
    RoomEvent,
    Task,
    TextContent,
    errors,
)
from roomkit.testing import FakeAgent, FakeTransport, eventually
from tests.support import every_store, inbound, room_with, texts


@pytest.fixture
def ends():
    return {"sms": FakeTransport("sms"), "advisor": FakeTransport("advisor"), "ai": FakeAgent("ai")}


@pytest.fixture
def kit(make_kit, ends):
    return make_kit(*ends.values())


@pytest.fixture
async def room(kit, ends):
    return await room_with(kit, *ends)


def reached(ends):
    return {name for name, channel in ends.items() if channel.events}


@pytest.mark.parametrize(
    ("of_binding", "of_event", "expected"),
    [
        ("all", "all", {"sms", "ai"}),
        ("none", "all", set()),
        ("transport", "all", {"sms"}),
        ("all", "intelligence", {"ai"}),
        ("ai", "sms", set()),
        ("transport", " sms , ai", {"sms"}),
        ("sms,ai", "Intelligence", {"ai"}),
        ("transport", "intelligence", set()),
    ],
)
async def test_an_event_reaches_the_intersection_of_both_visibilities(
    kit, room, ends, of_binding, of_event, expected
):
    await kit.set_visibility(room, "advisor", of_binding)
    await kit.send_event(room, "advisor", "psst", visibility=of_event)
    await kit.set_visibility(room, "advisor", "all")

    assert reached(ends) == expected
    readers = {name for name in ends if texts(await kit.get_timeline(room, visible_to=name))}
    assert readers == expected | {"advisor"}


@pytest.mark.parametrize("visibility", ["", " , ", "all,sms", "none,sms", 7])
async def test_a_visibility_that_makes_no_sense_is_refused(kit, room, visibility):
    with pytest.raises(errors.InvalidInput, match="visibility"):
        await kit.send_event(room, "advisor", "psst", visibility=visibility)


@every_store
async def test_access_regained_does_not_open_the_past(kit, room, ends):
    await kit.set_access(room, "sms", "write_only")
    await kit.send_event(room, "advisor", "while out")
    await kit.set_access(room, "sms", "read_write")
    await kit.send_event(room, "advisor", "back")
    assert ends["sms"].texts == texts(await kit.get_timeline(room, visible_to="sms")) == ["back"]


@pytest.mark.parametrize(
    ("change", "reason"),
    [({"muted": True}, "source_muted"), ({"access": "read_only"}, "source_read_only")],
)
async def test_a_silenced_channel_is_blocked_and_keeps_its_side_effects(
    kit, room, ends, change, reason
):
    ends["ai"].reply = lambda event, context: ChannelOutput(
        events=[RoomEvent(content=TextContent(text="unsaid"))],
        tasks=[Task(title="Churn risk")],
        observations=[Observation(type="mood")],
        metadata_updates={"mood": "low"},
    )
    await kit.update_binding(room, "ai", **change)

    await kit.send_event(room, "sms", "hi")

    assert [event.blocked_by for event in await kit.get_timeline(room)] == [None, reason]
    assert ends["sms"].texts == []
    assert [task.created_by for task in await kit.list_tasks(room)] == ["ai"]
    assert [o.source_channel_id for o in await kit.list_observations(room)] == ["ai"]
    assert (await kit.get_room(room)).metadata == {"mood": "low"}


@every_store
async def test_a_whisper_under_way_stays_a_whisper(kit, room, ends):
    ai = ends["ai"]
    ai.reply = "for the advisor"
    await kit.set_visibility(room, "ai", "advisor")
    ai.open.clear()
    await kit.send_event(room, "sms", "rate?", wait=False)
    await eventually(lambda: ai.attempts)
    await kit.set_visibility(room, "ai", "all")
    ai.open.set()
    await kit.drain()
    assert (ends["sms"].texts, ends["advisor"].texts) == ([], ["rate?", "for the advisor"])


async def test_a_channels_history_has_its_own_events_and_no_others_secrets(kit, room, ends):
    histories = []

    async def remember(event, context):
        histories.append(texts(await context.history(3)))
        return ChannelOutput.reply("mine", visibility="none")

    ends["ai"].reply = remember
    await kit.send_event(room, "sms", "one")
    for _ in range(20):
        await kit.send_event(room, "advisor", "secret", visibility="sms")
    await kit.send_event(room, "sms", "two")
    assert histories[-1] == ["one", "mine", "two"]


async def test_an_untrusted_reader_gets_no_payloads_results_or_news_of_others(kit, room):
    await kit.process_inbound(inbound(channel="advisor", raw_payload={"ip": "x"}), room_id=room)
    await kit.mute(room, "ai")
    await kit.mute(room, "sms")
    message, muted = await kit.get_timeline(room, visible_to="sms")
    assert (message.source.raw_payload, message.delivery_results) == ({}, {})
    assert muted.content.data == {"channel_id": "sms"}


async def test_lifecycle_events_reach_on_event_and_are_never_sent_to_a_person(kit, room, ends):
    class Watcher(Channel):
        direction = "inbound"
        seen = ()

        async def on_event(self, event, binding, context):
            self.seen += (event.type,)

        async def deliver(self, event, binding, context):
            raise AssertionError("an inbound-only channel is never delivered to")

    kit.register_channel(watcher := Watcher("watcher"))
    await kit.attach_channel(room, "watcher")
    await kit.send_event(room, "advisor", "hi")
    await kit.add_participant(room, "advisor", role="agent")
    await kit.drain()
    assert (watcher.seen, ends["sms"].texts) == (("message", "participant_joined"), ["hi"])
    assert await kit.list_failed_deliveries() == []


async def test_one_message_sets_off_a_bounded_number_of_replies(make_kit):
    agents = [FakeAgent(f"ai{n}", "me too") for n in range(4)]
    kit = make_kit(FakeTransport("sms"), *agents, max_chain_replies=10)
    room = await room_with(kit, "sms", *(agent.id for agent in agents))
    await kit.send_event(room, "sms", "hi")
    events = await kit.get_timeline(room, limit=1000)
    assert sum(event.status == "delivered" for event in events) == 11
    assert {event.blocked_by for event in events} == {None, "event_chain_reply_limit"}


@pytest.mark.parametrize("setting", ["max_chain_depth", "max_chain_replies"])
@pytest.mark.parametrize("off", [0, None, -1, float("inf")])
def test_chain_limits_cannot_be_switched_off(make_kit, setting, off):
    with pytest.raises(errors.InvalidInput, match=setting):
        make_kit(**{setting: off})


def edit(event, text="changed", **fields):
    return EditContent(target_event_id=event.id, new_content=TextContent(text=text), **fields)


@every_store
async def test_authority_comes_from_authorship_and_role_not_from_the_payload(kit, room):
    async def by(sender, content, channel="sms"):
        return (await kit.process_inbound(inbound(content, channel, sender), room_id=room)).event

    await kit.add_participant(room, "advisor", external_id="staff", role="agent")
    said = await by("author", "mine")
    for forged in (
        edit(said, edit_source="system"),
        DeleteContent(target_event_id=said.id, delete_type="admin"),
    ):
        with pytest.raises(errors.NotAllowed):
            await by("other", forged)
    with pytest.raises(errors.NotAllowed):
        await by("staff", edit(said), "advisor")
    assert (await kit.get_event(room, said.id)).content.text == "mine"

    removal = await by("staff", DeleteContent(target_event_id=said.id), "advisor")
    assert removal.content.delete_type == "admin"
    with pytest.raises(errors.EventNotFound):
        await by("author", edit(said))


async def test_a_blocked_edit_leaves_its_target_alone(kit, room):
    from roomkit import HookResult

    said = await kit.send_event(room, "sms", "fine")
    kit.hook("before_broadcast")(lambda event, context: HookResult.block())
    await kit.send_event(room, "sms", edit(said))
    assert (await kit.get_event(room, said.id)).content.text == "fine"


async def test_edits_deletes_and_reactions_stay_within_their_targets_audience(kit, room, ends):
    whisper = await kit.send_event(room, "ai", "psst", visibility="advisor")
    reaction = ReactionContent(target_event_id=whisper.id, emoji="👍")
    with pytest.raises(errors.EventNotFound):
        await kit.send_event(room, "sms", reaction)
    await kit.send_event(room, "advisor", reaction)
    await kit.send_event(room, "ai", edit(whisper))
    await kit.send_event(room, "system", DeleteContent(target_event_id=whisper.id))

    assert (ends["sms"].events, await kit.get_timeline(room, visible_to="sms")) == ([], [])
    assert ends["advisor"].texts == ["psst", "Correction: changed", "[Message deleted]"]
    left = await kit.get_timeline(room, visible_to="advisor")
    assert [event.type for event in left] == ["reaction", "delete"]


@every_store
async def test_a_message_deleted_while_queued_is_never_sent(kit, room, ends):
    sms = ends["sms"]
    sms.open.clear()
    await kit.send_event(room, "advisor", "first", wait=False)
    oops = await kit.send_event(room, "advisor", "oops", wait=False)
    await kit.send_event(room, "advisor", DeleteContent(target_event_id=oops.id), wait=False)
    sms.open.set()
    await kit.drain()
    assert sms.texts == ["first", "[Message deleted]"]


async def test_a_banned_participant_is_blocked_even_after_leaving(kit, room):
    first = await kit.process_inbound(inbound(), room_id=room)
    person = first.event.source.participant_id
    await kit.update_participant(room, person, status="banned")
    await kit.remove_participant(room, person)
    assert (await kit.process_inbound(inbound(), room_id=room)).reason == "participant_banned"
