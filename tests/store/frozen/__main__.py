"""Writes the frozen fixtures anew: `python -m tests.store.frozen`.

Only before a schema is released. After that they stand for the databases that users have.
"""

import asyncio
import json
import sqlite3
import subprocess
import tempfile
from contextlib import closing

from roomkit import DeliveryFailed, HookResult, RoomKit, models
from roomkit.models.content import CONTENT_TYPES
from roomkit.store import EncryptedPayloads, SQLStore
from roomkit.testing import FakeAgent, FakeTransport, ManualClock
from roomkit.testing.postgres import private_server
from tests.store.frozen.reading import FOLDER, NOW, PAYLOAD_KEY, SCHEMA, read_whole
from tests.store.support import sql, table
from tests.support import inbound, room_with

URL = "https://files.example/a"


def contents(target):
    text = models.TextContent(text="Déjà vu 😀 'quoted' \\ \n")
    button = {"text": "Yes", "payload": "y"}
    cards = [{"title": "Card", "buttons": [button]}]
    return [
        text,
        models.RichContent(text="**b**", buttons=[button], cards=cards, quick_replies=[button]),
        models.MediaContent(url=URL, mime_type="image/png", caption="A picture"),
        models.LocationContent(latitude=45.5, longitude=-73.6, label="Here"),
        models.AudioContent(url=URL, mime_type="audio/ogg", transcript="Hello"),
        models.VideoContent(url=URL, mime_type="video/mp4", duration_seconds=1.5),
        models.CompositeContent(parts=[text]),
        models.SystemContent(code="notice", data={"n": 1}),
        models.TemplateContent(template_id="t", parameters={"1": "a"}, fallback=text),
        models.EditContent(target_event_id=target, new_content=text),
        models.ReactionContent(target_event_id=target, emoji="👍"),
        models.DeleteContent(target_event_id=target),
    ]


async def fill(kit):
    sms, acme = FakeTransport("sms"), kit.for_organization("acme")
    kit.register_channel(sms, organization_id="acme")
    kit.register_channel(FakeAgent("ai", "An answer"))

    await room_with(acme, room_id="kinds", metadata={"topic": ["a", 1.5]})
    target = await kit.send_event("kinds", "system", "To be revised")
    every = contents(target.id)
    assert set(map(type, every)) == set(CONTENT_TYPES)
    for content in every:
        await kit.send_event("kinds", "system", content)
    await kit.close_room("kinds")

    timers = models.RoomTimers(inactive_after_seconds=3600, closed_after_seconds=60)
    await acme.create_room("talk", timers=timers)
    limit, retries = models.RateLimit(max_per_second=100), models.RetryPolicy(max_retries=2)
    to = {"recipient_id": "+15550100001"}
    await kit.attach_channel("talk", "sms", metadata=to, rate_limit=limit, retry_policy=retries)
    await kit.attach_channel("talk", "ai")
    await kit.process_inbound(inbound("Hello", provider_message_id="m1", raw_payload={"a": "\0"}))
    await sms.host.report_receipt(
        models.DeliveryReceipt(provider_message_id="sms-1", status="read")
    )
    person = models.Identity(display_name="The customer", channel_addresses={"sms": [*to.values()]})
    person = await acme.identities.create(person)
    await kit.resolve_participant("talk", (await kit.list_participants("talk"))[0].id, person.id)
    await kit.create_task("talk", models.Task(title="Call back", data={"when": "soon"}))
    await kit.add_observation("talk", models.Observation(type="mood", data={"score": 0.5}))
    await sms.host.notes().put({"opted_out": ["+15550100002"]})
    await sms.host.notes("talk").put({"draft": {"a": 1}})
    await sms.host.secret("links")
    sms.failures += [DeliveryFailed("no", "Refused"), DeliveryFailed("busy", "", retryable=True)]
    kit.unregister_channel("ai")
    for text in ("Failed", "Retrying", "Queued"):
        await kit.send_event("talk", "system", text, visibility="sms")
    await kit.process_inbound(inbound("Unanswered"), wait=False)
    revoked, _ = await kit.keys.create("acme", name="Revoked")
    await kit.keys.revoke(revoked.id)
    return (await kit.keys.create("acme", scopes=["admin"]))[1]


async def leave_pending(kit):
    """A hook's write to another room stays owed, since this kit delivers nothing."""

    @kit.hook("before_broadcast", room_id="front")
    async def block(event, context):
        await kit.send_event("back", "system", "Pending")
        return HookResult.block("Not here")

    for name in ("front", "back"):
        await kit.create_room(name)
    await kit.send_event("front", "system", "Blocked")


async def freeze(kind, url):
    def new_kit():
        store = SQLStore(url, raw_payloads=EncryptedPayloads(PAYLOAD_KEY))
        return RoomKit(store, clock=ManualClock(NOW))

    async with new_kit() as kit:
        secret = await fill(kit)
    kit = new_kit()
    await kit.start(deliver=False)
    await leave_pending(kit)
    spaces = await sql(kit.store, f"SELECT DISTINCT space FROM {table(kit.store, 'notes')}")
    whole = await read_whole(kit, sorted(space for (space,) in spaces))
    await kit.close()
    text = json.dumps({"api_key": secret, "whole": whole}, ensure_ascii=False)
    (FOLDER / f"{kind}.json").write_text(text + "\n", "utf-8")


def main():
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(freeze("sqlite", f"sqlite:///{folder}/rooms.db"))
        with closing(sqlite3.connect(f"{folder}/rooms.db")) as database:
            (FOLDER / "sqlite.sql").write_text("\n".join(database.iterdump()) + "\n", "utf-8")
    with private_server() as server:
        asyncio.run(freeze("postgres", f"{server.url}&schema={SCHEMA}"))
        command = [server.programs / "pg_dump", "--inserts", "--no-owner", "-n", SCHEMA, server.url]
        lines = subprocess.check_output(command, encoding="utf-8").splitlines()
    # Comments, psql's commands, and settings that older servers lack.
    kept = [line for line in lines if line and not line.startswith(("--", "\\", "SET "))]
    (FOLDER / "postgres.sql").write_text("\n".join(kept) + "\n", "utf-8")


if __name__ == "__main__":
    main()
