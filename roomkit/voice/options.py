"""A voice channel's settings."""

from enum import StrEnum
from typing import Annotated

from pydantic import BeforeValidator, Field

from roomkit.models.base import NO_ITEMS, Items, Record, Text


class InterruptionStrategy(StrEnum):
    IMMEDIATE = "immediate"
    CONFIRMED = "confirmed"
    SEMANTIC = "semantic"
    DISABLED = "disabled"


def _lowered(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


class InterruptionConfig(Record):
    """What happens when the caller speaks over a reply (RFC 12.3.13)."""

    strategy: Annotated[InterruptionStrategy, BeforeValidator(_lowered)] = (
        InterruptionStrategy.CONFIRMED
    )
    min_speech_ms: int = Field(300, ge=0)
    #: A reply plays at least this long before it can be interrupted.
    barge_in_threshold_ms: int = Field(0, ge=0)
    #: Whether the client is told to drop the audio that it has not played.
    flush_partial_tts: bool = True
    #: Whether a reply that was cut while it was being written is stored.
    keep_partial_transcript: bool = True


class Phrases(Record):
    """Fixed things to say. Their audio is made when the channel starts, and kept."""

    greeting: Text | None = None
    #: For a slow tool that has no filler of its own.
    filler: Text | None = None
    apology: Text | None = "Sorry, something went wrong. Could you say that again?"
    escalation: Text | None = "Sorry, I am having trouble. I have asked a person to help you."
    #: Other sentences that are said often.
    cached: Items[Text] = NO_ITEMS

    def texts(self) -> list[str]:
        said = (self.greeting, self.filler, self.apology, self.escalation, *self.cached)
        return [text for text in said if text]


class VoiceOptions(Record):
    """Names that end in `_ms` are in milliseconds, and timeouts in seconds."""

    voice: Text | None = None
    #: Whether replies are spoken while they are written, and speech transcribed while it is said.
    streaming: bool = True
    #: Whether an AI is heard only through its `talk_to_user` and `end_call` tools.
    talk_to_user_only: bool = False
    grace_ms: int = Field(5000, ge=0)
    #: The longest wait for more after a turn detector has found a turn incomplete.
    max_wait_ms: int = Field(2000, ge=0)
    #: A turn with this much speech is over, even if the caller goes on.
    max_turn_ms: int = Field(25_000, gt=0)
    min_confidence: float = Field(0.0, ge=0, le=1)
    min_chunk_chars: int = Field(0, ge=0)
    filler_after_ms: int = Field(700, ge=0)
    #: After this many failures in a row of one kind, the room is escalated.
    max_errors: int = Field(3, ge=1)
    human_channel_id: Text | None = None
    stt_timeout: float = Field(20.0, gt=0)
    tts_timeout: float = Field(10.0, gt=0)
    #: The call ends when nobody has spoken for this long.
    idle_timeout: float | None = Field(300.0, gt=0)
