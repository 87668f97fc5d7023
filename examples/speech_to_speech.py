"""A caller talks with a speech-to-speech model while an advisor watches, and whispers to it.

The model and the caller are stand-ins, so that this runs with no account. For a real model, pass
`OpenAIRealtime()` or `GeminiLive(model)` to `build`.
"""

import asyncio

from roomkit import RoomKit
from roomkit.testing import FakeTransport, eventually
from roomkit.testing.calls import FakeCaller
from roomkit.testing.realtime import ScriptedRealtime
from roomkit.voice.realtime import RealtimeVoiceChannel, RealtimeVoiceProvider


def build(model: RealtimeVoiceProvider) -> RealtimeVoiceChannel:
    return RealtimeVoiceChannel("voice", model, system_prompt="You answer for a bank.")


async def main() -> None:
    model = ScriptedRealtime(
        [
            ("What is your mortgage rate?", "It is 4.5 percent."),
            ("Can you do better?", "I can offer 4.2 percent."),
        ]
    )
    voice, advisor, caller = build(model), FakeTransport("advisor"), FakeCaller()

    async def take_turn() -> None:
        seen = len(advisor.events)
        await caller.say()
        await caller.call.end_utterance()
        await eventually(lambda: len(advisor.events) == seen + 2)
        for event, text in zip(advisor.events[seen:], advisor.texts[seen:], strict=True):
            print(f"The advisor sees ({event.metadata['role']}): {text}")

    async with RoomKit() as kit:
        kit.register_channel(voice)
        kit.register_channel(advisor)
        room = await kit.create_room()
        await kit.attach_channel(room.id, "voice")
        await caller.dial(voice, room.id)
        await kit.drain()
        await kit.attach_channel(room.id, "advisor", visibility="voice")

        await take_turn()
        await kit.send_event(room.id, "advisor", "You may go down to 4.2.")
        await eventually(lambda: model.injected)
        print("The model is told:", " ".join(model.injected[0].splitlines()))
        await take_turn()
        await caller.call.hang_up()


if __name__ == "__main__":
    asyncio.run(main())
