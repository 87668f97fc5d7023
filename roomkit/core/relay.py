"""Signals between the processes that share a store."""

import asyncio
import json
from collections import deque
from collections.abc import Mapping
from typing import Any

from roomkit.core.realtime import MemoryRealtime
from roomkit.delivery.lease import Lease
from roomkit.runtime.clock import Clock
from roomkit.runtime.tasks import Tasks
from roomkit.runtime.ticker import Ticker
from roomkit.store.base import ConversationStore

_MOST_WAITING = 10_000
_SPACING = 0.02  # between writes, so that a stream's pieces share them


class StoreRealtime(MemoryRealtime):
    """The default backend. It writes to the store only while other processes are alive."""

    def __init__(
        self, store: ConversationStore, lease: Lease, clock: Clock, tasks: Tasks, interval: float
    ) -> None:
        super().__init__()
        self._store = store
        self._lease = lease
        self._clock = clock
        self._tasks = tasks
        self._outgoing: deque[tuple[str, str, Mapping[str, Any]]] = deque(maxlen=_MOST_WAITING)
        self._writer: asyncio.Task[None] | None = None
        self._position: int | None = None
        self.ticker = Ticker(clock, interval, self._read)

    def hand_out(self, room_id: str, event_type: str, data: Mapping[str, Any]) -> None:
        super().hand_out(room_id, event_type, data)
        if self._store.durable:
            self._outgoing.append((room_id, event_type, data))
            if self._writer is None or self._writer.done():
                self._writer = self._tasks.spawn(self._write())

    async def subscribe(self, room_id: str, callback: Any) -> object:
        if self._position is None or not self._subscribers:
            self._position, _ = await self._store.read_signals(None)
        return await super().subscribe(room_id, callback)

    async def _write(self) -> None:
        while self._outgoing:
            batch = list(self._outgoing)
            self._outgoing.clear()
            if await self._lease.find_peers():
                body = json.dumps([self._lease.worker, batch])
                await self._store.add_signals(body, self._clock.now())
            await asyncio.sleep(_SPACING)

    async def _read(self) -> None:
        if not self._subscribers or self._position is None:
            return
        self._position, bodies = await self._store.read_signals(self._position)
        for worker, batch in map(json.loads, bodies):
            if worker != self._lease.worker:
                for signal in batch:
                    super().hand_out(*signal)
