"""Real speech over a real socket, with Silero, Whisper and Pico."""

import asyncio

import pytest

from roomkit.channels import AIChannel
from roomkit.providers.pico import PicoTTS
from roomkit.providers.scripted import ScriptedProvider
from roomkit.providers.whisper import WhisperSTT
from roomkit.testing import eventually
from roomkit.testing.calls import LiveClient
from roomkit.testing.speech import silence
from roomkit.voice import InterruptionConfig, LiveBackend, LiveLimits, VoiceChannel
from roomkit.voice.audio import AudioFrame
from roomkit_rest import create_app
from tests.rest.support import KEYS, live
from tests.support import texts
from tests.voice.signals import say, whisper_model
from tests.voice.support import hooked

ANSWERS = {
    "weather": "It is raining in the north. " + "It will go on raining all through the week. " * 5,
    "library": "The library closes at seven.",
    "saturday": "Saturday will be sunny.",
}


def answer(said):
    return next((reply for word, reply in ANSWERS.items() if word in said.lower()), f"{said}?")


async def ask(caller, text):
    await caller.speak(await say(text) + silence(900))


@pytest.mark.timeout(240)
async def test_two_spoken_calls_at_once_with_a_backchannel_and_a_barge_in(make_kit, clock):
    stt, semantic = WhisperSTT(whisper_model()), InterruptionConfig(strategy="semantic")
    backend = LiveBackend(LiveLimits(lead_ms=4000))  # the clock stands still: replies never end
    voice = VoiceChannel("voice", stt, PicoTTS(), interruption=semantic, backend=backend)
    kit = make_kit(voice, AIChannel("ai", ScriptedProvider(answer)), clock=clock)
    kit.hook("on_room_created")(lambda room, context: kit.attach_channel(room.id, "ai"))
    backchannels = hooked(kit, "on_backchannel")["on_backchannel"]

    async def interrupting(caller):
        await ask(caller, "What is the weather like today?")
        await eventually(lambda: len(caller.audio["a_1"]) > 60_000, timeout=100)
        await caller.tell("playback_mark", assistant_audio_id="a_1", played_ms=1200)
        await ask(caller, "Okay.")
        await eventually(lambda: backchannels or caller.of("audio_reset"), timeout=100)
        assert not caller.of("audio_reset")
        await ask(caller, "Wait, just tell me about Saturday.")
        assert (await caller.next("audio_reset"))["reason"] == "barge_in"
        assert (await caller.next("assistant_audio_end"))["text"] == ANSWERS["saturday"]

    async def listening(caller):
        await ask(caller, "When does the library close?")
        await caller.next("assistant_audio_end")
        back = await stt.transcribe(AudioFrame(bytes(caller.audio["a_1"])))
        assert "library closes at" in back.text.lower()
        assert (list(caller.audio), caller.of("audio_reset")) == (["a_1"], [])

    async with live(create_app(kit, api_keys=KEYS), kit) as url:
        url += "/v1/live?channel=voice"
        async with (
            LiveClient.connect(url, "acme-key") as first,
            LiveClient.connect(url, "rival-key") as second,
        ):
            rooms = [(await each.next("hello_ack"))["room_id"] for each in (first, second)]
            await asyncio.gather(interrupting(first), listening(second))
            await kit.drain()
            weather, library = [await kit.get_timeline(room) for room in rooms]

    assert texts(library) == ["When does the library close?", ANSWERS["library"]]
    assert texts(weather)[1::2] == [ANSWERS["weather"], ANSWERS["saturday"]]
    (heard,) = [event.played["voice"] for event in weather if event.played]
    assert "It is raining in the north.".startswith(heard)
    assert heard.startswith("It is")
