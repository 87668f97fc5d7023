"""A language model as a member of a room."""

from collections.abc import AsyncIterator
from contextlib import aclosing

from roomkit.ai.instructions import about_labels, about_target, find_target
from roomkit.ai.messages import repaired
from roomkit.ai.provider import AIContext, AIProvider, respond
from roomkit.ai.transcript import Transcript, says_something
from roomkit.core.channel import Channel
from roomkit.core.context import RoomContext
from roomkit.core.permissions import audience_and_author, intersect
from roomkit.models import ChannelBinding, ChannelCategory, ChannelOutput, ChannelType, RoomEvent


class AIChannel(Channel):
    """Answers messages, from the history that it may see."""

    channel_type = ChannelType.AI
    category = ChannelCategory.INTELLIGENCE

    def __init__(
        self, channel_id: str, provider: AIProvider, *, system_prompt: str | None = None
    ) -> None:
        super().__init__(channel_id)
        self.provider = provider
        self._system_prompt = system_prompt

    async def start(self) -> None:
        await self.provider.start()

    async def close(self) -> None:
        await self.provider.close()

    async def on_event(
        self, event: RoomEvent, binding: ChannelBinding, context: RoomContext
    ) -> ChannelOutput | None:
        if not says_something(event):
            return None
        visibility = audience_and_author(event)
        bindings = {b.channel_id: b for b in context.bindings}
        audience = intersect(visibility, binding.visibility, bindings)
        events = [*await context.history(before_index=event.index), event]
        transcript = Transcript(context, self.id, audience, events)
        messages = repaired([m for e in events for m in transcript.messages(e)])
        target = find_target(context, event, audience)
        notes = [self._system_prompt, target and about_target(target)]
        notes += about_labels(transcript, context, audience)
        request = AIContext(
            messages=messages,
            system_instructions="\n\n".join(filter(None, notes)),
            room=context,
            target_capabilities=target and target.capabilities,
        )
        text = "".join([piece async for piece in self._text(request)])
        if not text.strip():
            return None
        data = {"model": self.provider.model_name}
        return ChannelOutput.reply(text, visibility=visibility, channel_data=data)

    async def _text(self, request: AIContext) -> AsyncIterator[str]:
        async with aclosing(respond(self.provider, request)) as pieces:
            async for piece in pieces:
                if isinstance(piece, str):
                    yield piece
