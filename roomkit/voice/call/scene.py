"""What the processors of one call share."""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from roomkit.core.channel import ChannelHost
from roomkit.core.feed import Follower
from roomkit.core.operations import Operations
from roomkit.core.permissions import ALL, can_read, includes, write_refusal
from roomkit.models import ChannelCategory, HookTrigger
from roomkit.voice.audio import AudioPipelineConfig
from roomkit.voice.call.floor import Floor
from roomkit.voice.detectors import BackchannelDetector, TurnDetector, TurnEntry
from roomkit.voice.options import InterruptionConfig, Phrases, VoiceOptions
from roomkit.voice.phrases import PhraseCache
from roomkit.voice.session import VoiceEvent, VoiceSession
from roomkit.voice.speech import STTProvider, TTSProvider


@dataclass(frozen=True, slots=True)
class Setup:
    """What every call of a channel is made from. The engines have time limits of their own."""

    stt: STTProvider
    tts: TTSProvider
    audio: AudioPipelineConfig
    options: VoiceOptions
    interruption: InterruptionConfig
    phrases: Phrases
    cache: PhraseCache
    turn_detector: TurnDetector | None
    backchannel_detector: BackchannelDetector


@dataclass(slots=True)
class Scene:
    setup: Setup
    session: VoiceSession
    host: ChannelHost
    follower: Follower
    #: Told of a stage (`stt`, `tts`, `ai` or `room`) and of its error, or `None` when it works.
    outcome: Callable[[str, Exception | None], None]
    floor: Floor = field(default_factory=Floor)
    counts: Counter[str] = field(default_factory=Counter)
    history: deque[TurnEntry] = field(default_factory=lambda: deque(maxlen=8))

    @property
    def operations(self) -> Operations:
        return self.host.operations(self.follower.state.room)

    @property
    def muted(self) -> bool:
        """Whether the room would refuse what the caller says now."""
        binding = self.follower.state.bindings.get(self.session.channel_id)
        return binding is None or write_refusal(binding) is not None

    def hears_ai(self, channel_id: str, visibility: str = ALL) -> bool:
        """Whether that is an intelligence channel whose reply would reach the caller."""
        bindings = self.follower.state.bindings
        ai, own = bindings.get(channel_id), bindings.get(self.session.channel_id)
        return (
            ai is not None
            and own is not None
            and ai.category is ChannelCategory.INTELLIGENCE
            and write_refusal(ai) is None
            and can_read(own)
            and includes(ai.visibility, own)
            and includes(visibility, own)
        )

    def wants(self, trigger: HookTrigger) -> bool:
        return self.host.has_hooks(trigger, self.session.room_id)

    def fire(self, trigger: HookTrigger, kind: type[VoiceEvent], *args: Any, **more: Any) -> None:
        if self.wants(trigger):
            self.host.fire(trigger, self.session.room_id, kind(self.session, *args, **more))

    def emit(self, name: str, **data: Any) -> None:
        self.host.emit(name, session_id=self.session.id, room_id=self.session.room_id, **data)
