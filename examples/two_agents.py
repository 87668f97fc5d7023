"""An analyst briefs a writer in private, and the writer answers the customer.

The analyst is scripted. The writer is a plain function, where an agent library would be called.
"""

import asyncio
from collections.abc import Sequence

from roomkit import RoomKit
from roomkit.ai import AIContext, AIMessage, AIOptions, FunctionProvider
from roomkit.channels import AIChannel
from roomkit.providers.scripted import ScriptedProvider
from roomkit.testing import FakeTransport


async def write(messages: Sequence[AIMessage], context: AIContext) -> str:
    brief = messages[-1].text.splitlines()[-1]
    return f"Good news: {brief}"


async def main() -> None:
    customer = FakeTransport("customer")
    analyst = AIChannel(
        "analyst",
        ScriptedProvider(["the yearly plan costs 20% less."]),
        system_prompt="Work out the facts for the writer.",
        should_respond=lambda event, context: event.source.channel_id == "customer",
    )
    writer = AIChannel(
        "writer",
        FunctionProvider(write),
        should_respond=lambda event, context: event.source.channel_id == "analyst",
        # Its cue is private, and by default so would its answer be.
        options=AIOptions(answer_privately=False),
    )
    async with RoomKit() as kit:
        for channel in (customer, analyst, writer):
            kit.register_channel(channel)
        room = await kit.create_room()
        await kit.attach_channel(room.id, "customer")
        await kit.attach_channel(room.id, "analyst", visibility="intelligence")
        await kit.attach_channel(room.id, "writer")

        await kit.send_event(room.id, "customer", "Can I pay less?")
        await kit.drain()

        for event in await kit.get_timeline(room.id):
            print(f"{event.source.channel_id} to {event.visibility}:", event.content.text)
    print("The customer got:", customer.texts)


if __name__ == "__main__":
    asyncio.run(main())
