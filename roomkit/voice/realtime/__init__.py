"""Speech-to-speech models on calls (RFC 12.4). `provider` has all that a new vendor needs."""

from roomkit.voice.realtime.channel import RealtimeVoiceChannel
from roomkit.voice.realtime.provider import RealtimeVoiceProvider
from roomkit.voice.realtime.scene import RealtimeOptions

__all__ = ["RealtimeOptions", "RealtimeVoiceChannel", "RealtimeVoiceProvider"]
