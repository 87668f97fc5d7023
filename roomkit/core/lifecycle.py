"""A room's statuses and the moves between them. Each function works on a draft."""

from datetime import datetime

from roomkit.core.draft import Draft
from roomkit.core.scope import current_scope
from roomkit.errors import InvalidTransition, RoomClosed
from roomkit.models import HookTrigger, Room, RoomStatus, RoomTimers
from roomkit.models.base import evolve, utc, validated

_ACTIVE, _PAUSED = RoomStatus.ACTIVE, RoomStatus.PAUSED
_CLOSED, _ARCHIVED = RoomStatus.CLOSED, RoomStatus.ARCHIVED
_MOVES = {
    _ACTIVE: (_PAUSED, _CLOSED, _ARCHIVED),
    _PAUSED: (_ACTIVE, _CLOSED, _ARCHIVED),
    _CLOSED: (_ARCHIVED,),
    _ARCHIVED: (),
}
_NOTICES = {
    _ACTIVE: "room_resumed",
    _PAUSED: "room_paused",
    _CLOSED: "room_closed",
    _ARCHIVED: "room_archived",
}
_TRIGGERS = {_PAUSED: HookTrigger.ON_ROOM_PAUSED, _CLOSED: HookTrigger.ON_ROOM_CLOSED}


def is_open(room: Room) -> bool:
    return room.status is _ACTIVE or room.status is _PAUSED


def require_open(room: Room) -> None:
    if not is_open(room):
        raise RoomClosed(f"room {room.id!r} is {room.status}")


def require_unarchived(room: Room) -> None:
    if room.status is _ARCHIVED:
        raise RoomClosed(f"room {room.id!r} is archived, and so read-only")


def note_ending(draft: Draft) -> None:
    """If a sync hook is doing this to its own room, let the event that it judges still in."""
    scope = current_scope()
    if scope and draft.room_id == scope.held[-1]:
        scope.ended = True


def move(draft: Draft, status: RoomStatus, at: datetime | None = None) -> Room:
    """Moving to the present status changes nothing. Archiving an open room closes it first."""
    room, at = draft.state.room, at or draft.at
    if status is room.status:
        return room
    if status not in _MOVES[room.status]:
        raise InvalidTransition(f"room {room.id!r} cannot go from {room.status} to {status}")
    if status is _ACTIVE:
        timers = evolve(room.timers, last_activity_at=at)
        draft.update_room(status=status, paused_at=None, timers=timers)
    elif status is _PAUSED:
        draft.update_room(status=status, paused_at=at)
        # What hooks say of the pause is a reply to it, so that a reminder does not resume it.
        draft.chain = draft.chain._replace(depth=max(draft.chain.depth, 1))
    elif status is _CLOSED:
        draft.update_room(status=status, closed_at=at)
        for binding in draft.state.bindings.values():
            if binding.conversation_key is not None:
                draft.put_binding(evolve(binding, conversation_key=None))
        note_ending(draft)
    else:
        move(draft, _CLOSED)
        draft.update_room(status=status)
    draft.notice(_NOTICES[status])
    if status in _TRIGGERS:
        draft.fire(_TRIGGERS[status], draft.state.room)
    return draft.state.room


def wake(draft: Draft) -> None:
    if draft.state.room.status is _PAUSED:
        move(draft, _ACTIVE)


def fire_timers(draft: Draft) -> None:
    """Each move is dated when it was due, so that time spent switched off counts too."""
    while (due_at := draft.state.due_at) is not None and due_at <= draft.change.now:
        move(draft, _PAUSED if draft.state.room.status is _ACTIVE else _CLOSED, utc(due_at))


def update(draft: Draft, metadata: dict[str, object] | None, timers: RoomTimers | None) -> Room:
    require_unarchived(draft.state.room)
    new = validated(
        Room,
        id="",
        metadata={} if metadata is None else metadata,
        timers=RoomTimers() if timers is None else timers,
    )
    if new.metadata:
        draft.merge_metadata(new.metadata)
    if timers is not None:
        last = draft.state.room.timers.last_activity_at
        draft.update_room(timers=evolve(new.timers, last_activity_at=last))
    return draft.state.room


def delete(draft: Draft) -> None:
    draft.deletes = True
    draft.notice("room_deleted")
