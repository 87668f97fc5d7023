"""The built-in channel types. Each one's provider interface is in its own module."""

from roomkit.channels.ai import AIChannel
from roomkit.channels.sms import SMSChannel
from roomkit.channels.websocket import WebSocketChannel

__all__ = ["AIChannel", "SMSChannel", "WebSocketChannel"]
