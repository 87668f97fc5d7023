"""Reading a timeline by index, as one reader may see it."""

from collections.abc import Iterable

from roomkit.core.permissions import Reader, can_read, may_see
from roomkit.errors import ChannelNotAttached, InvalidInput
from roomkit.models import ChannelBinding, EventType, RoomEvent
from roomkit.models.base import evolve
from roomkit.models.event import SYSTEM
from roomkit.store.base import ConversationStore
from roomkit.store.records import Delivery, RoomState

_LARGEST_READ = 1000


async def read_events(
    store: ConversationStore,
    room_id: str,
    reader: Reader | None,
    after: int | None,
    before: int | None,
    limit: int,
) -> list[RoomEvent]:
    """The newest `limit` visible events, or the first after `after`, in index order."""
    if limit < 1 or (reader and not can_read(reader.binding)):
        return []
    newest = after is None
    found: list[RoomEvent] = []
    size = min(limit, _LARGEST_READ)
    while len(found) < limit:
        page = await store.list_events(
            room_id, after=after, before=before, limit=size, newest=newest
        )
        seen = page if reader is None else [v for e in page if (v := reader.view(e)) is not None]
        found = seen + found if newest else found + seen
        if len(page) < size:
            break
        if newest:
            before = page[0].index
        else:
            after = page[-1].index
        size = min(size * 2, _LARGEST_READ)
    return found[-limit:] if newest else found[:limit]


async def timeline(
    store: ConversationStore,
    state: RoomState,
    visible_to: str | None,
    after: int | None,
    before: int | None,
    limit: int,
) -> list[RoomEvent]:
    """A page for one channel or, with delivery results, for trusted code."""
    room, after, before = state.room, checked_index(after), checked_index(before)
    # No further than this state: it holds the permissions, and says whose room this is.
    before = room.event_count if before is None else min(before, room.event_count)
    if visible_to is not None:
        if not isinstance(visible_to, str) or visible_to not in state.bindings:
            raise ChannelNotAttached(visible_to)
        return await read_events(
            store, room.id, Reader(state.bindings[visible_to]), after, before, limit
        )
    events = await read_events(store, room.id, None, after, before, limit)
    deliveries: dict[str, list[Delivery]] = {event.id: [] for event in events}
    for delivery in await store.list_deliveries(room.id, list(deliveries)):
        deliveries[delivery.event_id].append(delivery)
    return [with_results(event, deliveries[event.id]) for event in events]


async def count_unread(store: ConversationStore, binding: ChannelBinding) -> int:
    events = await store.list_events(
        binding.room_id,
        after=binding.last_read_index,
        before=None,
        limit=_LARGEST_READ,
        newest=True,
    )
    return sum(
        event.type is EventType.MESSAGE
        and event.source.channel_id != binding.channel_id
        and may_see(binding, event)
        for event in events
    )


def with_results(event: RoomEvent, deliveries: Iterable[Delivery]) -> RoomEvent:
    results = {d.channel_id: d.result() for d in deliveries if d.channel_id != SYSTEM}
    return evolve(event, delivery_results=results) if results else event


def checked_index(index: int | None) -> int | None:
    """Clamped to what every store can compare."""
    if not isinstance(index, int | None):
        raise InvalidInput(f"an index must be a whole number, not {index!r}")
    return index and max(-1, min(index, 2**62))
