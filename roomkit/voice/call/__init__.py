"""One call of a `VoiceChannel`: the processors that it runs on, and the frames between them."""

from roomkit.voice.call.floor import Speech
from roomkit.voice.call.messages import (
    HeardAudio,
    SpeechAudio,
    SpeechEnded,
    SpeechStarted,
    Spoken,
    Transcript,
    TurnEnded,
)

__all__ = [
    "HeardAudio",
    "Speech",
    "SpeechAudio",
    "SpeechEnded",
    "SpeechStarted",
    "Spoken",
    "Transcript",
    "TurnEnded",
]
