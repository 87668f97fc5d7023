"""The built-in channel types. Each one's provider interface is in its own module."""

from roomkit.channels.ai import AIChannel
from roomkit.channels.programs import WebhookChannel
from roomkit.channels.rcs import RCSChannel
from roomkit.channels.sms import SMSChannel
from roomkit.channels.websocket import WebSocketChannel

__all__ = ["AIChannel", "RCSChannel", "SMSChannel", "WebSocketChannel", "WebhookChannel"]
