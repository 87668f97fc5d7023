import asyncio

import pytest

from roomkit import (
    HookTrigger,
    Identity,
    IdentityHookResult,
    IdentityOptions,
    IdentityResult,
    InjectedEvent,
    errors,
)
from roomkit.core.addresses import match_key
from roomkit.testing import FakeTransport
from tests.support import every_store, heard, inbound

PHONE = "+15550100001"


def transport(name):
    channel = FakeTransport(name)
    channel.channel_type = name
    return channel


@pytest.fixture
def sms():
    return transport("sms")


@pytest.fixture
def kit(make_kit, sms):
    return make_kit(sms)


def person(name, **addresses):
    return Identity(id=name, display_name=name, channel_addresses=addresses or {"sms": [PHONE]})


async def sender(kit, result):
    (participant,) = await kit.list_participants(result.room_id)
    return participant


@pytest.mark.parametrize(
    ("kind", "region", "one", "other"),
    [
        ("sms", None, "+15145550123", "+1 (514) 555-0123"),
        ("sms", None, "+15145550123", "\u202a＋１ 514\u2011555\u20110123\u202c"),
        ("sms", "CA", "+15145550123", "514.555.0123"),
        ("sms", "CA", "+33612345678", "011 33 6 12 34 56 78"),
        ("sms", "FR", "+33612345678", "06 12 34 56 78"),
        ("sms", None, "+442079460000", "+44 (0)20 7946 0000"),
        ("sms", None, "+442079460000", "0044 20 7946 0000"),
        ("whatsapp", None, "+5541988880000", "554188880000"),
        ("whatsapp", "US", "+5541988880000", "whatsapp:+554188880000"),
        ("whatsapp", None, "5491100000001", "541100000001"),
        ("whatsapp", None, "5215512345678", "+525512345678"),
        ("email", None, "a.b@x.example", " Someone <A.B@X.example> "),
    ],
)
def test_spellings_of_one_address_share_a_match_key(kind, region, one, other):
    assert match_key(kind, one, region) == match_key(kind, other, region)


@pytest.mark.parametrize(
    ("kind", "address"),
    [
        ("sms", "55123"),
        ("sms", "BANK"),
        ("sms", "+554133330000"),
        ("whatsapp", "US.1000000000000001"),
        ("messenger", "15145550123"),
        ("teams", "29:AbC"),
    ],
)
def test_short_codes_landlines_and_scoped_ids_are_untouched(kind, address):
    assert match_key(kind, address, "US") == address


@every_store
async def test_a_known_sender_is_identified_however_the_number_was_typed(kit):
    resolved = heard(kit, "identity_resolved")
    await kit.identities.create(person("customer", sms=["+1 (555) 010-0001"]))
    result = await kit.process_inbound(inbound())
    who = await sender(kit, result)
    assert (who.identity_id, who.display_name, who.resolved_by) == ("customer", "customer", "auto")
    assert (result.event.index, result.event.source.participant_id) == (0, who.id)
    await kit.drain()
    assert [notice["identity_id"] for notice in resolved] == ["customer"]


@every_store
async def test_b3_a_shared_phone_stays_pending_until_someone_resolves_it(kit):
    for name in "abc":
        await kit.identities.create(person(name))
    identified = []
    kit.hook("on_identity_ambiguous")(lambda query, c: IdentityHookResult.pending(query.candidates))
    kit.hook("on_participant_identified")(lambda who, context: identified.append(who.identity_id))

    result = await kit.process_inbound(inbound())
    who = await sender(kit, result)
    assert (result.blocked, who.identification, who.candidates, who.display_name) == (
        False,
        "pending",
        ["a", "b", "c"],
        PHONE,
    )

    await kit.resolve_participant(result.room_id, who.id, "b")
    await kit.process_inbound(inbound())
    await kit.drain()
    assert ((await sender(kit, result)).identity_id, identified) == ("b", ["b"])
    assert [e.type for e in await kit.get_timeline(result.room_id)] == [
        "message",
        "participant_identified",
        "message",
    ]


