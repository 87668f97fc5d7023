"""A speech-to-speech model for tests and demos. It needs the `voice` extra."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

from roomkit.models.base import new_id
from roomkit.testing.speech import tone
from roomkit.voice.audio import AudioFormat
from roomkit.voice.realtime.provider import (
    CallerSaid,
    ModelSpeech,
    RealtimeEvent,
    RealtimeLink,
    RealtimeSetup,
    RealtimeVoiceProvider,
)

__all__ = ["ScriptedRealtime"]


class ScriptedRealtime(RealtimeVoiceProvider):
    """Each time a caller ends an utterance, it takes the next pair: what it heard, and its reply.

    Its voice is a tone. `injected` has the texts that it was given.
    """

    name = "scripted"
    input_format = output_format = AudioFormat()

    def __init__(self, turns: Sequence[tuple[str, str]], *, ms_per_word: float = 20) -> None:
        self.turns, self.ms_per_word = deque(turns), ms_per_word
        self.injected: list[str] = []

    @asynccontextmanager
    async def connect(self, setup: RealtimeSetup) -> AsyncIterator[RealtimeLink]:
        yield _Link(self)


class _Link(RealtimeLink):
    def __init__(self, model: ScriptedRealtime) -> None:
        self._model = model
        self._events: asyncio.Queue[RealtimeEvent] = asyncio.Queue()

    async def events(self) -> AsyncIterator[RealtimeEvent]:
        while True:
            yield await self._events.get()

    async def send_audio(self, data: bytes) -> None:
        pass

    async def end_audio(self) -> None:
        await self.respond()

    async def inject_text(self, text: str) -> None:
        self._model.injected.append(text)

    async def respond(self) -> None:
        if self._model.turns:
            heard, reply = self._model.turns.popleft()
            sound = tone(len(reply.split()) * self._model.ms_per_word)
            self._events.put_nowait(CallerSaid(heard))
            self._events.put_nowait(ModelSpeech(new_id("turn"), sound, reply, last=True))

    async def truncate(self, speech_id: str, played_ms: float, heard: str) -> None:
        pass
