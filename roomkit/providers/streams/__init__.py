"""Sources that follow another server's stream of messages."""

from roomkit.providers.streams.sse import SSESource
from roomkit.providers.streams.websocket import WebSocketSource

__all__ = ["SSESource", "WebSocketSource"]
