"""An AI that suggests replies to an advisor, and that the customer never hears.

The model is scripted, so that this runs with no account. Any provider can take its place.
"""

import asyncio

from roomkit import RoomContext, RoomEvent, RoomKit
from roomkit.ai import AIOptions
from roomkit.channels import AIChannel
from roomkit.providers.scripted import ScriptedProvider
from roomkit.testing import FakeTransport


def is_for_the_coach(event: RoomEvent, context: RoomContext) -> bool:
    """All that the customer says, and what the advisor asks in private."""
    return event.source.channel_id == "customer" or event.visibility != "all"


async def policies(question: str, context: RoomContext) -> list[str]:
    return ["A late fee may be waived once a year."] if "fee" in question else []


async def main() -> None:
    customer, advisor = FakeTransport("customer"), FakeTransport("advisor")
    coach = AIChannel(
        "coach",
        ScriptedProvider(["You may waive the fee.", "Once a year.", "[silence]"]),
        system_prompt="Suggest to the advisor what to say, in one line.",
        should_respond=is_for_the_coach,
        knowledge=policies,
        options=AIOptions(allow_silence=True),
    )
    async with RoomKit() as kit:
        for channel in (customer, advisor, coach):
            kit.register_channel(channel)
        room = await kit.create_room()
        await kit.attach_channel(room.id, "customer")
        await kit.attach_channel(room.id, "advisor")
        await kit.attach_channel(room.id, "coach", visibility="advisor")

        await kit.send_event(room.id, "customer", "Why was I charged a late fee?")
        await kit.send_event(room.id, "advisor", "How often may I?", visibility="coach")
        await kit.send_event(room.id, "advisor", "I have waived it.")
        await kit.send_event(room.id, "customer", "Thanks!")
        await kit.drain()

    print("The customer got:", customer.texts)
    print("The advisor got:", advisor.texts)


if __name__ == "__main__":
    asyncio.run(main())
