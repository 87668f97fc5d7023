"""The live socket as a client that shares no code with it sees it."""

import base64
import json

import pytest
from websockets.asyncio.client import connect

from roomkit.channels import AIChannel, WebSocketChannel
from roomkit.providers.scripted import ScriptedProvider
from roomkit.testing.speech import silence, tone
from roomkit_rest import create_app
from tests.rest.support import KEYS, live
from tests.support import texts
from tests.voice.support import voice_channel

MIC = {"encoding": "pcm_s16le", "sample_rate_hz": 16000, "channels": 1}
SPEAKER = MIC | {"sample_rate_hz": 24000}


@pytest.mark.parametrize("transport", ["binary", "base64_json"])
@pytest.mark.parametrize("said", ["Yes", "(laughs) Yes (laughs)", "[noise] Yes. [BLANK_AUDIO]"])
async def test_words_are_answered_and_a_whisper_is_not_spoken(make_kit, transport, said):
    voice = voice_channel(["[cough] (door slams).", said])
    kit = make_kit(voice, AIChannel("ai", ScriptedProvider(["Good."])), WebSocketChannel("desk"))
    kit.hook("on_room_created")(lambda room, context: kit.attach_channel(room.id, "ai"))
    seen, audio, headers = {}, b"", {"Authorization": "Bearer acme-key"}
    async with live(create_app(kit, api_keys=KEYS), kit) as url:
        address = url.replace("http", "ws", 1) + "/v1/live?channel=voice"
        async with connect(address, additional_headers=headers, proxy=None) as socket:

            async def tell(kind, **fields):
                await socket.send(json.dumps({"type": kind, **fields}))

            await tell(
                "hello",
                protocol_version="1",
                client={"name": "plain", "version": "1", "platform": "test"},
                auth={"mode": "api_key"},
                audio_in=MIC,
                audio_out=SPEAKER,
                features={"audio_transport": transport, "send_playback_marks": True},
            )
            ack = json.loads(await socket.recv())
            await kit.attach_channel(ack["room_id"], "desk")
            await kit.send_event(ack["room_id"], "desk", "Secret.", visibility="none")
            for seq, data in enumerate([tone(600) + silence(700)] * 2):
                if transport == "binary":
                    await socket.send(data)
                else:
                    await tell("audio_frame", seq=seq, data_b64=base64.b64encode(data).decode())
            while "assistant_audio_end" not in seen:
                message = json.loads(await socket.recv())
                seen.setdefault(message["type"], message)
                if message["type"] == "assistant_audio_chunk_header":
                    audio += (chunk := await socket.recv())
                    assert len(chunk) == message["bytes"]
                elif message["type"] == "assistant_audio_chunk":
                    audio += base64.b64decode(message["audio_b64"])
            await kit.drain()
            assert texts(await kit.get_timeline(ack["room_id"])) == ["Secret.", said, "Good."]
    assert (ack["audio_in"], ack["audio_out"]) == (MIC, SPEAKER)
    assert ack["features"]["audio_transport"] == transport
    assert seen["utterance_final"].keys() == {"type", "utterance_id", "text", "end_ms"}
    assert seen["assistant_audio_start"]["format"] == SPEAKER
    assert seen["assistant_audio_end"]["text"] == "Good."
    assert len(audio) == pytest.approx(9600, abs=200)
