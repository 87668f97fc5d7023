"""Google's Gemini. Needs the `gemini` extra."""

from roomkit.providers.gemini.chat import GeminiProvider

__all__ = ["GeminiProvider"]