@every_store
async def test_an_unanswered_challenge_keeps_the_sender_out(kit, sms):
    @kit.hook("on_identity_unknown")
    def challenge(query, context):
        text = query.event.content.text
        if query.participant is None:
            return IdentityHookResult.challenge(InjectedEvent.to("sms", "Your code?"))
        if text == "1234":
            return IdentityHookResult.create(Identity(display_name="customer"))
        return {"pending": IdentityHookResult.pending(), "silent": None}[text]

    said = ("hello", "pending", "silent", "breaks the hook", "1234", "in")
    results = [await kit.process_inbound(inbound(text)) for text in said]

    assert [result.reason for result in results] == ["identity_challenge"] * 4 + [None] * 2
    assert sms.texts == ["Your code?"]
    assert [i.display_name for i in await kit.identities.resolve_by_address("sms", PHONE)] == [
        "customer"
    ]


async def test_a_rejected_sender_is_blocked_with_the_hooks_reason(kit):
    kit.hook("on_identity_unknown")(
        lambda query, context: IdentityHookResult.reject("members only")
    )
    result = await kit.process_inbound(inbound())
    assert (result.blocked, result.reason) == (True, "members only")
    assert (await sender(kit, result)).identification == "rejected"


@pytest.mark.parametrize("fault", ["identity_timeout", "identity_error"])
async def test_a_resolver_that_fails_counts_as_unknown(make_kit, sms, fault):
    class Broken:
        async def resolve(self, message, context):
            if fault == "identity_timeout":
                await asyncio.Event().wait()
            return IdentityResult.among([Identity(id="x", organization_id="another")])

    kit = make_kit(sms, identity=IdentityOptions(resolver=Broken(), timeout=0.01))
    notices = heard(kit, fault)
    result = await kit.process_inbound(inbound())
    await kit.drain()
    assert (result.blocked, (await sender(kit, result)).identification, len(notices)) == (
        False,
        "unknown",
        1,
    )


async def test_only_the_chosen_channel_types_are_resolved(make_kit, sms):
    kit = make_kit(sms, identity=IdentityOptions(channel_types=["email"]))
    await kit.identities.create(person("customer"))
    assert (await sender(kit, await kit.process_inbound(inbound()))).identity_id is None


@every_store
@pytest.mark.parametrize("opted_in", [False, True])
async def test_a_known_person_continues_on_another_channel_only_if_opted_in(
    make_kit, sms, opted_in
):
    email = transport("email")
    kit = make_kit(sms, email, identity=IdentityOptions(continue_across_channels=opted_in))
    await kit.identities.create(person("customer", sms=[PHONE], email=["c@x.example"]))

    first = await kit.process_inbound(inbound("by text"))
    second = await kit.process_inbound(inbound("by mail", "email", "C@x.example"))
    stranger = await kit.process_inbound(inbound("who?", "email", "d@x.example"))

    assert (second.room_id == first.room_id) is opted_in
    assert stranger.room_id != first.room_id
    assert (await sender(kit, first)).connected_via == (["sms", "email"] if opted_in else ["sms"])


@every_store
async def test_an_identitys_addresses_follow_its_updates(kit):
    directory = kit.identities
    await directory.create(person("customer"))
    with pytest.raises(errors.Conflict):
        await directory.create(person("customer"))
    await asyncio.gather(
        directory.update("customer", channel_addresses={"sms": ["+15550100002"]}),
        directory.update("customer", metadata={"tier": 1}),
    )
    assert await directory.resolve_by_address("sms", PHONE) == []
    assert [i.metadata for i in await directory.resolve_by_address("rcs", "+15550100002")] == [
        {"tier": 1}
    ]
    await directory.delete("customer")
    assert await directory.list() == await directory.resolve_by_address("sms", "+15550100002") == []


async def test_two_spellings_of_a_channel_type_keep_both_addresses(kit):
    both = {"SMS": [PHONE], "sms": ["+15550100002"]}
    expected = {"sms": [PHONE, "+15550100002"]}
    assert (await kit.identities.create(person("a", **both))).channel_addresses == expected
    assert (await kit.identities.update("a", channel_addresses=both)).channel_addresses == expected


async def test_a_hook_that_creates_one_identity_twice_loses_no_message(kit):
    @kit.hook(HookTrigger.ON_IDENTITY_UNKNOWN)
    async def enrol(query, context):
        return IdentityHookResult.create(Identity(id="account-7"))

    for number in (PHONE, "+15550100002"):
        result = await kit.process_inbound(inbound(sender=number))
        assert (await sender(kit, result)).identity_id == "account-7"
