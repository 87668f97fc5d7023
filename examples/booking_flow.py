"""A booking that begins in a chat, and goes on by text after the program has restarted.

The model is scripted, so that this runs with no account. Any provider can take its place.
"""

import asyncio
import tempfile
from pathlib import Path

from roomkit import RoomKit
from roomkit.ai import Flow, ToolCall, ToolContext, ToolResult, get_flow_position
from roomkit.channels import AIChannel
from roomkit.providers.scripted import ScriptedProvider
from roomkit.store import SQLStore
from roomkit.testing import FakeTransport

SCRIPT = {
    "A table for four, please.": ToolCall("note_party", {"people": 4}),
    "Done.": "At what time?",
    "At eight.": ToolCall("book_table", {"hour": 20}),
    "At nine, then.": ToolCall("book_table", {"hour": 21}),
}


async def book_table(context: ToolContext, hour: int) -> ToolResult:
    """Book a table for tonight.

    Args:
        hour: On the 24-hour clock.
    """
    if hour == 20:
        return ToolResult("We are full at 20:00.", outcome="full")
    return ToolResult(f"Booked for {context.state['people']} at {hour}:00.")


async def converse(database: str, channel_id: str, *lines: str) -> None:
    """One life of the program."""
    flow = Flow.load(Path(__file__).with_suffix(".json"), {"book_table": book_table})
    guest = FakeTransport(channel_id)
    kit = RoomKit(SQLStore(database))
    kit.register_channel(guest)
    kit.register_channel(
        AIChannel("host", ScriptedProvider(lambda said: SCRIPT.get(said, said)), flow=flow)
    )
    async with kit:
        if await kit.list_rooms():
            await kit.detach_channel("dinner", "chat")
        else:
            await kit.create_room("dinner")
            await kit.attach_channel("dinner", "host")
        await kit.attach_channel("dinner", channel_id)
        for line in lines:
            await kit.send_event("dinner", channel_id, line)
            await kit.drain()
            position = await get_flow_position(kit, "dinner", "host")
            print(f"{channel_id}: {line} -> {guest.texts[-1]} [{position and position.node}]")


async def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        database = f"sqlite:///{folder}/rooms.db"
        await converse(database, "chat", "A table for four, please.")
        await converse(database, "sms", "At eight.", "At nine, then.")


if __name__ == "__main__":
    asyncio.run(main())
