"""Lines up what a caller says with what they hear, for the recorder and the echo canceller."""

from collections.abc import Awaitable, Callable, Mapping
from datetime import UTC, datetime
from typing import Any
from uuid import uuid4

from roomkit.runtime.clock import Cancellable, Clock
from roomkit.voice.audio.config import AudioPipelineConfig
from roomkit.voice.audio.format import AudioFormat, AudioFrame
from roomkit.voice.audio.recording import Recording, RecordingHandle, RecordingResult
from roomkit.voice.audio.resample import Resampler

RecordingListener = Callable[[RecordingHandle | RecordingResult], Awaitable[object]]

_JITTER_MS = 400  # a longer wait for inbound audio means that the caller sends none
_MOST_UNPLAYED_MS = 300_000
_PIECE_MS = 1000
_CATCH_UP_EVERY = 2.0


class Timeline:
    """Speech is sent faster than it plays, so it waits here, and inbound audio is the clock.

    While none arrives, as from a muted microphone, the real clock stands in.
    """

    def __init__(self, outbound: AudioFormat, internal: AudioFormat, clock: Clock) -> None:
        self._format, self._clock = internal, clock
        self._resampler = Resampler(outbound, internal)
        self._unplayed = bytearray()
        self._reached = clock.now()
        self.recording: Recording | None = None

    def sent(self, frame: AudioFrame) -> None:
        self.catch_up()
        if len(self._unplayed) < self._format.size(_MOST_UNPLAYED_MS):
            self._unplayed += self._resampler.process(frame.data)

    def interrupt(self) -> None:
        self.catch_up()
        self._unplayed.clear()
        self._resampler.reset()

    def heard(self, inbound: AudioFrame) -> AudioFrame:
        """Record `inbound`, and return what was playing meanwhile."""
        self.catch_up(inbound.duration_ms)
        self._reached = self._clock.now()
        return self._pair(inbound)

    def catch_up(self, arrived_ms: float = 0.0) -> None:
        now = self._clock.now()
        gap = (now - self._reached) * 1000 - arrived_ms
        if gap <= _JITTER_MS:
            return
        self._reached = now
        piece = AudioFrame(bytes(self._format.size(_PIECE_MS)), self._format)
        while gap > 0 and (self.recording or self._unplayed):
            self._pair(piece.with_data(piece.data[: self._format.size(min(gap, _PIECE_MS))]))
            gap -= _PIECE_MS

    def _pair(self, inbound: AudioFrame) -> AudioFrame:
        size = len(inbound.data)
        data = bytes(self._unplayed[:size]).ljust(size, b"\0")
        del self._unplayed[:size]
        outbound = AudioFrame(data, self._format, inbound.timestamp_ms)
        if self.recording:
            self.recording.record(inbound, outbound)
        return outbound


class CallRecording:
    """Starts and stops one call's recording, as consent allows."""

    def __init__(
        self, config: AudioPipelineConfig, timeline: Timeline, session_id: str, clock: Clock
    ) -> None:
        self._config, self._timeline, self._clock = config, timeline, clock
        self._session_id = session_id
        self._wanted: tuple[str, Mapping[str, Any]] | None = None
        self._listener: RecordingListener | None = None
        self._consent: bool | None = None
        self._starting = False
        self._alarm: Cancellable | None = None

    async def start(
        self, room_id: str, metadata: Mapping[str, Any], listener: RecordingListener | None
    ) -> None:
        self._wanted = room_id, {**self._config.recording.metadata, **metadata}
        self._listener = listener
        await self._settle()

    async def consent(self, granted: bool) -> None:
        self._consent = granted
        await self._settle()

    async def stop(self) -> RecordingResult | None:
        self._wanted = None
        return await self._finish()

    @property
    def _due(self) -> bool:
        return self._wanted is not None and self._config.recording.consent.allows(self._consent)

    async def _settle(self) -> None:
        config, busy = self._config, self._starting or self._timeline.recording
        if self._due and self._wanted and config.recorder and not busy:
            room_id, metadata = self._wanted
            now = datetime.fromtimestamp(self._clock.now(), UTC)
            handle = RecordingHandle(uuid4().hex, self._session_id, room_id, now, metadata)
            self._starting = True
            try:
                await self._tell(handle)
                opened = await config.recorder.open(
                    handle, config.internal_format, config.recording
                )
                self._timeline.catch_up()
                self._timeline.recording = opened
                self._keep_up()
            finally:
                self._starting = False
        # Consent may have been withdrawn, or the call have ended, while it was starting.
        if not self._due:
            await self._finish()

    def _keep_up(self) -> None:
        """Or a long hold would reach the disk all at once, and be lost in a crash."""
        self._timeline.catch_up()
        self._alarm = self._clock.call_at(self._clock.now() + _CATCH_UP_EVERY, self._keep_up)

    async def _finish(self) -> RecordingResult | None:
        if (recording := self._timeline.recording) is None:
            return None
        if self._alarm:
            self._alarm.cancel()
        self._timeline.catch_up()
        self._timeline.recording = None
        result = await recording.stop()
        await self._tell(result)
        return result

    async def _tell(self, news: RecordingHandle | RecordingResult) -> None:
        if self._listener:
            await self._listener(news)
