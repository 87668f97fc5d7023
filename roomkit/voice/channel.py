"""Calls as one more channel of a room."""

import asyncio
import base64
import io
import wave
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from typing import Any

from roomkit.core.channel import Channel
from roomkit.core.context import RoomContext
from roomkit.core.operations import Operations
from roomkit.core.scope import current_scope
from roomkit.core.seats import Blocked
from roomkit.core.transcoding import plain_text
from roomkit.errors import ConfigurationError, InvalidInput, KitClosed, NotFound
from roomkit.models import (
    AudioContent,
    ChannelBinding,
    ChannelCapabilities,
    ChannelCategory,
    ChannelMediaType,
    ChannelType,
    DeliveryMode,
    EventContent,
    ProtocolTrace,
    RoomEvent,
)
from roomkit.runtime.clock import Clock
from roomkit.runtime.tasks import Tasks
from roomkit.voice.audio import AudioFormat, AudioFrame, AudioPipelineConfig, SileroVAD, VADConfig
from roomkit.voice.backend import CallControl, VoiceBackend
from roomkit.voice.call.call import Call, VoiceProcessors
from roomkit.voice.call.scene import Setup
from roomkit.voice.call.scribe import ALREADY_SPOKEN
from roomkit.voice.detectors import BackchannelDetector, PhraseBackchannelDetector, TurnDetector
from roomkit.voice.fallback import FallbackSTT, FallbackTTS
from roomkit.voice.live import LiveBackend
from roomkit.voice.options import InterruptionConfig, Phrases, VoiceOptions
from roomkit.voice.phrases import PhraseCache
from roomkit.voice.session import VoiceSession, VoiceSessionState, parse_voice_session
from roomkit.voice.speech import STTProvider, TTSProvider
from roomkit.voice.tools import VOICE_TOOL
from roomkit.voice.traces import TraceCallback, Traces

_SILENCE_MS = 600
_CLOSE_GRACE = 3.0


