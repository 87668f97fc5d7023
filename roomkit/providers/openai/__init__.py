"""OpenAI, and servers that speak its protocols. Needs the extra of the class in use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from roomkit.providers.openai.chat import OpenAIProvider

if TYPE_CHECKING:
    from roomkit.providers.openai.audio import OpenAISTT, OpenAITTS
    from roomkit.providers.openai.realtime import OpenAIRealtime

__all__ = ["OpenAIProvider", "OpenAIRealtime", "OpenAISTT", "OpenAITTS"]

# These need numpy, which a user of chat alone does not have.
_ON_DEMAND = {"OpenAIRealtime": "realtime", "OpenAISTT": "audio", "OpenAITTS": "audio"}


def __getattr__(name: str) -> Any:
    if name not in _ON_DEMAND:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_ON_DEMAND[name]}"), name)
