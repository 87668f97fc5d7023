"""A room with a voice channel and an AI, on scripted engines."""

import asyncio
from dataclasses import dataclass

from roomkit import RoomKit
from roomkit.ai import AIProvider, FunctionProvider
from roomkit.channels import AIChannel
from roomkit.providers.scripted import ScriptedProvider
from roomkit.testing import FakeTransport, eventually
from roomkit.testing.calls import FakeCaller
from roomkit.testing.speech import ScriptedSTT, ScriptedTTS, ScriptedVAD
from roomkit.voice import AudioPipelineConfig, VoiceChannel, VoiceOptions
from tests.support import room_with, texts

LONG = " ".join(f"word{number}" for number in range(100)) + "."


def voice_channel(heard=(), *, stt=None, tts=None, audio=None, options=None, **more):
    return VoiceChannel(
        "voice",
        stt or ScriptedSTT(heard),
        tts or ScriptedTTS(),
        audio_pipeline=AudioPipelineConfig(vad=ScriptedVAD(), **audio or {}),
        options=VoiceOptions(**options or {}),
        **more,
    )


def stalling(*steps):
    """A model that yields texts and waits at events, with one list of those for each request."""
    script, requests = list(steps), []

    async def answer(messages, context):
        requests.append(context)
        for step in script.pop(0):
            if isinstance(step, asyncio.Event):
                await step.wait()
            elif isinstance(step, Exception):
                raise step
            else:
                yield step

    provider = FunctionProvider(answer)
    provider.requests = requests
    return provider


@dataclass
class Stage:
    kit: RoomKit
    room: str
    voice: VoiceChannel
    model: AIProvider
    sms: FakeTransport
    caller: FakeCaller

    async def said(self):
        return texts(await self.kit.get_timeline(self.room))

    async def event(self, text):
        """The stored message that begins so, once there is one."""

        async def find():
            found = await self.kit.get_timeline(self.room)
            return [e for e in found if e.type == "message" and e.content.text.startswith(text)]

        return (await eventually(find))[0]

    async def hears(self, count=1):
        """Wait until so many speeches have begun, and return the last one's id."""
        await eventually(lambda: len(self.caller.audio) >= count)
        return list(self.caller.audio)[count - 1]

    async def plays_out(self, count=1):
        await eventually(lambda: len(self.caller.finished) >= count)
        self.caller.call.played(list(self.caller.audio)[count - 1], 0, "finished")
        await settle()

    async def plays_out_last(self, text):
        await eventually(lambda: self.caller.finished[-1:] == [text])
        self.caller.call.played(list(self.caller.audio)[-1], 0, "finished")

    async def played(self, text, heard):
        return (await self.event(text)).played == {"voice": heard}

    def shown(self, request=-1):
        """What the model was shown, as (role, text)."""
        messages = self.model.requests[request].messages
        return [
            (m.role, " ".join(p.text for p in m.content if hasattr(p, "text"))) for m in messages
        ]


async def settle():
    """Let work that waits for nothing run its course, before asserting that nothing happened."""
    for _ in range(100):
        await asyncio.sleep(0)


async def staged(make_kit, clock, heard, replies, *, prepare=None, lead_ms=2000, **more):
    ai = {"tools": more.pop("tools", ()), "options": more.pop("ai_options", None)}
    voice, sms = voice_channel(heard, **more), FakeTransport("sms")
    model = replies if isinstance(replies, AIProvider) else ScriptedProvider(replies)
    kit = make_kit(voice, sms, AIChannel("ai", model, **ai), clock=clock)
    room = await room_with(kit, "voice", "ai", "sms")
    if prepare:
        prepare(kit)
    caller = FakeCaller()
    caller.lead_ms = lead_ms
    await caller.dial(voice, room)
    return Stage(kit, room, voice, model, sms, caller)


def hooked(kit, *triggers):
    """By trigger, the subjects that its hook is given."""
    seen = {trigger: [] for trigger in triggers}
    for trigger, subjects in seen.items():
        kit.hook(trigger)(lambda subject, context, keep=subjects.append: keep(subject))
    return seen
