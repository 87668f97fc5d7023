from base64 import b64decode, b64encode
from typing import ClassVar

from tests.providers.speech.vendors import KEY, Vendor, spoken, takes, valid

TYPES = "sarvamai.types:"


class Sarvam(Vendor):
    credential = ("api-subscription-key", KEY)
    variable = "SARVAM_API_KEY"


class SarvamEars(Sarvam):
    maker = "roomkit.providers.sarvam:SarvamSTT"
    listens = True
    options: ClassVar = {"language": "od", "mode": "codemix"}
    keep_alive: ClassVar = {"event": "ping"}

    async def opened(self, peer):
        client = "sarvamai.speech_to_text_realtime_streaming.client"
        takes(f"{client}:SpeechToTextRealtimeStreamingClient", peer.query)
        assert peer.path == "/speech-to-text-realtime/ws"
        assert (peer.query["language_code"], peer.query["endpointing"]) == ("or-IN", "manual")

    async def on(self, peer, message):
        event = message["event"]
        valid(TYPES + "Realtime" + event.title().replace("_", ""), message)
        if event == "audio_input":
            assert {"event": "speech_start"} in peer.received
            if await self.word(peer, b64decode(message["audio"])):
                await self.transcript(peer, "partial")
        elif event == "speech_end" and peer.words:
            await self.transcript(peer, "final")
        elif event == "end":
            end = {"event": "session.end", "request_id": "r"}
            await peer.send(end, TYPES + "RealtimeSessionEnd")

    async def transcript(self, peer, kind):
        message = {"event": f"transcript.{kind}", "utterance_idx": 0, "text": " ".join(peer.words)}
        await peer.send(message, f"{TYPES}RealtimeTranscript{kind.title()}")

    async def fail(self, peer, why):
        error = {"event": "error", "code": "x", "message": why}
        await peer.send({**error, "is_fatal": False, "status_code": 400}, TYPES + "RealtimeError")
        await peer.send({**error, "is_fatal": True, "status_code": 503}, TYPES + "RealtimeError")


class SarvamVoice(Sarvam):
    maker = "roomkit.providers.sarvam:SarvamTTS"
    speaks = True
    options: ClassVar = {"language": "or_IN"}
    keep_alive: ClassVar = {"type": "ping"}
    content_type = "audio/pcm"
    encode = staticmethod(spoken)

    async def opened(self, peer):
        takes("sarvamai.text_to_speech_streaming.client:TextToSpeechStreamingClient", peer.query)
        assert (peer.path, peer.query["send_completion_event"]) == ("/text-to-speech/ws", "true")

    async def on(self, peer, message):
        kinds = {"config": "ConfigureConnection", "text": "SendText"}
        kind, data = message["type"], message.get("data")
        valid(TYPES + kinds.get(kind, kind.title() + "Signal"), message)
        if kind == "config":
            assert (data["output_audio_codec"], data["speech_sample_rate"]) == ("linear16", 24000)
            self.voice, peer.configured = data["speaker"], True
        elif kind == "text":
            assert peer.configured
            await self.obey(peer, data["text"])
            audio = b64encode(self.encode(data["text"])).decode()
            chunk = {"type": "audio", "data": {"content_type": self.content_type, "audio": audio}}
            await peer.send(chunk, TYPES + "AudioOutput")
        elif kind == "flush":
            final = {"type": "event", "data": {"event_type": "final"}}
            await peer.send(final, TYPES + "EventResponse")

    async def fail(self, peer, why):
        error = {"type": "error", "data": {"message": why, "code": 503}}
        await peer.send(error, TYPES + "ErrorResponse")
