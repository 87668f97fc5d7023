"""Tools for an AI on a call. They write to the room, so mute and visibility apply to them."""

from collections.abc import Sequence
from typing import Literal

from roomkit.ai.tools import Tool, ToolContext, ToolError, ToolResult, Toolset, tool
from roomkit.errors import ConfigurationError
from roomkit.models import EventStatus

#: The key in an event's metadata that names the tool which sent it.
VOICE_TOOL = "voice_tool"


class VoiceTools(Toolset):
    """`end_call`, and `talk_to_user` for a channel with `talk_to_user_only`. Each ends the turn."""

    def __init__(
        self, actions: Sequence[Literal["end_call", "talk_to_user"]] = ("end_call",)
    ) -> None:
        known = {"end_call": end_call, "talk_to_user": talk_to_user}
        if unknown := set(actions) - set(known):
            raise ConfigurationError(f"no voice action {min(unknown)!r}: use {', '.join(known)}")
        self._tools = [known[action] for action in actions]

    def tools(self) -> Sequence[Tool]:
        return self._tools


@tool
async def talk_to_user(context: ToolContext, text: str) -> ToolResult:
    """Say something to the caller, and wait for their answer. They hear nothing else from you.

    Args:
        text: The words, as they are to be spoken: no markup, symbols or abbreviations.
    """
    return await _say(context, text, "talk_to_user")


@tool
async def end_call(context: ToolContext, farewell: str) -> ToolResult:
    """Say goodbye and hang up. Use it only when the caller has nothing more to ask.

    Args:
        farewell: Your last words, in the caller's language.
    """
    return await _say(context, farewell, "end_call")


async def _say(context: ToolContext, text: str, name: str) -> ToolResult:
    if not text.strip():
        raise ToolError("Give the words to say.")
    event = await context.operations.send_event(
        context.room_id,
        context.channel_id,
        text,
        visibility=context.audience,
        idempotency_key=context.key,
        correlation_id=context.event.correlation_id if context.event else None,
        metadata={VOICE_TOOL: name},
    )
    if event.status is EventStatus.BLOCKED:
        raise ToolError("That was blocked, and the caller did not hear it.")
    return ToolResult("Sent.", {"event_id": event.id}, end_turn=True)
