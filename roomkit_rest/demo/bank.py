"""What the demo's bank adds to a kit: a tool, a rule, and two customers who share a phone."""

import re

from roomkit import (
    HookResult,
    HookTrigger,
    Identity,
    InjectedEvent,
    Observation,
    RoomContext,
    RoomEvent,
    RoomKit,
    Task,
)
from roomkit.core.transcoding import plain_text
from roomkit_rest.demo.story import ADVISOR, CUSTOMER, MAIL, RATE, SMS

_CARD = re.compile(r"\d(?:[ -]?\d){12,18}")


async def look_up_rate(years: int = 5) -> str:
    """The bank's best mortgage rate.

    Args:
        years: The term for which the rate is fixed.
    """
    return f"For {years} years: {RATE}"


def add_rules(kit: RoomKit) -> None:
    @kit.hook(HookTrigger.BEFORE_BROADCAST, channel_ids=[SMS, MAIL])
    async def screen(event: RoomEvent, context: RoomContext) -> HookResult:
        text = plain_text(event.content)
        if _CARD.search(text):
            warning = InjectedEvent.to(event.source.channel_id, "Please do not send card numbers.")
            return HookResult.block("card number", inject=[warning])
        if "mortgage" not in text.lower():
            return HookResult.allow()
        return HookResult.allow(
            tasks=[Task(title="Follow up on the mortgage", assigned_to=ADVISOR)],
            observations=[Observation(type="topic", data={"product": "mortgage"})],
        )


async def add_customers(kit: RoomKit) -> None:
    if not await kit.identities.resolve_by_address("sms", CUSTOMER):
        for name in ("Account holder", "Joint holder"):
            person = Identity(display_name=name, channel_addresses={"sms": [CUSTOMER]})
            await kit.identities.create(person)
