import pytest

from roomkit import InboundMessage, TextContent
from roomkit.core.transcoding import plain_text

every_store = pytest.mark.parametrize("store_kind", ["memory", "sqlite", "postgres"])
sql_stores = pytest.mark.parametrize("store_kind", ["sqlite", "postgres"])


def inbound(content="hello", channel="sms", sender="+15550100001", **fields):
    content = TextContent(text=content) if isinstance(content, str) else content
    return InboundMessage(channel_id=channel, sender_id=sender, content=content, **fields)


async def room_with(kit, *channel_ids, room_id=None, **options):
    room = await kit.create_room(room_id, **options)
    for channel_id in channel_ids:
        await kit.attach_channel(room.id, channel_id)
    return room.id


def texts(events):
    """What people said, without lifecycle events."""
    return [plain_text(event.content) for event in events if event.type == "message"]


def heard(kit, name):
    """The list that the data of these framework events will be put in."""
    seen = []
    kit.on(name)(lambda event: seen.append(event.data))
    return seen
