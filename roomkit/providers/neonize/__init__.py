"""A personal WhatsApp account, through neonize. Unofficial. Needs the `whatsapp-personal` extra."""

from roomkit.providers.neonize.account import NeonizeWhatsApp

__all__ = ["NeonizeWhatsApp"]
