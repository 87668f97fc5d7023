"""The model to ask, if the environment holds a key for one."""

import importlib
import os

from roomkit.ai.provider import AIProvider
from roomkit.errors import ConfigurationError

#: A key's variable, then the provider's module and class, and its default model.
VENDORS = {
    "OPENAI_API_KEY": ("openai", "OpenAIProvider", "gpt-5.4-mini"),
    "ANTHROPIC_API_KEY": ("anthropic", "AnthropicProvider", "claude-haiku-4-5"),
    "GEMINI_API_KEY": ("gemini", "GeminiProvider", "gemini-flash-latest"),
}


def from_environment(model: str | None) -> AIProvider | None:
    for variable, (module, name, default) in VENDORS.items():
        if os.environ.get(variable):
            kind = getattr(importlib.import_module(f"roomkit.providers.{module}"), name)
            provider: AIProvider = kind(model=model or default)
            return provider
    if model:
        raise ConfigurationError(f"--model needs one of {', '.join(VENDORS)} to be set")
    return None
