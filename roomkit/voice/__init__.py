"""Voice as a channel. It needs the `voice` extra."""

from roomkit.voice.audio import AudioPipelineConfig
from roomkit.voice.backend import VoiceBackend, VoiceConnection
from roomkit.voice.call.call import VoiceProcessors
from roomkit.voice.channel import VoiceChannel
from roomkit.voice.detectors import (
    BackchannelContext,
    BackchannelDecision,
    BackchannelDetector,
    HeuristicTurnDetector,
    LLMTurnDetector,
    PhraseBackchannelDetector,
    TurnContext,
    TurnDecision,
    TurnDetector,
)
from roomkit.voice.fallback import FallbackSTT, FallbackTTS
from roomkit.voice.live import LiveBackend, LiveLimits
from roomkit.voice.options import InterruptionConfig, InterruptionStrategy, Phrases, VoiceOptions
from roomkit.voice.session import VoiceSession, VoiceSessionState, parse_voice_session
from roomkit.voice.speech import STTProvider, TranscriptionResult, TTSProvider
from roomkit.voice.tools import VoiceTools

__all__ = [
    "AudioPipelineConfig",
    "BackchannelContext",
    "BackchannelDecision",
    "BackchannelDetector",
    "FallbackSTT",
    "FallbackTTS",
    "HeuristicTurnDetector",
    "InterruptionConfig",
    "InterruptionStrategy",
    "LLMTurnDetector",
    "LiveBackend",
    "LiveLimits",
    "PhraseBackchannelDetector",
    "Phrases",
    "STTProvider",
    "TTSProvider",
    "TranscriptionResult",
    "TurnContext",
    "TurnDecision",
    "TurnDetector",
    "VoiceBackend",
    "VoiceChannel",
    "VoiceConnection",
    "VoiceOptions",
    "VoiceProcessors",
    "VoiceSession",
    "VoiceSessionState",
    "VoiceTools",
    "parse_voice_session",
]
