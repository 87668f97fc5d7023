"""Making a room long without waiting for each exchange."""

import time

from roomkit.models import DeliveryStatus
from roomkit.models.base import evolve, new_id
from roomkit.store import ConversationStore
from roomkit.store.records import LaneMove, RoomChange

_AT_ONCE = 2000


async def fill(store: ConversationStore, room_id: str, events: int) -> None:
    """Repeat the room's first event, with a finished delivery each, until it has `events`."""
    (model,) = await store.list_events(room_id, after=None, before=None, limit=1, newest=False)
    owed = (await store.list_deliveries(room_id, [model.id]))[0]
    while (state := await store.load_room(room_id)) and state.room.event_count < events:
        indexes = range(state.room.event_count, min(events, state.room.event_count + _AT_ONCE))
        batch = [evolve(model, id=new_id("evt"), index=index) for index in indexes]
        room = evolve(state.room, event_count=indexes.stop, latest_index=indexes[-1])
        after = state._replace(room=room, version=state.version + 1)
        sent = [owed._replace(event_id=event.id) for event in batch]
        queued = [delivery._replace(status=DeliveryStatus.QUEUED) for delivery in sent]
        never = time.time() + 3600  # so that no lane takes these up
        (lane,) = await store.commit(RoomChange(room_id, never, state, after, batch, owed=queued))
        move = LaneMove(lane.channel_id, lane.revision, None, never, sent)
        await store.commit(RoomChange(room_id, never, move=move))
