"""Telegram's Bot API. It needs no extra."""

from roomkit.providers.telegram.bot import TelegramBot

__all__ = ["TelegramBot"]
