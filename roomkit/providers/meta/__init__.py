"""WhatsApp's Cloud API and Messenger. They need no extra."""

from roomkit.providers.meta.messenger import MetaMessenger
from roomkit.providers.meta.whatsapp import MetaWhatsApp

__all__ = ["MetaMessenger", "MetaWhatsApp"]
