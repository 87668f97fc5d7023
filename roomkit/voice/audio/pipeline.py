"""One call's way through the stages, in both directions (RFC 12.3.14)."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from roomkit.errors import InvalidInput, LimitExceeded
from roomkit.runtime.clock import Clock
from roomkit.runtime.log import Log
from roomkit.voice.audio.config import AudioPipelineConfig, AudioPipelineContract
from roomkit.voice.audio.dtmf import KEYS, GoertzelDTMF, KeyMerger, ToneGate
from roomkit.voice.audio.format import AudioFormat, AudioFrame, Chunker
from roomkit.voice.audio.recording import RecordingResult
from roomkit.voice.audio.resample import Resampler
from roomkit.voice.audio.samples import level_db
from roomkit.voice.audio.stages import AudioFilter, DiarizationResult, DTMFEvent
from roomkit.voice.audio.taps import Taps
from roomkit.voice.audio.timeline import CallRecording, RecordingListener, Timeline
from roomkit.voice.audio.vad import Segmenter, VADEvent, VADEventType

Heard = AudioFrame | VADEvent | DTMFEvent

_log = Log("roomkit.voice")
_FRAME_MS = 20
_MOST_BACKLOG_MS = 60_000


class Outbound:
    """From speech in any format to the bytes that the transport sends.

    Post-processors run at the transport's rate, so that speech is resampled only once.
    """

    def __init__(
        self,
        config: AudioPipelineConfig,
        target: AudioFormat,
        timeline: Timeline | None,
        taps: Taps | None,
    ) -> None:
        self._format = AudioFormat(target.sample_rate)
        self._filters = [stage.open(self._format) for stage in config.postprocessors]
        self._resampler = Resampler(self._format, self._format)
        self._encoder = Resampler(self._format, target)
        self._timeline, self._taps = timeline, taps

    def process(self, chunk: AudioFrame) -> bytes:
        """Whole samples, or nothing. A post-processor's error is raised: it may be a watermark."""
        tail = b""
        if chunk.format != self._resampler.source:
            tail, self._resampler = self._resampler.flush(), Resampler(chunk.format, self._format)
        return self._finish(tail + self._resampler.process(chunk.data))

    def flush(self) -> bytes:
        """At the end of an utterance: its last few milliseconds."""
        return self._finish(self._resampler.flush())

    def interrupt(self) -> None:
        """The transport has dropped what it had not played: so do the recording and the AEC."""
        self._resampler.reset()
        if self._timeline:
            self._timeline.interrupt()

    def _finish(self, data: bytes) -> bytes:
        if not data:
            return b""
        frame = AudioFrame(data, self._format)
        if self._taps:
            self._taps.write("outbound_raw", frame)
        for stage in self._filters:
            frame = stage.process(frame)
        if self._taps:
            self._taps.write("outbound_final", frame)
        if self._timeline:
            self._timeline.sent(frame)
        return self._encoder.process(frame.data)


