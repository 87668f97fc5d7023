from typing import ClassVar

from tests.providers.speech.vendors import KEY, Vendor, spoken, takes, valid

LISTEN, SPEAK = "deepgram.listen.v1.types:ListenV1", "deepgram.speak.v1.types:SpeakV1"


class Deepgram(Vendor):
    credential = ("Authorization", f"Token {KEY}")
    variable = "DEEPGRAM_API_KEY"
    opt_out = ("mip_opt_out", "true", "false")


class DeepgramEars(Deepgram):
    maker = "roomkit.providers.deepgram:DeepgramSTT"
    listens = True
    options: ClassVar = {"language": "en_GB", "keyterms": ["R&D"]}
    keep_alive: ClassVar = {"type": "KeepAlive"}

    async def opened(self, peer):
        takes("deepgram.listen.v1.client:V1Client", peer.query)
        assert peer.path == "/v1/listen"
        asked = ("encoding", "sample_rate", "language", "keyterm", "interim_results")
        assert [*map(peer.query.get, asked)] == ["linear16", "16000", "en-GB", "R&D", "true"]

    async def on(self, peer, message):
        if isinstance(message, bytes):
            if word := await self.word(peer, message):
                for text, final in ((word[:2], False), (word, True), ("", True)):
                    await peer.send(self.results(text, final), LISTEN + "Results")
        elif valid(LISTEN + message["type"], message)["type"] == "CloseStream":
            names = dict.fromkeys(("transaction_key", "request_id", "sha256", "created"), "x")
            summary = {"type": "Metadata", **names, "duration": 1.0, "channels": 1}
            await peer.send(summary, LISTEN + "Metadata")
            await peer.socket.close()

    def results(self, text, final):
        model = {"name": "n", "version": "1", "arch": "a"}
        return {
            "type": "Results",
            "channel_index": [0, 1],
            "duration": 0.1,
            "start": 0.0,
            "is_final": final,
            "speech_final": final,
            "channel": {"alternatives": [{"transcript": text, "confidence": 0.9, "words": []}]},
            "metadata": {"request_id": "r", "model_info": model, "model_uuid": "u"},
        }

    async def fail(self, peer, why):
        error = {"type": "Error", "variant": "Internal", "description": why}
        await peer.send(error, LISTEN + "Error")


class DeepgramVoice(Deepgram):
    maker = "roomkit.providers.deepgram:DeepgramTTS"
    speaks = True
    options: ClassVar = {"speed": 1.1}

    async def opened(self, peer):
        takes("deepgram.speak.v1.client:V1Client", peer.query)
        assert (peer.path, peer.query["encoding"]) == ("/v1/speak", "linear16")
        assert peer.query["sample_rate"] == "24000"
        self.voice = peer.query["model"]

    async def on(self, peer, message):
        if message["type"] == "Speak":
            await self.obey(peer, text := valid(SPEAK + "Text", message)["text"])
            peer.words.append(text)
            assert len("".join(peer.words)) <= 2000
            await peer.send(spoken(text)[:7])
            await peer.send(spoken(text)[7:])
        else:
            valid(SPEAK + "Flush", message)
            await peer.send({"type": "Flushed", "sequence_id": 0}, SPEAK + "Flushed")

    async def fail(self, peer, why):
        await peer.socket.close(1011, why)
