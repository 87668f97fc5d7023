"""Taking the answer "2" for a tap on the second button."""

import re
import unicodedata

from roomkit.core.channel import ChannelHost
from roomkit.core.transcoding import choices, numeric_labels
from roomkit.models import DeliveryStatus, Room, RoomEvent, TextContent
from roomkit.models.base import evolve, merged

_NUMBER = re.compile(r"\s*[#(]?(\d{1,2})\ufe0f?\u20e3?[.)!]?\s*")
_RECEIVED = (DeliveryStatus.SENT, DeliveryStatus.DELIVERED, DeliveryStatus.READ)
_LOOK_BACK = 50


def number_in(event: RoomEvent) -> int | None:
    text = event.content.text if isinstance(event.content, TextContent) else ""
    if len(text) > 20 or "payload" in event.metadata:
        return None
    found = _NUMBER.fullmatch(unicodedata.normalize("NFKC", text))
    return int(found[1]) if found else None


async def chosen(host: ChannelHost, room: Room, event: RoomEvent, number: int) -> RoomEvent:
    """Only the last message that the person was sent is a menu: "2" may also count guests."""
    timeline = await host.operations(room).get_timeline(room.id, limit=_LOOK_BACK)
    for sent in reversed(timeline):
        result = sent.delivery_results.get(event.source.channel_id)
        if result and result.status in _RECEIVED:
            offered = numeric_labels(sent.content) or dict(enumerate(choices(sent.content), 1))
            if (choice := offered.get(number)) is None:
                break
            facts = {"payload": choice.payload or choice.text, "choice": number}
            content = TextContent(text=choice.text)
            return evolve(event, content=content, metadata=merged(event.metadata, facts))
    return event
