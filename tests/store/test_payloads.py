import pytest
from cryptography.fernet import Fernet

from roomkit.errors import ConfigurationError
from roomkit.models import EventSource
from roomkit.store import EncryptedPayloads, RedactedPayloads
from roomkit.store.records import Delivery
from roomkit.testing.store_changes import NOW, StoredRoom
from tests.store.support import opened

OLD, NEW = Fernet.generate_key(), Fernet.generate_key()
RAW = {"From": "SECRET", "parts": [{"from": "SECRET", "size": 1}]}
SOURCE = EventSource(raw_payload=RAW)
HIDDEN = "[redacted]"


@pytest.mark.parametrize(
    ("policy", "readable", "comes_back"),
    [
        (None, True, RAW),
        (EncryptedPayloads(NEW), False, RAW),
        (RedactedPayloads(), False, {}),
        (RedactedPayloads("FROM"), False, {"From": HIDDEN, "parts": [{"from": HIDDEN, "size": 1}]}),
    ],
)
async def test_what_reaches_the_disk(tmp_path, policy, readable, comes_back):
    async with opened(f"sqlite:///{tmp_path}/rooms.db", raw_payloads=policy) as store:
        room = await StoredRoom(store).create()
        await room.apply(revised_events=[await room.say("PLAIN", "sms", source=SOURCE)])
        pending = room.saying(source=SOURCE).events[0]
        await room.apply(owed=[Delivery("r", pending.id, "system", NOW, 1, pending=pending)])
        events = [*await room.events(), *await room.queue("sms"), *await room.queue("system")]
        on_disk = b"".join(file.read_bytes() for file in tmp_path.iterdir())
    assert [event.source.raw_payload for event in events] == [comes_back] * 3
    assert b"PLAIN" in on_disk
    assert (b"SECRET" in on_disk) is readable


async def test_keys_rotate_and_a_process_without_the_key_destroys_nothing(database):
    url = database("sqlite")
    async with opened(url, raw_payloads=EncryptedPayloads(OLD)) as store:
        room = await StoredRoom(store).create()
        await room.say(source=SOURCE)
    for policy, payload in (
        (None, {"encrypted": True}),
        (EncryptedPayloads(NEW), {"encrypted": True}),
        (EncryptedPayloads(NEW, OLD), RAW),
    ):
        async with opened(url, raw_payloads=policy) as room.store:
            (event,) = await room.events()
            assert event.source.raw_payload == payload
            await room.apply(revised_events=[event])


def test_a_bad_key_is_refused():
    with pytest.raises(ConfigurationError, match="32 bytes"):
        EncryptedPayloads("short")
