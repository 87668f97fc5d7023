"""The hooks that give each new room its channels and timers."""

from contextlib import suppress

from roomkit.config.sections import Attachment, NewRooms
from roomkit.core.context import RoomContext
from roomkit.core.kit import RoomKit
from roomkit.errors import AlreadyAttached, ChannelNotFound
from roomkit.models import HookTrigger, Room

_FIRST = -1000  # users' own hooks find the room set up


def set_up_new_rooms(kit: RoomKit, rooms: NewRooms) -> None:
    async def configured_rooms(room: Room, context: RoomContext) -> None:
        origin = next(iter(await kit.list_bindings(room.id)), None) if selective else None
        for wanted in rooms.attach:
            if wanted.only_from is None or (origin and origin.channel_id in wanted.only_from):
                await _attach(kit, room, wanted)
        own = room.timers.inactive_after_seconds, room.timers.closed_after_seconds
        if rooms.timers and own == (None, None):
            await kit.update_room(room.id, timers=rooms.timers)

    selective = any(wanted.only_from for wanted in rooms.attach)
    if rooms.attach or rooms.timers:
        kit.hook(HookTrigger.ON_ROOM_CREATED, priority=_FIRST, fail_closed=True)(configured_rooms)


async def _attach(kit: RoomKit, room: Room, wanted: Attachment) -> None:
    options = {name: value for name, value in wanted if name != "only_from"}
    # It may be another organization's channel, or the one that opened the room.
    with suppress(ChannelNotFound, AlreadyAttached):
        await kit.attach_channel(room.id, **options)
