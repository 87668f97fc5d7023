"""What the parts of one speech-to-speech call share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import Field

from roomkit.ai.options import RoomSettings
from roomkit.ai.provider import ToolSpec
from roomkit.ai.toolbox import Toolbox
from roomkit.core.channel import ChannelHost
from roomkit.core.feed import Follower
from roomkit.core.operations import Operations
from roomkit.core.permissions import write_refusal
from roomkit.models import ChannelBinding, HookTrigger
from roomkit.models.base import Items, Record
from roomkit.voice.audio import AudioPipelineConfig
from roomkit.voice.realtime.provider import RealtimeVoiceProvider
from roomkit.voice.session import VoiceEvent, VoiceSession


class RealtimeOptions(Record):
    """All spans are in seconds."""

    #: Have the model speak first.
    greet: bool = False
    #: Have it speak when a person writes to the room. If not, it knows at its next turn.
    answer_messages: bool = False
    #: Store both sides' words as events. Without them, a new connection forgets the call.
    emit_transcription_events: bool = True
    connect_timeout: float = Field(10.0, gt=0)
    #: The wait before each further attempt to connect. After the last, the call ends.
    reconnect_delays: Items[float] = Field(default_factory=lambda: [0.0, 0.5, 2.0])


@dataclass(frozen=True, slots=True)
class Setup:
    """What every call of a channel is made from."""

    provider: RealtimeVoiceProvider
    audio: AudioPipelineConfig
    toolbox: Toolbox
    hook_tools: Sequence[ToolSpec]
    settings: RoomSettings
    voice: str | None
    options: RealtimeOptions


@dataclass(frozen=True, slots=True)
class Scene:
    setup: Setup
    session: VoiceSession
    host: ChannelHost
    follower: Follower

    @property
    def operations(self) -> Operations:
        return self.host.operations(self.follower.state.room)

    @property
    def binding(self) -> ChannelBinding | None:
        return self.follower.state.bindings.get(self.session.channel_id)

    @property
    def muted(self) -> bool:
        """Whether the room would refuse what this channel says now."""
        return (binding := self.binding) is None or write_refusal(binding) is not None

    def fire(self, trigger: HookTrigger, kind: type[VoiceEvent], *args: Any) -> None:
        if self.host.has_hooks(trigger, self.session.room_id):
            self.host.fire(trigger, self.session.room_id, kind(self.session, *args))

    def emit(self, name: str, **data: Any) -> None:
        self.host.emit(name, session_id=self.session.id, room_id=self.session.room_id, **data)
