"""The flows of the RoomKit RFC's Appendix B."""

import re

from roomkit import (
    ChannelCapabilities,
    ChannelOutput,
    DeleteContent,
    EditContent,
    HookResult,
    InjectedEvent,
    Observation,
    RoomEvent,
    TextContent,
)
from roomkit.testing import FakeAgent, FakeTransport
from tests.support import every_store, heard, inbound, room_with, texts

pytestmark = every_store


def attach_to_new_rooms(kit, *channel_ids):
    @kit.hook("on_room_created")
    async def attach(room, context):
        for channel_id in channel_ids:
            await kit.attach_channel(room.id, channel_id)


async def test_b1_a_text_opens_a_room_and_the_ai_answers(make_kit):
    sms, audited = FakeTransport("sms"), []
    kit = make_kit(sms, FakeAgent("ai", "Bonjour !"))
    attach_to_new_rooms(kit, "ai")
    kit.hook("after_broadcast")(lambda event, context: audited.append(event))

    result = await kit.process_inbound(inbound("Bonjour"))

    assert sms.texts == ["Bonjour !"]
    question, answer = await kit.get_timeline(result.room_id)
    assert (question.index, question.chain_depth, question.status) == (0, 0, "delivered")
    assert (answer.index, answer.chain_depth, answer.parent_event_id) == (1, 1, question.id)
    assert answer.delivery_results["sms"].provider_message_id == "sms-1"
    assert result.delivery_results["ai"].status == "sent"
    (customer,) = await kit.list_participants(result.room_id)
    assert (customer.id, customer.external_id) == (question.source.participant_id, "+15550100001")
    await kit.drain()
    assert {e.id: list(e.delivery_results) for e in audited} == {
        question.id: ["ai"],
        answer.id: ["sms"],
    }


async def test_b2_a_hook_blocks_and_tells_each_party_its_own_thing(make_kit):
    sms, advisor, ai = FakeTransport("sms"), FakeTransport("advisor"), FakeAgent("ai", "ok")
    kit = make_kit(sms, advisor, ai)
    attach_to_new_rooms(kit, "ai", "advisor")
    blocks = heard(kit, "event_blocked")

    @kit.hook("before_broadcast")
    async def scanner(event, context):
        if not re.search(r"\d{3}-\d{3}-\d{3}", event.content.text):
            return HookResult.allow()
        return HookResult.block(
            "SIN detected",
            inject=[
                InjectedEvent.to("sms", "Not by text."),
                InjectedEvent.to("advisor", "Blocked."),
            ],
            observations=[Observation(type="compliance_violation")],
        )

    result = await kit.process_inbound(inbound("Mine is 123-456-789"))

    assert (result.blocked, result.reason, result.event) == (True, "SIN detected", None)
    assert (sms.texts, advisor.texts, ai.texts) == (["Not by text."], ["Blocked."], [])
    stored = (await kit.get_timeline(result.room_id))[0]
    assert (stored.status, stored.blocked_by) == ("blocked", "scanner")
    assert texts(await kit.get_timeline(result.room_id, visible_to="advisor")) == ["Blocked."]
    assert [o.type for o in await kit.list_observations(result.room_id)] == ["compliance_violation"]
    await kit.drain()
    assert blocks == [{"room_id": result.room_id, "event_id": stored.id, "hook_name": "scanner"}]


async def test_b4_two_ais_stop_at_the_depth_limit_and_keep_their_side_effects(make_kit):
    def analyse(event, context):
        reply = RoomEvent(content=TextContent(text="findings"))
        return ChannelOutput(events=[reply], observations=[Observation(type="turn")])

    def write(event, context):
        return "report" if event.source.channel_id == "analyst" else None

    kit = make_kit(
        FakeTransport("human"), FakeAgent("analyst", analyse), FakeAgent("writer", write)
    )
    exceeded = heard(kit, "chain_depth_exceeded")
    room = await room_with(kit, "human", "analyst", "writer")

    await kit.send_event(room, "human", "Go")

    timeline = await kit.get_timeline(room)
    assert [e.chain_depth for e in timeline] == [0, 1, 2, 3, 4, 5]
    assert [e.blocked_by for e in timeline] == [None] * 5 + ["event_chain_depth_limit"]
    assert len(await kit.list_observations(room)) == 3
    await kit.drain()
    assert [(e["channel_id"], e["depth"]) for e in exceeded] == [("analyst", 5)]


async def test_b5_an_advisor_joins_and_the_ai_whispers(make_kit):
    def answer(event, context):
        return f"re: {event.content.text}" if event.source.channel_id == "sms" else None

    sms, advisor = FakeTransport("sms"), FakeTransport("advisor")
    kit = make_kit(sms, advisor, FakeAgent("ai", answer))
    attach_to_new_rooms(kit, "ai")

    room = (await kit.process_inbound(inbound("hello"))).room_id
    await kit.process_inbound(inbound("mortgage"))
    await kit.attach_channel(room, "advisor")
    await kit.mute(room, "ai")
    await kit.set_visibility(room, "ai", "advisor")
    await kit.unmute(room, "ai")
    await kit.process_inbound(inbound("rate"))
    await kit.send_event(room, "advisor", "4.5%")
    await kit.set_visibility(room, "ai", "all")
    await kit.process_inbound(inbound("documents"))

    timeline = await kit.get_timeline(room)
    assert [e.index for e in timeline] == list(range(14))
    assert {e.index: e.type for e in timeline if e.type != "message"} == {
        4: "channel_attached",
        5: "channel_muted",
        6: "channel_updated",
        7: "channel_unmuted",
        11: "channel_updated",
    }
    assert timeline[9].visibility == "advisor"
    assert sms.texts == ["re: hello", "re: mortgage", "4.5%", "re: documents"]
    assert advisor.texts == ["rate", "re: rate", "documents", "re: documents"]
    assert "re: rate" not in texts(await kit.get_timeline(room, visible_to="sms"))


async def mixed_room(make_kit):
    rich = FakeTransport("web", ChannelCapabilities(supports_edit=True, supports_delete=True))
    plain = FakeTransport("sms")
    kit = make_kit(FakeTransport("chat"), rich, plain)
    room = await room_with(kit, "chat", "web", "sms")
    original = await kit.process_inbound(inbound("I need 5000$", "chat"), room_id=room)
    return kit, room, original.event, rich, plain


async def test_b6_an_edit_is_native_where_it_can_be_and_a_correction_elsewhere(make_kit):
    kit, room, original, rich, plain = await mixed_room(make_kit)
    edit = EditContent(target_event_id=original.id, new_content=TextContent(text="I need 50000$"))

    await kit.process_inbound(inbound(edit, "chat"), room_id=room)

    target, stored = await kit.get_timeline(room)
    assert (target.content.text, target.metadata) == ("I need 50000$", {"edited": True})
    assert (stored.type, stored.content.edit_source) == ("edit", "sender")
    assert rich.events[-1].content == stored.content
    assert (plain.events[-1].type, plain.texts[-1]) == ("message", "Correction: I need 50000$")


async def test_b7_a_delete_is_native_where_it_can_be_and_a_notice_elsewhere(make_kit):
    kit, room, original, rich, plain = await mixed_room(make_kit)

    await kit.process_inbound(
        inbound(DeleteContent(target_event_id=original.id), "chat"), room_id=room
    )

    target, stored = await kit.get_timeline(room)
    assert (target.metadata, stored.type) == ({"deleted": True}, "delete")
    assert rich.events[-1].content.target_event_id == original.id
    assert plain.texts[-1] == "[Message deleted]"
    assert texts(await kit.get_timeline(room, visible_to="web")) == []
