"""The view of a room that hooks and channels are given."""

from collections.abc import Awaitable, Callable, Sequence

from roomkit.core.history import checked_index, read_events
from roomkit.core.permissions import Reader
from roomkit.core.stamping import digest
from roomkit.errors import InvalidInput
from roomkit.models import ChannelBinding, Participant, Room, RoomEvent
from roomkit.store.base import ConversationStore
from roomkit.store.records import RoomState


class RoomContext:
    """A snapshot of a room. Building one reads nothing; `history` reads on demand.

    In `deliver`, `delivery_key` is the same for every attempt at one send, even after a crash:
    pass it to a provider that can deduplicate.
    """

    __slots__ = ("_backlog", "_channel_id", "_send", "_state", "_store")

    def __init__(
        self,
        state: RoomState,
        store: ConversationStore,
        channel_id: str | None = None,
        send: tuple[str, int, int] | None = None,
        backlog: Callable[[], Awaitable[list[RoomEvent]]] | None = None,
    ) -> None:
        self._state = state
        self._store = store
        self._channel_id = channel_id
        self._send = send  # the event's id, the part and the round
        self._backlog = backlog

    @property
    def delivery_key(self) -> str | None:
        return digest(self._channel_id, *map(str, self._send)) if self._send else None

    @property
    def room(self) -> Room:
        return self._state.room

    @property
    def bindings(self) -> Sequence[ChannelBinding]:
        return list(self._state.bindings.values())

    @property
    def participants(self) -> Sequence[Participant]:
        return list(self._state.participants.values())

    def get_binding(self, channel_id: str) -> ChannelBinding | None:
        return self._state.bindings.get(channel_id)

    def get_participant(self, participant_id: str | None) -> Participant | None:
        return self._state.participants.get(participant_id or "")

    async def backlog(self) -> list[RoomEvent]:
        """In an intelligence channel's `on_event`: the next events that wait for it, up to 31.

        One answer can cover some of them too: see `ChannelOutput.settles`.
        """
        return await self._backlog() if self._backlog else []

    async def history(
        self, limit: int = 50, *, after_index: int | None = None, before_index: int | None = None
    ) -> list[RoomEvent]:
        """The newest `limit` events, or the first after `after_index`, in index order.

        A channel gets only what it may see; a hook gets everything.
        """
        if not isinstance(limit, int):
            raise InvalidInput("limit must be a whole number")
        after, before, reader = checked_index(after_index), checked_index(before_index), None
        if self._channel_id is not None:
            binding = self._state.bindings.get(self._channel_id)
            if binding is None:
                return []
            reader = Reader(binding, lifecycle=True, payloads=True)
        return await read_events(self._store, self.room.id, reader, after, before, limit)
