"""A database that the released code wrote still opens, reads and delivers."""

import json

from roomkit.store import EncryptedPayloads, SQLStore
from roomkit.testing import FakeAgent, FakeTransport, ManualClock, eventually
from tests.store.frozen.reading import FOLDER, NOW, PAYLOAD_KEY, known_part, read_whole, restore
from tests.support import inbound, sql_stores, texts


@sql_stores
async def test_it_is_read_whole_and_what_it_owes_is_finished(store_kind, database, make_kit):
    url, expected = database(store_kind), json.loads((FOLDER / f"{store_kind}.json").read_bytes())
    await restore(store_kind, url)
    sms, clock = FakeTransport("sms"), ManualClock(NOW + 60)
    store = SQLStore(url, raw_payloads=EncryptedPayloads(PAYLOAD_KEY))
    kit = make_kit(FakeAgent("ai", "A late answer"), store=store, clock=clock)
    kit.register_channel(sms, organization_id="acme")

    await kit.start(deliver=False)
    whole = await read_whole(kit, expected["whole"]["notes"])
    assert known_part(whole, expected["whole"]) == expected["whole"]
    assert (await kit.keys.verify(expected["api_key"])).organization_id == "acme"
    identities = kit.for_organization("acme").identities
    assert len(await identities.resolve_by_address("sms", "+15550100001")) == 1
    assert (await store.find_delivery("sms", "sms-1")).status == "read"
    await kit.close()

    await kit.start()
    await kit.drain()
    (failed,) = await kit.list_failed_deliveries()
    await kit.retry_delivery("talk", failed.event_id, "sms")
    await kit.drain()
    assert sms.texts == ["Retrying", "Queued", "A late answer", "Failed"]
    assert texts(await kit.get_timeline("back")) == ["Pending"]
    assert (await kit.process_inbound(inbound(provider_message_id="m1"))).duplicate
    assert (await kit.process_inbound(inbound("Again"))).room_id == "talk"
    assert len(await kit.list_participants("talk")) == 1
    clock.advance(3601)
    await eventually(lambda: kit.list_rooms(status="paused"))


def test_a_new_field_is_overlooked_and_nothing_else_is():
    expected = {"events": [{"text": "a"}]}
    assert known_part({"events": [{"text": "a", "new": 0}]}, expected) == expected
    for events in ([{"text": "b"}], [{}], [], [{"text": "a"}] * 2):
        assert known_part({"events": events}, expected) != expected
