"""The two halves of a live connection, as `Caller` hands them out: speaking and listening."""

from typing import Any, Self

from roomkit.core import bindings, disclosure, participants
from roomkit.core.feed import Follower
from roomkit.core.keys import Grant
from roomkit.core.operations import Operations
from roomkit.errors import NotAllowed
from roomkit.models import (
    CompositeContent,
    EditContent,
    EventContent,
    InboundMessage,
    PresenceStatus,
    RoomEvent,
    Signal,
    SystemContent,
    TemplateContent,
)
from roomkit.models.base import validated
from roomkit.models.content import as_content
from roomkit.store.records import RoomState


class Blocked(NotAllowed):
    """What was said is stored as blocked, and reaches nobody."""

    code = "blocked"


class Seat:
    """One person on one channel of a room. What they say is inbound, as from any outsider."""

    __slots__ = ("_grant", "_ops", "_participant_id", "_sender_id", "_where")

    def __init__(
        self, ops: Operations, grant: Grant, state: RoomState, channel_id: str, sender_id: str
    ) -> None:
        self._ops = ops
        self._grant = grant
        self._where = (state.room.id, channel_id)
        self._sender_id = sender_id
        bound = bindings.find(state, channel_id).participant_id
        self._participant_id = bound or participants.id_of_sender(state, channel_id, sender_id)
        if grant.participant_id not in (None, self._participant_id):
            raise NotAllowed("this token's participant id is another participant's address")

    async def say(self, content: EventContent | str, **fields: Any) -> tuple[RoomEvent, bool]:
        """The stored event and whether it is a duplicate. `fields` are an `InboundMessage`'s."""
        room_id, channel_id = await self._place()
        if self._grant.room_id and _poses_as_system(content):
            raise NotAllowed("a token cannot send system content")
        message = validated(
            InboundMessage,
            channel_id=channel_id,
            sender_id=self._sender_id,
            content=as_content(content),
            **{name: value for name, value in fields.items() if value is not None},
        )
        result = await self._ops.process_inbound(message, room_id=room_id, wait=False)
        if result.event is None:
            raise Blocked(f"the message was blocked: {result.reason}")
        return disclosure.event(self._grant, result.event), result.duplicate

    async def set_typing(self, typing: bool) -> None:
        where = await self._place()
        await self._ops.set_typing(*where, typing, participant_id=self._participant_id)

    async def set_presence(self, status: PresenceStatus | str) -> None:
        # Whoever is put out must still be seen to go.
        where = self._where if status == PresenceStatus.OFFLINE else await self._place()
        await self._ops.set_presence(*where, status, participant_id=self._participant_id)

    async def mark_read(self, index: int | None) -> None:
        await self._ops.mark_read(*await self._place(), index, participant_id=self._participant_id)

    async def _place(self) -> tuple[str, str]:
        """A token's seat lasts no longer than its participant: a message would bring them back."""
        if self._grant.participant_id:
            disclosure.admitted(self._grant, await self._ops._load(self._where[0]))
        return self._where


class Following:
    """A `Follower` as a grant's bearer may see it. It ends if they are removed or banned."""

    __slots__ = ("_follower", "_grant")

    def __init__(self, grant: Grant, follower: Follower) -> None:
        self._grant = grant
        self._follower = follower

    @property
    def position(self) -> int:
        return self._follower.position

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> RoomEvent | Signal:
        item = await anext(self._follower)
        disclosure.admitted(self._grant, self._follower.state)
        return disclosure.event(self._grant, item) if isinstance(item, RoomEvent) else item


def _poses_as_system(content: object) -> bool:
    match content:
        case CompositeContent(parts=parts):
            return any(map(_poses_as_system, parts))
        case EditContent(new_content=inner) | TemplateContent(fallback=inner):
            return _poses_as_system(inner)
    return isinstance(content, SystemContent)
