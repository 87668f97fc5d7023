"""A support bot that looks up an order, and hands a complaint to an advisor.

The model is scripted, so that this runs with no account. Any provider can take its place.
"""

import asyncio

from roomkit import RoomKit
from roomkit.ai import RoomTools, ToolCall, ToolError
from roomkit.channels import AIChannel
from roomkit.providers.scripted import ScriptedProvider
from roomkit.testing import FakeTransport

ORDERS = {"1042": "It left the warehouse on Monday."}


async def track_order(number: str) -> str:
    """Say where an order is.

    Args:
        number: The number on the receipt.
    """
    if number not in ORDERS:
        raise ToolError("There is no such order.")
    return ORDERS[number]


def scripted(said: str) -> str | ToolCall:
    if "1042" in said:
        return ToolCall("track_order", {"number": "1042"})
    if "refund" in said:
        return ToolCall(
            "escalate", {"reason": "Wants a refund", "message": "An advisor is coming."}
        )
    return said  # a tool's result


async def main() -> None:
    customer, advisor = FakeTransport("customer"), FakeTransport("advisor")
    bot = AIChannel(
        "bot",
        ScriptedProvider(scripted),
        system_prompt="You answer questions about orders. Escalate refunds.",
        tools=[track_order, RoomTools(human_channel_id="advisor")],
    )
    async with RoomKit() as kit:
        for channel in (customer, advisor, bot):
            kit.register_channel(channel)
        room = await kit.create_room()
        await kit.attach_channel(room.id, "customer")
        await kit.attach_channel(room.id, "bot")

        await kit.send_event(room.id, "customer", "Where is order 1042?")
        await kit.send_event(room.id, "customer", "Too late. I want a refund.")
        await kit.send_event(room.id, "advisor", "I have refunded you.")
        await kit.drain()

        for event in customer.events:
            print(f"{event.source.channel_id} to customer:", event.content.text)
        for task in await kit.list_tasks(room.id):
            print(f"{task.type}: {task.description}")


if __name__ == "__main__":
    asyncio.run(main())
