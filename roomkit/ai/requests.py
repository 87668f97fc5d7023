"""Putting one request together from a room. It reads nothing."""

import json
from dataclasses import dataclass

from roomkit.ai.calls import Caller, ToolSession
from roomkit.ai.history import Window, arrange, estimate_tokens, remembered
from roomkit.ai.instructions import (
    ABOUT_REFERENCE,
    MAY_STAY_SILENT,
    about_labels,
    about_target,
    find_target,
)
from roomkit.ai.messages import AIMessage, TextPart
from roomkit.ai.options import AIOptions, RoomSettings
from roomkit.ai.provider import AIContext
from roomkit.ai.transcript import REFERENCE, Transcript, defused

#: Room for the notes on labels, which depend on what fits.
_NOTES_TOKENS = 100


@dataclass(frozen=True, slots=True)
class Briefing:
    """All that a request is made from. `knowledge` is what was retrieved for this turn."""

    caller: Caller
    window: Window
    session: ToolSession
    settings: RoomSettings
    options: AIOptions
    knowledge: str = ""

    def request(self, *, may_call_tools: bool = True) -> AIContext:
        """As things stand now: each round of calls adds to it, and may move the flow."""
        caller, session, options = self.caller, self.session, self.options
        room, audience, prompts = caller.room, caller.audience, session.prompts
        target = find_target(room, caller.event, audience)
        window, records = remembered(self.window, session.records, session.position)
        instructions = [
            self.settings.system_prompt,
            *(prompt.content for prompt in prompts if prompt.role == "system"),
            about_target(target) if target else None,
            MAY_STAY_SILENT if options.allow_silence else None,
            ABOUT_REFERENCE if self.knowledge else None,
        ]
        tools = session.specs
        fixed = [*filter(None, instructions)]
        fixed += (f"{t.name} {t.description} {json.dumps(t.parameters)}" for t in tools)
        transcript = Transcript(room, caller.binding.channel_id, audience, window.events)
        reference = TextPart(f"{REFERENCE}\n{defused(self.knowledge)}\n[end of reference]")
        messages = arrange(
            window,
            records,
            transcript,
            options.max_context_tokens - _NOTES_TOKENS - sum(map(estimate_tokens, fixed)),
            opening=[
                AIMessage(p.role, [TextPart(p.content)]) for p in prompts if p.role != "system"
            ],
            reference=[AIMessage("user", [reference])] if self.knowledge else [],
        )
        instructions += about_labels(transcript, room, audience)
        return AIContext(
            messages=messages,
            system_instructions="\n\n".join(filter(None, instructions)) or None,
            tools=tools,
            may_call_tools=may_call_tools,
            temperature=self.settings.temperature,
            max_tokens=self.settings.max_tokens,
            room=room,
            event_id=window.event_id,
            target_capabilities=target.capabilities if target else None,
            metadata=room.room.metadata,
            clock=caller.host.clock,
        )
