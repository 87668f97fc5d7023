"""Speech engines that answer at once, for tests and benchmarks. They need the `voice` extra."""

import asyncio
import re
from collections import deque
from collections.abc import AsyncGenerator, AsyncIterable, Iterable

from roomkit.voice.audio import Aligned, AudioFormat, AudioFrame, VADProvider, VADStream, level_db
from roomkit.voice.audio.samples import encode
from roomkit.voice.audio.stages import Scored
from roomkit.voice.speech import STTProvider, TranscriptionResult, TTSProvider

__all__ = ["HANG", "ScriptedSTT", "ScriptedTTS", "ScriptedVAD", "silence", "tone"]

#: In a script, in the place of an error: never answer.
HANG = TimeoutError("hang")
_DEFAULT = AudioFormat()
_MS_PER_PARTIAL = 200


def tone(duration_ms: float, format: AudioFormat = _DEFAULT, *, hertz: float = 440) -> bytes:
    """What `ScriptedVAD` takes for speech."""
    import numpy as np  # after the import that reports a missing extra

    at = np.arange(format.size(duration_ms) // format.stride) / format.sample_rate
    return encode((8000 * np.sin(2 * np.pi * hertz * at)).repeat(format.channels), format.codec)


def silence(duration_ms: float, format: AudioFormat = _DEFAULT) -> bytes:
    return tone(duration_ms, format, hertz=0)


async def _fail(error: Exception) -> None:
    if error is HANG:
        await asyncio.Event().wait()
    raise error


class ScriptedVAD(VADProvider):
    """Whatever is louder than -40 dBFS is speech. It answers during `push`."""

    def open(self, format: AudioFormat, scored: Scored) -> VADStream:
        return _Loudness(scored)


class _Loudness(VADStream):
    def __init__(self, scored: Scored) -> None:
        self._scored = scored

    def feed(self, frame: AudioFrame) -> None:
        self._scored(frame, float(level_db(frame) > -40))


class ScriptedSTT(STTProvider):
    """Each utterance takes the next of `script`, a text or an error; after those, `default`.

    With `streaming`, a partial result adds a word for every 200 ms. `heard` keeps the utterances.
    """

    name = "scripted"

    def __init__(
        self, script: Iterable[str | Exception] = (), *, default: str = "", streaming: bool = False
    ) -> None:
        self.script = deque([script] if isinstance(script, str) else script)
        self.supports_streaming = streaming
        self.heard: deque[AudioFrame] = deque(maxlen=100)
        self._default = default

    async def transcribe(self, audio: AudioFrame) -> TranscriptionResult:
        self.heard.append(audio)
        return TranscriptionResult(await self._next())

    async def transcribe_stream(
        self, audio: AsyncIterable[AudioFrame]
    ) -> AsyncGenerator[TranscriptionResult, None]:
        text, frames, elapsed, shown = await self._next(), [], 0.0, 0
        words = text.split() if self.supports_streaming else []
        async for frame in audio:
            frames.append(frame)
            elapsed += frame.duration_ms
            if (due := min(int(elapsed // _MS_PER_PARTIAL), len(words))) > shown:
                shown = due
                yield TranscriptionResult(" ".join(words[:shown]), is_final=False)
        if frames:
            self.heard.append(frames[0].with_data(b"".join(frame.data for frame in frames)))
        yield TranscriptionResult(text)

    async def _next(self) -> str:
        step = self.script.popleft() if self.script else self._default
        if isinstance(step, Exception):
            await _fail(step)
        return str(step)


class ScriptedTTS(TTSProvider):
    """Speaks each word as one chunk of tone. `spoken` keeps the texts that were asked for.

    Each synthesis first takes the next of `failures`, if any: an error, or `None` to succeed.
    `active` counts those that have neither ended nor been closed.
    """

    name = "scripted"

    def __init__(
        self,
        *,
        ms_per_word: float = 200,
        format: AudioFormat = _DEFAULT,
        alignment: bool = True,
        streaming_input: bool = False,
        failures: Iterable[Exception | None] = (),
    ) -> None:
        self.format = format
        self.supports_alignment = alignment
        self.supports_streaming_input = streaming_input
        self.failures = deque(failures)
        self.spoken: list[str] = []
        self.active = 0
        self._ms, self._word = ms_per_word, tone(ms_per_word, format)

    async def synthesize_stream(
        self, text: str, voice: str | None = None
    ) -> AsyncGenerator[AudioFrame, None]:
        self.spoken.append(text)
        self.active += 1
        try:
            if self.failures and (error := self.failures.popleft()):
                await _fail(error)
            for place, word in enumerate(re.findall(r"\s*\S+\s*", text)):
                when = (Aligned(word, place * self._ms, (place + 1) * self._ms),)
                yield AudioFrame(
                    self._word, self.format, alignment=when if self.supports_alignment else ()
                )
        finally:
            self.active -= 1
