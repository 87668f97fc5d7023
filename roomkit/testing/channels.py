"""Channels that stand in for real ones in an application's tests."""

import asyncio
import inspect
from collections import deque
from collections.abc import Callable
from typing import Any

from roomkit.core.channel import Channel
from roomkit.core.context import RoomContext
from roomkit.core.transcoding import plain_text
from roomkit.models import (
    ChannelBinding,
    ChannelCapabilities,
    ChannelCategory,
    ChannelOutput,
    EventType,
    RoomEvent,
)


class _Recorder(Channel):
    def __init__(self, channel_id: str, capabilities: ChannelCapabilities | None = None) -> None:
        super().__init__(channel_id)
        self._capabilities = capabilities or ChannelCapabilities()
        self.events: list[RoomEvent] = []
        #: Exceptions to raise, one per attempt.
        self.failures: deque[BaseException] = deque()
        #: Clear it to make attempts hang.
        self.open = asyncio.Event()
        self.open.set()
        self.attempts = 0

    def capabilities(self) -> ChannelCapabilities:
        return self._capabilities

    @property
    def texts(self) -> list[str]:
        return [plain_text(event.content) for event in self.events]

    async def _take(self, event: RoomEvent) -> None:
        self.attempts += 1
        await self.open.wait()
        if self.failures:
            raise self.failures.popleft()
        self.events.append(event)


class FakeTransport(_Recorder):
    """Keeps what it is given to deliver. The n-th gets the provider message id `<id>-<n>`."""

    channel_type = "custom:fake"

    async def deliver(
        self, event: RoomEvent, binding: ChannelBinding, context: RoomContext
    ) -> ChannelOutput:
        await self._take(event)
        return ChannelOutput(provider_message_id=f"{self.id}-{len(self.events)}")


class FakeAgent(_Recorder):
    """Answers each message with `reply(event, context)`: a text, a `ChannelOutput` or `None`."""

    channel_type = "custom:agent"
    category = ChannelCategory.INTELLIGENCE

    def __init__(
        self, channel_id: str, reply: Callable[[RoomEvent, RoomContext], Any] | str | None = None
    ) -> None:
        super().__init__(channel_id)
        self.reply = reply

    async def on_event(
        self, event: RoomEvent, binding: ChannelBinding, context: RoomContext
    ) -> ChannelOutput | None:
        if event.type is not EventType.MESSAGE:
            return None
        await self._take(event)
        answer: Any = self.reply(event, context) if callable(self.reply) else self.reply
        if inspect.isawaitable(answer):
            answer = await answer
        return ChannelOutput.reply(answer) if isinstance(answer, str) else answer
