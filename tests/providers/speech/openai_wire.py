import io
import json
import wave
from contextlib import asynccontextmanager
from email import message_from_bytes, policy
from functools import cache
from typing import ClassVar

from pydantic import TypeAdapter

from roomkit.channels.webhooks import WebhookResponse
from roomkit.testing.wire import WireServer, json_reply
from tests.providers.speech.vendors import KEY, Vendor, heard, sdk, spoken, valid


def wav(audio, rate=24000):
    with wave.open(file := io.BytesIO(), "wb") as writer:
        writer.setparams((1, 2, rate, 0, "NONE", ""))
        writer.writeframes(audio)
    return file.getvalue()


@cache
def adapter(name):
    return TypeAdapter(sdk(f"openai.types.audio.{name}"))


class OverHTTP(Vendor):
    streams = False
    variable = None

    @asynccontextmanager
    async def running(self):
        async with WireServer(self._handle) as server:
            self.url, self.requests = server.url + "/v1/", server.requests
            yield self
        assert not self.faults

    async def _handle(self, request):
        error = {"error": {"message": f"no luck with {KEY}"}}
        allowed = request.headers.get("authorization") == f"Bearer {KEY}"
        if status := self.refusal or (not allowed and 401):
            self.refused += 1
            return json_reply(error, status, {"Retry-After": "7", "Location": self.url})
        try:
            assert request.url == self.url + self.path
            text, reply = self.answer(request)
        except Exception as fault:
            self.faults.append(fault)
            return None
        faults = {"DROP": None, "FAIL": json_reply(error, 503), "JUNK": WebhookResponse(b"<p>" * 9)}
        return next((fault for word, fault in faults.items() if word in text), reply)


class OpenAIEars(OverHTTP):
    maker = "roomkit.providers.openai:OpenAISTT"
    listens = True
    options: ClassVar = {"model": "whisper-1", "language": "en-US"}
    path = "audio/transcriptions"

    def answer(self, request):
        head = f"Content-Type: {request.headers['content-type']}\r\n\r\n".encode()
        fields = {
            part.get_param("name", header="content-disposition"): part.get_payload(decode=True)
            for part in message_from_bytes(head + request.body, policy=policy.HTTP).iter_parts()
        }
        params = sdk("openai.types.audio.transcription_create_params:TranscriptionCreateParamsBase")
        assert set(fields) <= set(params.__annotations__)
        assert (fields["model"], fields["language"]) == (b"whisper-1", b"en")
        with wave.open(io.BytesIO(fields["file"])) as file:
            self.seconds_heard += file.getnframes() / file.getframerate()
            audio = file.readframes(1 << 20)
        chunks = (audio[at : at + 3200] for at in range(0, len(audio), 3200))
        words = [heard(c).strip("\0") for c in chunks if c[:2] * 24 == c[:48]]
        text = " " + " ".join(words)
        return text, json_reply(valid("openai.types.audio:Transcription", {"text": text}))


class OpenAIVoice(OverHTTP):
    maker = "roomkit.providers.openai:OpenAITTS"
    speaks = True
    options: ClassVar = {"model": "tts-1", "instructions": "Calmly.", "speed": 1.1}
    path = "audio/speech"
    own = frozenset()

    def answer(self, request):
        body = json.loads(request.body)
        known = adapter("speech_create_params:SpeechCreateParams").validate_python(body)
        assert set(body) - set(known) == self.own
        assert len(body["input"]) <= 4096
        assert body["response_format"] == "wav"
        self.voice = body["voice"]
        return body["input"], WebhookResponse(wav(spoken(body["input"] + " ")), "audio/wav")


class ChatterboxVoice(OpenAIVoice):
    maker = "roomkit.providers.chatterbox:ChatterboxTTS"
    speaks = True
    options: ClassVar = {"exaggeration": 0.7, "cfg_weight": 0.0}
    variable = "CHATTERBOX_API_KEY"
    own = frozenset(options)
