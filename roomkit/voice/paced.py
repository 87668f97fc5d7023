"""The sending half of a transport that takes one frame every 20 ms, as RTP does."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from roomkit.voice.audio import Aligned, AudioFormat, AudioPipelineContract
from roomkit.voice.backend import CallControl, VoiceConnection

FRAME_MS = 20
#: After a stall, this many seconds are sent at once. More would overflow a jitter buffer.
_MOST_CATCH_UP = 0.1


class Metronome:
    """Beats on the loop's clock, without drift."""

    def __init__(self) -> None:
        self._due: float | None = None

    async def beat(self) -> None:
        now = asyncio.get_running_loop().time()
        due = now if self._due is None else self._due + FRAME_MS / 1000
        self._due = max(due, now - _MOST_CATCH_UP)
        await asyncio.sleep(self._due - now)


@dataclass
class _Stretch:
    waiting: bytearray = field(default_factory=bytearray)
    taken: int = 0
    complete: bool = False


class PacedConnection(VoiceConnection):
    """Holds speech until its frame is due, and marks what has left, so that a cut is exact."""

    lead_ms = 300

    def __init__(self, sample_rate: int, ended: Callable[[str], object]) -> None:
        self._format = AudioFormat(sample_rate)
        self.contract = AudioPipelineContract(self._format, self._format)
        self.silence = bytes(self._format.size(FRAME_MS))
        self._ended = ended
        self._stretches: dict[str, _Stretch] = {}
        self._call: CallControl | None = None
        self._flowing = False

    def flow(self, call: CallControl, flowing: bool) -> None:
        """While the caller cannot hear, speech waits."""
        self._call, self._flowing = call, flowing
        self._mark()

    def take(self) -> bytes:
        """The next frame, which is silence if there is nothing to say."""
        size = len(self.silence)
        if not (self._flowing and self._stretches):
            return self.silence
        audio_id, stretch = next(iter(self._stretches.items()))
        if len(stretch.waiting) < size and not stretch.complete:
            return self.silence
        frame = bytes(stretch.waiting[:size])
        del stretch.waiting[:size]
        stretch.taken += len(frame)
        self._mark()
        if stretch.complete and not stretch.waiting:
            del self._stretches[audio_id]
        return frame.ljust(size, b"\0")

    async def send_audio(self, audio_id: str, data: bytes, alignment: Sequence[Aligned]) -> None:
        self._stretches.setdefault(audio_id, _Stretch()).waiting += data
        self._mark()

    def end_audio(self, audio_id: str, text: str) -> None:
        if stretch := self._stretches.get(audio_id):
            stretch.complete = True

    def cancel_audio(self, audio_id: str, reason: str) -> None:
        self._stretches.pop(audio_id, None)

    def disconnect(self, reason: str) -> None:
        self._stretches.clear()
        self._call = None
        self._ended(reason)

    def _mark(self) -> None:
        if call := self._call:
            state = "playing" if self._flowing else "paused"
            for audio_id, stretch in self._stretches.items():
                call.played(audio_id, self._format.duration_ms(stretch.taken), state)
