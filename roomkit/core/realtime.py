"""Typing, presence and streamed text: published to whoever is listening, and never stored."""

import asyncio
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

from roomkit.core import bindings
from roomkit.core.lifecycle import require_open
from roomkit.core.permissions import NONE, write_refusal
from roomkit.models import ParticipantStatus, Signal
from roomkit.models.base import validated
from roomkit.runtime.log import Log
from roomkit.runtime.tasks import Tasks
from roomkit.store.records import RoomState

Subscriber = Callable[[str, Mapping[str, Any]], None]
_log = Log("roomkit.core.realtime")
_MOST_WAITING = 10_000


class RealtimeBackend(ABC):
    """Carries signals to the subscribers of a room. It may drop some; it must keep their order."""

    @abstractmethod
    async def publish(self, room_id: str, event_type: str, data: Mapping[str, Any]) -> None: ...

    @abstractmethod
    async def subscribe(self, room_id: str, callback: Subscriber) -> object:
        """`callback(event_type, data)` does not block. Returns what `unsubscribe` takes."""

    @abstractmethod
    async def unsubscribe(self, subscription: Any) -> None: ...


class MemoryRealtime(RealtimeBackend):
    """Reaches the subscribers in this process."""

    def __init__(self) -> None:
        self._subscribers: dict[str, list[Subscriber]] = {}

    async def publish(self, room_id: str, event_type: str, data: Mapping[str, Any]) -> None:
        self.hand_out(room_id, event_type, data)

    def hand_out(self, room_id: str, event_type: str, data: Mapping[str, Any]) -> None:
        for callback in tuple(self._subscribers.get(room_id, ())):
            callback(event_type, data)

    async def subscribe(self, room_id: str, callback: Subscriber) -> object:
        self._subscribers.setdefault(room_id, []).append(callback)
        return room_id, callback

    async def unsubscribe(self, subscription: Any) -> None:
        room_id, callback = subscription
        self._subscribers[room_id].remove(callback)
        if not self._subscribers[room_id]:
            del self._subscribers[room_id]


class Signals:
    """Publishes in order, and makes nobody wait. Past 10,000 waiting, the oldest is dropped."""

    def __init__(self, backend: RealtimeBackend, tasks: Tasks) -> None:
        self.backend = backend
        self._tasks = tasks
        self._waiting: deque[Signal] = deque(maxlen=_MOST_WAITING)
        self._sender: asyncio.Task[None] | None = None

    def say(
        self,
        state: RoomState,
        kind: str,
        channel_id: str,
        participant_id: str | None,
        data: Mapping[str, Any],
    ) -> None:
        """Publish for a channel, under its access, mute and visibility."""
        binding = bindings.find(state, channel_id)
        require_open(state.room)
        signal = validated(
            Signal,
            type=kind,
            room_id=state.room.id,
            channel_id=channel_id,
            participant_id=participant_id,
            visibility=binding.visibility,
            data=data,
        )
        person = state.participants.get(participant_id or "")
        banned = person is not None and person.status is ParticipantStatus.BANNED
        if not (write_refusal(binding) or banned or binding.visibility == NONE):
            self.publish(signal)

    def publish(self, signal: Signal) -> None:
        if isinstance(self.backend, MemoryRealtime):  # at once, so that it stays ahead of its event
            self.backend.hand_out(signal.room_id, signal.type, signal.__dict__)
            return
        self._waiting.append(signal)
        if self._sender is None or self._sender.done():
            self._sender = self._tasks.spawn(self._send())

    async def _send(self) -> None:
        while self._waiting:
            signal = self._waiting.popleft()
            try:
                await self.backend.publish(
                    signal.room_id, signal.type, signal.model_dump(mode="json")
                )
            except Exception as error:
                _log.error("signal_not_published", error, room_id=signal.room_id)