class AudioPipeline:
    """One call's audio state. `config` must have started.

    `listener` gets the cleaned audio, each frame followed by the VAD events that it caused, and
    key presses. It is called on the event loop, during `push` or later, and must not wait.
    """

    def __init__(
        self,
        config: AudioPipelineConfig,
        contract: AudioPipelineContract,
        listener: Callable[[Heard], None],
        *,
        session_id: str = "call",
        clock: Clock | None = None,
    ) -> None:
        config.check(contract)
        self.format = format = config.internal_format
        self.level_interval_ms = config.level_interval_ms
        self._config, self._listener, self._clock = config, listener, clock or Clock()
        source, target = contract.transport_inbound_format, contract.transport_outbound_format
        self._resampler = Resampler(source, format)
        self._chunker = Chunker(format.size(_FRAME_MS))
        self._origin = {
            "original_sample_rate": source.sample_rate,
            "original_channels": source.channels,
        }
        self._position_ms = self._level_due_ms = 0.0
        self._closed = False

        # Redaction must find the tones even where keys are only reported by signalling.
        detector = config.dtmf or (config.dtmf_redaction and GoertzelDTMF())
        self._tones = detector.open(format) if detector else None
        self._gate = ToneGate() if config.dtmf_redaction else None
        self._keys = KeyMerger()

        self._aec = config.aec.open(format) if config.aec and not contract.native_aec else None
        self._filters: dict[str, AudioFilter] = {"post_aec": self._aec} if self._aec else {}
        if config.agc and not contract.native_agc:
            self._filters["post_agc"] = config.agc.open(format)
        if config.denoiser:
            self._filters["post_denoiser"] = config.denoiser.open(format)

        self._timeline = self._recording = None
        if self._aec or config.recorder:
            self._timeline = Timeline(AudioFormat(target.sample_rate), format, self._clock)
            self._recording = CallRecording(config, self._timeline, session_id, self._clock)
        self._taps = config.debug_taps.open(session_id) if config.debug_taps else None
        self.outbound = Outbound(config, target, self._timeline, self._taps)
        self._speakers = config.diarization.open(format) if config.diarization else None
        self._segmenter = Segmenter(config.vad_config, self._tap_speech if self._taps else listener)
        self._vad = config.vad.open(format, self._segmenter.score) if config.vad else None

    @property
    def backlog_ms(self) -> float:
        """Audio that waits for the VAD. If it grows, `drain` before reading any more."""
        return self._vad.backlog_ms if self._vad else 0.0

    def push(self, data: bytes) -> None:
        """Take bytes from the transport, cut anywhere. After `close` they are ignored."""
        if self._closed:
            return
        if self.backlog_ms > _MOST_BACKLOG_MS:
            raise LimitExceeded("audio_backlog_ms", _MOST_BACKLOG_MS, "the audio that waits")
        for piece in self._chunker.cut(self._resampler.process(data)):
            frame = AudioFrame(piece, self.format, self._position_ms, self._origin.copy())
            self._position_ms += _FRAME_MS
            if self._tones and (key := self._tones.process(frame)) and self._config.dtmf:
                self._press(key)
            if self._tones and self._gate:
                if delayed := self._gate.process(frame, self._tones.sounding):
                    self._clean(delayed)
            else:
                self._clean(frame)

    def signal_dtmf(self, digit: str, duration_ms: float = 0.0) -> None:
        """Report a key that came by signalling, such as RFC 2833."""
        if not isinstance(digit, str) or len(digit) != 1 or digit.upper() not in KEYS:
            raise InvalidInput("a DTMF digit is one of 0 to 9, *, #, and A to D")
        if not self._closed:
            self._press(DTMFEvent(digit.upper(), duration_ms, source="signaling"))

    async def drain(self) -> None:
        """Wait until the listener has had what was pushed, but for the last part of a frame."""
        if self._vad:
            await self._vad.drain()

    async def end_utterance(self) -> None:
        """End any speech without waiting for silence, as when the client stops its microphone."""
        await self.drain()
        if not self._closed:
            self._segmenter.end()

    async def identify_speaker(self, utterance: AudioFrame) -> DiarizationResult | None:
        """For a SPEECH_END's audio. `None` without diarization, or if it cannot tell."""
        return await self._speakers.identify(utterance) if self._speakers else None

    async def start_recording(
        self,
        room_id: str,
        metadata: Mapping[str, Any] | None = None,
        listener: RecordingListener | None = None,
    ) -> None:
        """Record from now, or from when consent allows. Without a recorder this does nothing.

        `listener` is awaited with a handle before any audio is kept, and later with the result.
        """
        if self._recording and not self._closed:
            await self._recording.start(room_id, metadata or {}, listener)

    async def set_consent(self, granted: bool) -> None:
        """The caller's answer, which may start or stop the recording."""
        if self._recording:
            await self._recording.consent(granted)

    async def stop_recording(self) -> RecordingResult | None:
        return await self._recording.stop() if self._recording else None

    async def close(self) -> RecordingResult | None:
        """The listener hears nothing more. Finishes the recording, and returns it."""
        if self._closed:
            return None
        self._closed = True
        if self._vad:
            self._vad.close()
        if self._timeline:
            last = AudioFrame(self._chunker.flush(), self.format)
            # What is left has not been searched for tones, so redaction drops it.
            for frame in self._gate.flush()[:1] if self._gate else [last]:
                self._timeline.heard(frame)
        try:
            return await self.stop_recording()
        finally:
            if self._taps:
                await self._taps.close()

    def _clean(self, frame: AudioFrame) -> None:
        if self._taps:
            self._taps.write("raw", frame)
        reference = self._timeline.heard(frame) if self._timeline else None
        for name, stage in self._filters.items():
            try:
                if reference and self._aec and stage is self._aec:
                    self._aec.feed_reference(reference)
                frame = stage.process(frame)
            except Exception as error:
                # Audio that is less clean is better than a call that goes deaf.
                _log.error("audio_stage_dropped", error, stage=name.removeprefix("post_"))
                self._filters = {k: v for k, v in self._filters.items() if k != name}
            if self._taps:
                self._taps.write(name, frame)
        if self.level_interval_ms and self._position_ms >= self._level_due_ms:
            self._level_due_ms = self._position_ms + self.level_interval_ms
            level, at = level_db(frame), frame.timestamp_ms
            self._listener(VADEvent(VADEventType.AUDIO_LEVEL, level_db=level, timestamp_ms=at))
        if self._vad:
            self._vad.feed(frame)
        else:
            self._listener(frame)

    def _press(self, key: DTMFEvent) -> None:
        if self._keys.is_new(key, self._clock.now() * 1000):
            redaction = self._config.dtmf_redaction
            self._listener(replace(key, mask=redaction.mask) if redaction else key)

    def _tap_speech(self, heard: AudioFrame | VADEvent) -> None:
        if isinstance(heard, VADEvent) and heard.type is VADEventType.SPEECH_END:
            if self._taps and heard.audio:
                self._taps.write("post_vad_speech", heard.audio)
        self._listener(heard)
