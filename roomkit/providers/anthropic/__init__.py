"""Anthropic's Claude. Needs the `anthropic` extra."""

from roomkit.providers.anthropic.chat import AnthropicProvider

__all__ = ["AnthropicProvider"]
