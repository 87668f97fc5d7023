"""Building one model request from the newest 50 events of a room in memory.

It is timed from the AI's `on_event` to the call of its provider, with reads and rendering.
"""

import argparse
import asyncio
import statistics
import time
from collections.abc import Sequence

from benchmarks.filling import fill
from roomkit import ChannelBinding, ChannelOutput, RoomContext, RoomEvent, RoomKit
from roomkit.ai import AIContext, AIMessage, AIProvider, AIResponse, ToolCall
from roomkit.channels import AIChannel
from roomkit.testing import FakeTransport

_TEXT = "I would like to move my booking to Friday evening, if there is still a table. " * 2
_TARGET_MS = 1.0


class Stopwatch(AIProvider):
    """With tools, it calls one in every fifth turn."""

    began = 0.0

    def __init__(self) -> None:
        self.spans: list[float] = []
        self.messages = 0

    async def generate(self, messages: Sequence[AIMessage], context: AIContext) -> AIResponse:
        if messages[-1].role == "user":
            self.spans.append((time.perf_counter() - self.began) * 1000)
            self.messages = len(messages)
            if context.tools and len(self.spans) % 5 == 0:
                return AIResponse(tool_calls=[ToolCall("find_table", {"people": 2})])
        return AIResponse(_TEXT)


class Timed(AIChannel):
    provider: Stopwatch

    async def on_event(
        self, event: RoomEvent, binding: ChannelBinding, context: RoomContext
    ) -> ChannelOutput | None:
        self.provider.began = time.perf_counter()
        return await super().on_event(event, binding, context)


async def find_table(people: int) -> str:
    """Find a free table."""
    return f"Table 4 seats {people}."


async def measure(events: int, with_tools: bool, turns: int = 500) -> tuple[float, int]:
    """The median in milliseconds, and the messages in a request."""
    watch = Stopwatch()
    async with RoomKit() as kit:
        kit.register_channel(FakeTransport("sms"))
        kit.register_channel(Timed("ai", watch, tools=[find_table] if with_tools else []))
        await kit.create_room("room")
        await kit.attach_channel("room", "sms")
        await kit.attach_channel("room", "ai")
        await kit.send_event("room", "sms", _TEXT)
        await fill(kit.store, "room", events)
        for _ in range(25 + turns):
            await kit.send_event("room", "sms", _TEXT)
    return statistics.median(watch.spans[-turns:]), watch.messages


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=100_000, help="length of the long room")
    for events in (50, parser.parse_args().events):
        for with_tools in (False, True):
            median, messages = asyncio.run(measure(events, with_tools))
            label = f"from {events:,} events{', with tools' if with_tools else ''}"
            verdict = "within" if median < _TARGET_MS else "OVER"
            print(f"context  {label:34}{median:7.3f} ms, {messages} messages ({verdict} 1 ms)")


if __name__ == "__main__":
    main()
