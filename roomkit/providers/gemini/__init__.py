"""Google's Gemini. Needs the extra of the class in use."""

from typing import TYPE_CHECKING, Any

from roomkit.providers.gemini.chat import GeminiProvider

if TYPE_CHECKING:
    from roomkit.providers.gemini.live import GeminiLive

__all__ = ["GeminiLive", "GeminiProvider"]


def __getattr__(name: str) -> Any:
    if name == "GeminiLive":  # needs numpy, which a user of chat alone does not have
        from roomkit.providers.gemini.live import GeminiLive

        return GeminiLive
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
