"""The common part of synthesizers that speak over a WebSocket.

A reply is spoken in passages. Sentences that follow each other closely share one, and so share
their prosody. A pause ends it: vendors hold back unflushed text, or let a quiet context expire.
"""

import asyncio
import uuid
from abc import abstractmethod
from collections.abc import AsyncGenerator, AsyncIterable
from contextlib import aclosing
from dataclasses import dataclass, field
from typing import Any

from roomkit.providers._local import pieces
from roomkit.providers._sockets import Message, SocketPool
from roomkit.runtime.clock import Clock
from roomkit.voice.audio import Aligned, AudioFormat, AudioFrame
from roomkit.voice.speech import TTSProvider

_PAUSE_SECONDS = 0.5
_LONGEST_PASSAGE = 1500  # characters: the least that any vendor takes


@dataclass
class Passage:
    """`start_ms` and `end_ms` place it, and the audio that it has so far, in the whole reply."""

    voice: str
    start_ms: float
    end_ms: float
    id: str = field(default_factory=lambda: uuid.uuid4().hex)
    begun: bool = False
    all_sent: bool = False
    done: bool = False


class _Script:
    """A reply's sentences, which can be waited for without being lost to a timeout."""

    def __init__(self, texts: AsyncIterable[str], clock: Clock) -> None:
        self._clock = clock
        self._sentences = self._split(texts)
        self._next = asyncio.create_task(self._read())

    @staticmethod
    async def _split(texts: AsyncIterable[str]) -> AsyncGenerator[str, None]:
        async for text in texts:
            for piece in pieces(text):
                yield piece.strip() + " "

    async def _read(self) -> str:
        return await anext(self._sentences, "")

    async def has_more(self) -> bool:
        return bool(await asyncio.shield(self._next))

    async def passage(self) -> AsyncGenerator[str, None]:
        room = _LONGEST_PASSAGE
        while self._next.done() and 0 < len(sentence := self._next.result()) <= room:
            room -= len(sentence)
            self._next = asyncio.create_task(self._read())
            yield sentence
            await self._wait()

    async def _wait(self) -> None:
        woken = asyncio.Event()
        self._next.add_done_callback(lambda task: woken.set())
        alarm = self._clock.call_at(self._clock.now() + _PAUSE_SECONDS, woken.set)
        try:
            await woken.wait()
        finally:
            alarm.cancel()

    async def aclose(self) -> None:
        self._next.cancel()
        await asyncio.gather(self._next, return_exceptions=True)
        await self._sentences.aclose()


class SocketTTS(TTSProvider):
    supports_streaming_input = True

    def __init__(self, pool: SocketPool, voice: str, format: AudioFormat) -> None:
        self._pool, self._service, self._voice, self.format = pool, pool.service, voice, format

    @abstractmethod
    def _url(self, voice: str) -> str: ...

    def _opening(self, passage: Passage) -> list[Message]:
        return []

    @abstractmethod
    def _say(self, passage: Passage, text: str) -> Message: ...

    @abstractmethod
    def _closing(self, passage: Passage) -> Message: ...

    def _cancel(self, passage: Passage) -> Message | None:
        """Only for a vendor that labels its audio by passage, whose sockets can serve again."""
        return None

    @abstractmethod
    def _read(self, passage: Passage, message: dict[str, Any]) -> tuple[bytes, list[Aligned]]:
        """The audio and alignment in a message. Sets `passage.done` at the last."""

    async def start(self) -> None:
        await self._pool.start(self._url(self._voice))

    async def close(self) -> None:
        await self._pool.close()

    def synthesize_stream(
        self, text: str, voice: str | None = None
    ) -> AsyncGenerator[AudioFrame, None]:
        async def whole() -> AsyncGenerator[str, None]:
            yield text

        return self.synthesize_stream_input(whole(), voice)

    async def synthesize_stream_input(
        self, texts: AsyncIterable[str], voice: str | None = None
    ) -> AsyncGenerator[AudioFrame, None]:
        elapsed = 0.0
        async with aclosing(_Script(texts, self._pool.clock)) as script:
            while await script.has_more():
                passage = Passage(voice or self._voice, elapsed, elapsed)
                async with aclosing(self._speak(passage, script)) as chunks:
                    async for chunk in chunks:
                        yield chunk
                elapsed = passage.end_ms

    async def _messages(self, passage: Passage, script: _Script) -> AsyncGenerator[Message, None]:
        passage.begun = True
        for message in self._opening(passage):
            yield message
        async with aclosing(script.passage()) as sentences:
            async for sentence in sentences:
                yield self._say(passage, sentence)
        passage.all_sent = True
        yield self._closing(passage)

    async def _speak(self, passage: Passage, script: _Script) -> AsyncGenerator[AudioFrame, None]:
        cancel, messages = self._cancel(passage), self._messages(passage, script)
        async with self._pool.exchange(self._url(passage.voice), messages) as exchange:
            try:
                while not passage.done:
                    message = await exchange.receive()
                    with self._service.reading():
                        data, alignment = (
                            (message, [])
                            if isinstance(message, bytes)
                            else self._read(passage, message)
                        )
                    passage.end_ms += self.format.duration_ms(len(data))
                    if data or alignment:
                        yield AudioFrame(data, self.format, alignment=tuple(alignment))
            except (GeneratorExit, asyncio.CancelledError):
                if cancel and passage.begun:
                    exchange.parting = [cancel]
                raise
            if not passage.all_sent:
                raise self._service.failure("connection_lost", "stopped before the text did")
            if passage.end_ms == passage.start_ms:
                raise self._service.failure("bad_response", "sent no audio")
            exchange.parting = [] if cancel else None