class VoiceChannel(Channel):
    """What a caller says becomes a message, and what the channel may see is spoken to them.

    By default calls come by the live socket, and Silero finds the speech in them. A room owes this
    channel nothing while it has no call.
    """

    channel_type = ChannelType.VOICE

    def __init__(
        self,
        channel_id: str,
        stt: STTProvider,
        tts: TTSProvider,
        *,
        backend: VoiceBackend | None = None,
        audio_pipeline: AudioPipelineConfig | None = None,
        interruption: InterruptionConfig | None = None,
        turn_detector: TurnDetector | None = None,
        backchannel_detector: BackchannelDetector | None = None,
        phrases: Phrases | None = None,
        options: VoiceOptions | None = None,
        processors: VoiceProcessors | None = None,
    ) -> None:
        super().__init__(channel_id)
        _require("stt", stt, STTProvider)
        _require("tts", tts, TTSProvider)
        for name, value, kind in (
            ("backend", backend, VoiceBackend),
            ("audio_pipeline", audio_pipeline, AudioPipelineConfig),
            ("interruption", interruption, InterruptionConfig),
            ("turn_detector", turn_detector, TurnDetector),
            ("backchannel_detector", backchannel_detector, BackchannelDetector),
            ("phrases", phrases, Phrases),
            ("options", options, VoiceOptions),
            ("processors", processors, VoiceProcessors),
        ):
            if value is not None:
                _require(name, value, kind)
        self.stt, self.tts = stt, tts
        options, said = options or VoiceOptions(), phrases or Phrases()
        # A chain of one is an engine with a time limit, and with its errors classified.
        if not isinstance(stt, FallbackSTT):
            stt = FallbackSTT([stt], timeout=options.stt_timeout)
        if not isinstance(tts, FallbackTTS):
            tts = FallbackTTS([tts], timeout=options.tts_timeout)
        stt.name, tts.name = self.stt.name, self.tts.name
        audio = audio_pipeline or AudioPipelineConfig(
            vad_config=VADConfig(silence_threshold_ms=_SILENCE_MS)
        )
        self._setup = Setup(
            stt,
            tts,
            audio if audio.vad else replace(audio, vad=SileroVAD()),
            options,
            interruption or InterruptionConfig(),
            said,
            PhraseCache(tts, said.texts(), options.min_chunk_chars),
            turn_detector,
            backchannel_detector or PhraseBackchannelDetector(),
        )
        self.supports_streaming_delivery = options.streaming and not options.talk_to_user_only
        self._preloads = phrases is not None
        self._processors = processors or VoiceProcessors()
        self._calls: dict[str, Call] = {}
        self._rooms: dict[str, list[Call]] = {}
        self._tasks = Tasks()
        self._traces = Traces(self, self._tasks)
        self._started: AsyncExitStack | None = None
        self.backend = backend or LiveBackend()
        self.backend.bind(self)

    @property
    def routes_senders(self) -> bool:
        return self.backend.routes_senders

    @property
    def provider_name(self) -> str:
        return self.backend.name

    @property
    def clock(self) -> Clock:
        return self.host.clock

    @property
    def supports_alignment(self) -> bool:
        return self.tts.supports_alignment

    def capabilities(self) -> ChannelCapabilities:
        return ChannelCapabilities(
            media_types=[ChannelMediaType.AUDIO, ChannelMediaType.TEXT],
            supports_audio=True,
            delivery_mode=DeliveryMode.SESSION,
        )

    def info(self) -> dict[str, Any]:
        return {"stt": self.stt.name, "tts": self.tts.name, "calls": len(self._calls)}

    async def start(self) -> None:
        setup = self._setup
        async with AsyncExitStack() as started:
            await setup.audio.start()
            started.push_async_callback(setup.audio.close)
            for part in filter(None, (setup.stt, setup.tts, setup.turn_detector)):
                await part.start()
                started.push_async_callback(part.close)
            if self._preloads:
                await setup.cache.preload(setup.options.voice)
            await self.backend.start()
            started.push_async_callback(self.backend.close)
            self._started = started.pop_all()

    async def close(self) -> None:
        started, self._started = self._started, None
        for call in list(self._calls.values()):
            call.close(KitClosed.code)
        await self._tasks.join(asyncio.get_running_loop().time() + _CLOSE_GRACE)
        await self._tasks.cancel()
        if started:
            await started.aclose()

    async def forget(self, room_id: str, events: Sequence[RoomEvent] | None) -> None:
        if events is None or any(event.source.channel_id == self.id for event in events):
            for call in list(self._rooms.get(room_id, ())):
                await call.stop_recording()
            await self._setup.audio.forget(room_id)

    # Calls

    async def answer(self, session: VoiceSession, tenant: Operations | None = None) -> CallControl:
        """For backends. `tenant` is the organization that the caller has proved to be of."""
        self._setup.audio.check(session.connection.contract)
        message = parse_voice_session(session, self.id)
        try:
            result = await (tenant or self.host).process_inbound(message, wait=False)
        except BaseException:
            if call := self._calls.get(session.id):
                call.close("error")
            raise
        if call := self._calls.get(session.id):
            return call
        self._traces.release(session.id, result.room_id)
        if session.state is VoiceSessionState.CONNECTING:
            session.move(VoiceSessionState.ENDED)
        raise Blocked(f"the call was refused: {result.reason or 'it has ended'}")

    async def connect_session(self, session: Any, room_id: str, binding: ChannelBinding) -> None:
        if not isinstance(session, VoiceSession) or session.state != "connecting":
            raise InvalidInput("session must be a VoiceSession that is still connecting")
        if self._started is None:
            raise KitClosed(f"channel {self.id!r} is not running")
        session.room_id, host = room_id, self.host
        async with AsyncExitStack() as undo:
            await host.pin(room_id)
            undo.push_async_callback(host.unpin, room_id)
            follower = await undo.enter_async_context(await host.follow(room_id))
            call = Call(self._setup, self._processors, session, host, follower, self._tasks)
            undo.pop_all()
        call.ended = lambda: self._drop(call)
        self._calls[session.id] = call
        self._rooms.setdefault(room_id, []).append(call)
        self._traces.release(session.id, room_id)
        try:
            await call.start()
        except BaseException:
            call.close("error")
            raise

    def sessions(self, room_id: str | None = None) -> list[VoiceSession]:
        """The calls in this process."""
        calls = self._calls.values() if room_id is None else self._rooms.get(room_id, ())
        return [call.session for call in calls]

    def say(self, session: VoiceSession | str, text: str, *, interruptible: bool = True) -> None:
        """Queue words for one caller alone. They are not stored, so no AI knows of them."""
        call = self._call(session)
        call.write(call.speech(interruptible=interruptible), text, last=True)

    async def pause(self, session: VoiceSession | str) -> None:
        """Put a caller on hold: they are not heard, and what is to be said to them waits."""
        await self._call(session).pause()

    def resume(self, session: VoiceSession | str) -> None:
        self._call(session).resume()

    async def set_consent(self, session: VoiceSession | str, granted: bool) -> None:
        await self._call(session).set_consent(granted)

    async def hang_up(self, session: VoiceSession | str, reason: str = "ended") -> None:
        """In a hook it does not wait for the end, since the end may be waiting for the hook."""
        with suppress(NotFound):
            call = self._call(session)
            call.close(reason)
            if not current_scope():
                await call.hang_up()

    # Speech

    async def deliver(
        self, event: RoomEvent, binding: ChannelBinding, context: RoomContext
    ) -> None:
        by_ai = _by_ai(event, context)
        tool = event.metadata.get(VOICE_TOOL) if by_ai else None
        if by_ai and (event.idempotency_key or "").startswith(ALREADY_SPOKEN):
            return
        if by_ai and self._setup.options.talk_to_user_only and not tool:
            return
        calls = list(self._rooms.get(event.room_id, ()))
        if tool == "greeting":
            calls = [call for call in calls if call.session.id == event.metadata.get("session_id")]
        for call in calls:  # all or none, since a retry is for all
            call.require_room()
        text, audio = plain_text(event.content), _recorded(event.content)
        for call in calls:
            speech = call.speech(event, by_ai=by_ai, hangs_up=tool == "end_call", audio=audio)
            call.write(speech, text, last=True)

    async def deliver_stream(
        self,
        text_stream: AsyncIterator[str],
        event: RoomEvent,
        binding: ChannelBinding,
        context: RoomContext,
    ) -> None:
        by_ai, calls = _by_ai(event, context), self._rooms.get(event.room_id, ())
        speeches = [(call, call.speech(event, by_ai=by_ai)) for call in calls]
        try:
            async for piece in text_stream:
                for call, speech in speeches:
                    call.write(speech, piece)
            for call, speech in speeches:
                call.write(speech, "", last=True)
        except BaseException:
            for call, speech in speeches:
                call.abandon(speech)
            raise

    # Traces

    @property
    def trace_enabled(self) -> bool:
        """True once the channel is registered, since a room's hooks may want traces."""
        return self._host is not None

    def on_trace(self, callback: TraceCallback, protocols: Sequence[str] | None = None) -> None:
        """`callback` may be async. It also gets the traces of calls that never reach a room."""
        self._traces.listen(callback, protocols)

    def emit_trace(self, trace: ProtocolTrace) -> None:
        self._traces.emit(trace, trace.room_id or self.resolve_trace_room(trace.session_id))

    def resolve_trace_room(self, session_id: str | None) -> str | None:
        call = self._calls.get(session_id or "")
        return call.session.room_id if call else None

    def _call(self, session: VoiceSession | str) -> Call:
        session_id = session if isinstance(session, str) else session.id
        if call := self._calls.get(session_id):
            return call
        raise SessionNotFound(session_id)

    def _drop(self, call: Call) -> None:
        room_id = self._calls.pop(call.session.id).session.room_id
        self._rooms[room_id].remove(call)
        if not self._rooms[room_id]:
            del self._rooms[room_id]


class SessionNotFound(NotFound):
    code = "session_not_found"
    _noun = "call"


def _require(name: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise ConfigurationError(f"{name} must be of type {kind.__name__}")


def _by_ai(event: RoomEvent, context: RoomContext) -> bool:
    source = context.get_binding(event.source.channel_id)
    if source is None:  # detached since
        return event.source.channel_type == ChannelType.AI
    return source.category is ChannelCategory.INTELLIGENCE


def _recorded(content: EventContent) -> AudioFrame | None:
    """16-bit WAV in a `data:` URL, as `TTSProvider.synthesize` makes. Of others, the transcript."""
    if isinstance(content, AudioContent) and content.url.startswith("data:"):
        with (
            suppress(wave.Error, EOFError, ValueError, RuntimeError),
            wave.open(io.BytesIO(base64.b64decode(content.url.partition(",")[2]))) as file,
        ):
            if file.getsampwidth() == 2:
                format = AudioFormat(file.getframerate(), file.getnchannels())
                return AudioFrame(file.readframes(file.getnframes()), format)
    return None
