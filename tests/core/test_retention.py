import pytest

from roomkit import Identity, IdentityOptions, Task, errors
from roomkit.channels import WebSocketChannel
from roomkit.testing import FakeAgent, FakeTransport
from tests.support import every_store, inbound, room_with, texts

pytestmark = every_store
DAY = 86_400


class Phone(FakeTransport):
    channel_type = "sms"

    def __init__(self, channel_id):
        super().__init__(channel_id)
        self.forgotten = []

    async def forget(self, room_id, events):
        self.forgotten.append((room_id, events and len(events)))


async def test_purging_takes_only_rooms_that_closed_long_enough_ago(make_kit, clock):
    kit = make_kit(phone := Phone("sms"), clock=clock)
    old, archived, recent, still_open = [await room_with(kit) for _ in range(4)]
    await (await kit.channel_notes(old, "ai")).put({"call": 1})
    await kit.close_room(old)
    await kit.archive_room(archived)
    clock.advance(20 * DAY)
    await kit.close_room(recent)
    clock.advance(10 * DAY)

    assert await kit.for_organization("other").purge_closed_rooms(30) == 0
    assert await kit.purge_closed_rooms(30) == 2

    assert [room.id for room in await kit.list_rooms()] == [recent, still_open]
    assert phone.forgotten == [(old, None), (archived, None)]
    await kit.create_room(old)
    assert await (await kit.channel_notes(old, "ai")).items() == []


async def test_erasing_deletes_a_persons_own_rooms_even_where_they_never_wrote(make_kit):
    kit = make_kit(Phone("sms"), WebSocketChannel("desk"))
    written = (await kit.process_inbound(inbound())).room_id
    await kit.attach_channel(written, "desk")
    await kit.add_participant(written, "desk", external_id="advisor", role="agent")
    await kit.close_room(written)
    await kit.attach_channel(await room_with(kit), "sms", metadata={"recipient_id": "+15550100001"})
    other = (await kit.process_inbound(inbound(sender="+15550100002"))).room_id

    assert (await kit.erase_person(address="+1 (555) 010-0001")).rooms_deleted == 2
    assert [room.id for room in await kit.list_rooms()] == [other]


async def test_erasing_from_a_shared_room_takes_their_words_and_the_answers_to_them(make_kit):
    phone = Phone("sms")
    kit = make_kit(phone, FakeAgent("ai", lambda event, context: f"re: {event.content.text}"))
    room = await room_with(kit, "sms", "ai")
    await kit.identities.create(Identity(id="gone", channel_addresses={"sms": ["+15550100001"]}))
    await kit.process_inbound(inbound("private", raw_payload={"Body": "private"}), room_id=room)
    await kit.process_inbound(inbound("kept", sender="+15550100002"), room_id=room)
    await kit.create_task(room, Task(title="private"))
    await (await kit.channel_notes(room, "ai")).put({"call": "private"})

    erasure = await kit.erase_person(identity_id="gone")

    assert (erasure.rooms_scrubbed, erasure.events_erased, erasure.identities_deleted) == (1, 2, 1)
    left = [
        await kit.get_timeline(room),
        await kit.list_tasks(room),
        await kit.list_participants(room),
    ]
    left.append(await (await kit.channel_notes(room, "ai")).items())
    assert "private" not in repr(left)
    assert "+15550100001" not in repr(left)
    assert texts(await kit.get_timeline(room, visible_to="ai")) == ["kept", "re: kept"]
    assert phone.forgotten == [(room, 2)]
    with pytest.raises(errors.IdentityNotFound):
        await kit.identities.get("gone")


async def test_erasing_an_advisor_keeps_the_customers_conversation(make_kit):
    kit = make_kit(Phone("sms"), WebSocketChannel("desk"))
    room = (await kit.process_inbound(inbound("question"))).room_id
    await kit.attach_channel(room, "desk")
    await kit.process_inbound(inbound("answer", "desk", "advisor"), room_id=room)
    await kit.erase_person(address="advisor")
    assert texts(await kit.get_timeline(room, visible_to="sms")) == ["question"]


@pytest.mark.parametrize("address", ["+15550100001", "c@x.example"])
async def test_either_address_erases_a_room_that_was_continued_on_another_channel(
    make_kit, address
):
    mail = FakeTransport("email")
    mail.channel_type = "email"
    kit = make_kit(Phone("sms"), mail, identity=IdentityOptions(continue_across_channels=True))
    known = {"sms": ["+15550100001"], "email": ["c@x.example"]}
    await kit.identities.create(Identity(channel_addresses=known))
    await kit.process_inbound(inbound("by text"))
    await kit.process_inbound(inbound("by mail", "email", "c@x.example"))

    assert (await kit.erase_person(address=address)).rooms_deleted == 1
    assert await kit.list_rooms() == []


async def test_an_id_that_differs_only_by_case_is_someone_else(make_kit):
    kit = make_kit(FakeTransport("chat"))
    kept = (await kit.process_inbound(inbound("mine", "chat", "ab1"))).room_id
    await kit.process_inbound(inbound("theirs", "chat", "AB1"))
    await kit.erase_person(address="AB1")
    assert [room.id for room in await kit.list_rooms()] == [kept]


async def test_a_recipient_without_a_country_code_is_erased_as_written(make_kit):
    kit = make_kit(Phone("sms"), identity=IdentityOptions(default_region="CA"))
    await kit.attach_channel(await room_with(kit), "sms", metadata={"recipient_id": "514 555 0101"})
    assert (await kit.erase_person(address="(514) 555-0101")).rooms_deleted == 1


async def test_someone_added_by_id_alone_is_erased_by_it(make_kit):
    kit = make_kit(WebSocketChannel("web"))
    await kit.add_participant(await room_with(kit, "web"), "web", participant_id="user-7")
    assert (await kit.erase_person(address="user-7")).rooms_deleted == 1


async def test_a_room_stays_if_a_channel_cannot_delete_its_files(make_kit):
    class ReadOnlyDisk(FakeTransport):
        async def forget(self, room_id, events):
            raise PermissionError

    kit = make_kit(ReadOnlyDisk("sms"))
    room = await room_with(kit)
    with pytest.raises(errors.ChannelError, match="'sms' could not delete"):
        await kit.delete_room(room)
    assert (await kit.get_room(room)).id == room
