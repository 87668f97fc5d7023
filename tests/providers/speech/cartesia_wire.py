from base64 import b64encode
from functools import cache
from typing import ClassVar

from pydantic import TypeAdapter

from tests.providers.speech.vendors import KEY, Vendor, sdk, spoken, valid

STT, TTS = "cartesia.types.stt:STTManualFinalize", "cartesia.types.websocket_response:"


@cache
def version():
    with sdk("cartesia:Cartesia")(api_key=KEY, base_url="http://127.0.0.1") as client:
        return client.default_headers["cartesia-version"]


class Cartesia(Vendor):
    credential = ("Authorization", f"Bearer {KEY}")
    variable = "CARTESIA_API_KEY"

    async def opened(self, peer):
        assert peer.socket.request.headers["Cartesia-Version"] == version()
        assert peer.path == self.path

    async def fail(self, peer, why):
        error = {"type": "error", "status_code": 503, "title": "Busy", "message": why}
        await peer.send(error, "cartesia.types:STTErrorResponse")


class CartesiaEars(Cartesia):
    maker = "roomkit.providers.cartesia:CartesiaSTT"
    listens = True
    options: ClassVar = {"language": "en-US"}
    path = "/stt/websocket"

    async def opened(self, peer):
        await super().opened(peer)
        params = TypeAdapter(sdk("cartesia.types.stt:ManualFinalizeWebsocketParams"))
        assert set(params.validate_python(peer.query)) == set(peer.query)

    async def on(self, peer, message):
        if not isinstance(message, bytes):
            TypeAdapter(sdk(STT + "WebsocketRequest")).validate_python(message)
            kind, name = ("flush_done", "FlushDone") if message == "finalize" else ("done", "Done")
            await peer.send({"type": kind, "request_id": "r"}, f"{STT}{name}Response")
        elif word := await self.word(peer, message):
            for text, final in ((" " + word[:1], False), (" " + word[:2], True), (word[2:], True)):
                piece = {"type": "transcript", "request_id": "r", "text": text, "is_final": final}
                await peer.send(piece, STT + "TranscriptResponse")


class CartesiaVoice(Cartesia):
    maker = "roomkit.providers.cartesia:CartesiaTTS"
    speaks = True
    options: ClassVar = {"voice": "v-1", "language": "fr_CA", "speed": 1.1}
    path = "/tts/websocket"
    aligned = reuses = True

    async def on(self, peer, message):
        contexts = vars(peer).setdefault("contexts", {})
        if "cancel" in message:
            valid("cartesia.types.websocket_client_event:CancelContextRequest", message)
            return
        valid("cartesia.types:GenerationRequest", message)
        name, text = message["context_id"], message["transcript"]
        settings = {**message, "transcript": None, "continue": None}
        for other in set(contexts) - {name}:  # generation goes on after a cancel
            await self.reply(peer, other, "Chunk", **self.chunk("late"))
            await self.reply(peer, other, "Done", type="done", done=True)
            del contexts[other]
        context = contexts.setdefault(name, {"settings": settings, "said": ""})
        assert context["settings"] == settings
        await self.obey(peer, text)
        self.voice = message["voice"]["id"]
        if text:
            times = {"words": text.split(), "start": [], "end": []}
            for word in text.split():
                times["start"].append(len(context["said"]) / 1000)
                context["said"] += word + " "
                times["end"].append(len(context["said"]) / 1000)
            await self.reply(peer, name, "Timestamps", type="timestamps", word_timestamps=times)
            await self.reply(peer, name, "Chunk", **self.chunk(text))
        if not message["continue"]:
            await self.reply(peer, name, "Done", type="done", done=True)
            del contexts[name]

    def chunk(self, text):
        return {"type": "chunk", "data": b64encode(spoken(text)).decode(), "step_time": 1.0}

    async def reply(self, peer, context, kind, **fields):
        common = {"context_id": context, "done": False, "status_code": 206}
        await peer.send({**common, **fields}, TTS + kind)
