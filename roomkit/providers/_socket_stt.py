"""The common part of recognizers that listen over a WebSocket."""

from abc import abstractmethod
from collections.abc import AsyncGenerator, AsyncIterable
from contextlib import aclosing
from dataclasses import dataclass
from typing import Any, ClassVar

from roomkit.providers._sockets import Message, SocketPool
from roomkit.voice.audio import AudioFormat, AudioFrame, Resampler
from roomkit.voice.speech import STTProvider, TranscriptionResult

_LONGEST_CHUNK_MS = 100


@dataclass(repr=False)
class Transcript:
    """Vendors settle an utterance in segments. `draft` is the one that may still change."""

    settled: str = ""
    draft: str = ""
    confidence: float | None = None
    language: str | None = None

    def add(self, text: str, *, settled: bool, gap: str = " ") -> None:
        self.draft = gap + text if text else ""
        if settled:
            self.settled, self.draft = self.settled + self.draft, ""

    def result(self, final: bool) -> TranscriptionResult:
        text = (self.settled + self.draft).strip()
        return TranscriptionResult(text, final, self.confidence, self.language)


class SocketSTT(STTProvider):
    """Each utterance has a socket to itself, so no word of it can reach another transcript."""

    supports_streaming = True
    _opening: ClassVar[tuple[Message, ...]] = ()
    _closing: ClassVar[tuple[Message, ...]]

    def __init__(self, pool: SocketPool, url: str, format: AudioFormat) -> None:
        self._pool, self._service, self._url, self._format = pool, pool.service, url, format

    def _wrap(self, audio: bytes) -> Message:
        return audio

    @abstractmethod
    def _read(self, message: dict[str, Any], transcript: Transcript) -> bool:
        """Returns whether the vendor has said its last."""

    async def start(self) -> None:
        await self._pool.start(self._url)

    async def close(self) -> None:
        await self._pool.close()

    async def transcribe(self, audio: AudioFrame) -> TranscriptionResult:
        async def whole() -> AsyncGenerator[AudioFrame, None]:
            yield audio

        if not audio.data:
            return TranscriptionResult("")
        async with aclosing(self.transcribe_stream(whole())) as results:
            return [result async for result in results][-1]

    async def transcribe_stream(
        self, audio: AsyncIterable[AudioFrame]
    ) -> AsyncGenerator[TranscriptionResult, None]:
        transcript, shown, ended = Transcript(), "", False

        async def messages() -> AsyncGenerator[Message, None]:
            nonlocal ended
            for message in self._opening:
                yield message
            size = self._format.size(_LONGEST_CHUNK_MS)
            async with aclosing(self._converted(audio)) as converted:
                async for data in converted:
                    for at in range(0, len(data), size):  # never empty: that can end a stream
                        yield self._wrap(data[at : at + size])
            ended = True
            for message in self._closing:
                yield message

        async with self._pool.exchange(self._url, messages()) as exchange:
            while True:
                if isinstance(message := await exchange.receive(), bytes):
                    continue
                with self._service.reading():
                    if self._read(message, transcript):
                        break
                if (partial := transcript.result(False)).text not in ("", shown):
                    shown = partial.text
                    yield partial
            if not ended:
                raise self._service.failure("connection_lost", "stopped before the audio did")
        yield transcript.result(True)

    async def _converted(self, audio: AsyncIterable[AudioFrame]) -> AsyncGenerator[bytes, None]:
        resampler = Resampler(self._format, self._format)
        async for frame in audio:
            if frame.format != resampler.source:
                yield resampler.flush()
                resampler = Resampler(frame.format, self._format)
            yield resampler.process(frame.data)
        yield resampler.flush()
