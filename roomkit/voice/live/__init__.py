"""The protocol of the live socket, over any WebSocket library."""

from roomkit.voice.live.backend import LiveBackend, LiveLimits
from roomkit.voice.live.connection import LiveSocket
from roomkit.voice.live.messages import Hello, ProtocolError, error_message, read_hello

__all__ = [
    "Hello",
    "LiveBackend",
    "LiveLimits",
    "LiveSocket",
    "ProtocolError",
    "error_message",
    "read_hello",
]
