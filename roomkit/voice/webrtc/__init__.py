"""Calls from browsers and apps over WebRTC. It needs the `webrtc` extra."""

from importlib.util import find_spec

from roomkit.errors import MissingExtra

if find_spec("aiortc") is None:
    raise MissingExtra("webrtc", "roomkit.voice.webrtc")

from roomkit.voice.webrtc.backend import WebRTCBackend, WebRTCLimits
from roomkit.voice.webrtc.peer import IceServer

__all__ = ["IceServer", "WebRTCBackend", "WebRTCLimits"]
