"""The demo's kit and server, and what it prints."""

import asyncio
import secrets
import socket
from contextlib import suppress
from pathlib import Path

import httpx

from roomkit import (
    DeliveryOptions,
    HookTrigger,
    Room,
    RoomContext,
    RoomEvent,
    RoomKit,
    SystemContent,
)
from roomkit.ai.provider import AIProvider
from roomkit.channels import AIChannel, EmailChannel, SMSChannel, WebSocketChannel
from roomkit.core.transcoding import plain_text
from roomkit.errors import ConfigurationError
from roomkit.models import RetryPolicy
from roomkit.providers.scripted import ScriptedProvider
from roomkit.store import SQLStore
from roomkit.testing.carrier import StandInCarrier
from roomkit_rest import serving
from roomkit_rest.app import create_app
from roomkit_rest.demo import bank, devices
from roomkit_rest.demo.mailbox import Mailbox
from roomkit_rest.demo.story import ADVISOR, AI, MAIL, SMS, DemoFailed, Story, scripted_answer

_HOST, _PORT = "127.0.0.1", 8000
_PATIENCE = 180.0
_PROMPT = (
    "You are the assistant of an imaginary bank, in a demonstration. Answer in one or two short "
    "sentences. While only the advisor can read you, suggest what they might say."
)
_NAMES = {SMS: "customer", AI: "AI", ADVISOR: "advisor"}


async def run(port: int | None, database: str, model: AIProvider | None, once: bool) -> None:
    key, path = f"demo_{secrets.token_hex(12)}", Path(database).expanduser()
    with listen(port) as listener:
        url = serving.url_of(listener)
        async with StandInCarrier() as carrier, Mailbox(url) as mailbox:
            carrier.webhook_url = f"{url}/webhooks/sms/twilio"
            kit = _kit(path, carrier, model or ScriptedProvider(scripted_answer))
            kit.register_channel(EmailChannel(MAIL, mailbox.provider()))
            phone = devices.Phone(carrier)
            app = create_app(kit, api_keys={key: None}, public_url=url)
            app.router.routes.extend(devices.routes(kit, key, phone, mailbox))
            headers = {"Authorization": f"Bearer {key}"}
            async with (
                serving.served(app, kit, listener) as stopped,
                httpx.AsyncClient(base_url=url, headers=headers, trust_env=False) as api,
            ):
                who = f"{model.model_name} ({model.name})" if model else "scripted, not a model"
                print(f"RoomKit demo on {url}, stored in {path}")
                print(f"The AI is {who}. The SMS carrier is a stand-in.\n", flush=True)
                await bank.add_customers(kit)
                room_id, timeline = await _played(Story(kit, carrier, api, phone.text), stopped)
                print(*map(_line, timeline), sep="\n")
                if not once:
                    curl = f'curl -H "Authorization: Bearer {key}" {url}/rooms/{room_id}/timeline'
                    print(f"\nStill serving; Ctrl-C stops it. Try:\n\n  {curl}\n")
                    link = f"{url}/console#key={key}&room={room_id}"
                    print(f"Or carry on the conversation in the console:\n\n  {link}\n", flush=True)
                    await stopped


def listen(port: int | None) -> socket.socket:
    if port is None:
        with suppress(ConfigurationError):
            return serving.listen(_HOST, _PORT)
    return serving.listen(_HOST, port or 0)


def _kit(path: Path, carrier: StandInCarrier, provider: AIProvider) -> RoomKit:
    # Short pauses: in the console's carrier outage, people watch a send recover, or give up.
    retries = RetryPolicy(max_retries=15, max_delay_seconds=2)
    kit = RoomKit(SQLStore(f"sqlite:///{path}"), delivery=DeliveryOptions(retry_policy=retries))
    bank.add_rules(kit)
    kit.register_channel(SMSChannel(SMS, carrier.provider()))
    kit.register_channel(AIChannel(AI, provider, system_prompt=_PROMPT, tools=[bank.look_up_rate]))
    kit.register_channel(WebSocketChannel(ADVISOR))

    @kit.hook(HookTrigger.ON_ROOM_CREATED)
    async def add_assistant(room: Room, context: RoomContext) -> None:
        await kit.update_room(room.id, metadata={"demo": True})
        # Few retries: a model that cannot be reached should be reported while someone is looking.
        await kit.attach_channel(room.id, AI, retry_policy=RetryPolicy(max_retries=2))

    return kit


async def _played(story: Story, stopped: asyncio.Task[None]) -> tuple[str, list[RoomEvent]]:
    playing = asyncio.create_task(story.play())
    await asyncio.wait([playing, stopped], timeout=_PATIENCE, return_when=asyncio.FIRST_COMPLETED)
    if not playing.done():
        playing.cancel()
        raise DemoFailed("the conversation did not come to its end")
    try:
        return playing.result()
    except httpx.TransportError as error:
        raise DemoFailed(f"the server went away ({type(error).__name__})") from None


def _line(event: RoomEvent) -> str:
    content = event.content
    if isinstance(content, SystemContent):
        data = dict(content.data)
        facts = [data.pop("channel_id", ""), *(f"{name}={value}" for name, value in data.items())]
        return f"{event.index:>4}  {'':<9} -- {content.code.replace('_', ' ')}: {' '.join(facts)}"
    note = "" if event.visibility == "all" else "  [whisper: only the advisor sees this]"
    if texted := event.delivery_results.get(SMS):
        note = f"  [SMS {texted.status}]"
    text = " ".join(plain_text(content).split())
    return f"{event.index:>4}  {_NAMES[event.source.channel_id]:<9} {text}{note}"
