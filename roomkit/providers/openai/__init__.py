"""OpenAI, and servers that speak its protocols. Needs the `openai` extra."""

from roomkit.providers.openai.chat import OpenAIProvider

__all__ = ["OpenAIProvider"]
