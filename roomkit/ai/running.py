"""Tool calls in flight, which may outlive the turn that made them."""

import asyncio
import contextvars
from collections.abc import Coroutine
from typing import Any, TypeVar

from roomkit.runtime.tasks import Tasks

_T = TypeVar("_T")
_GRACE = 1.0


class Running:
    def __init__(self) -> None:
        self._calls = Tasks()
        self._saves = Tasks()
        self._rooms: dict[str, set[asyncio.Task[Any]]] = {}

    def call(self, room_id: str, work: Coroutine[Any, Any, _T]) -> asyncio.Task[_T]:
        return self._track(room_id, self._calls.spawn(work, contextvars.copy_context()))

    async def save(self, room_id: str, work: Coroutine[Any, Any, _T]) -> _T:
        """Await a write that goes on even if its call is cancelled."""
        return await asyncio.shield(self._track(room_id, self._saves.spawn(work)))

    async def settled(self, room_id: str) -> None:
        while tasks := self._rooms.get(room_id):
            await asyncio.wait(tasks)

    async def close(self) -> None:
        loop = asyncio.get_running_loop()
        await self._calls.join(loop.time() + _GRACE)
        await self._calls.cancel(_GRACE)
        await self._saves.join(loop.time() + 3 * _GRACE)
        await self._saves.cancel(_GRACE)

    def _track(self, room_id: str, task: asyncio.Task[_T]) -> asyncio.Task[_T]:
        def done(_: object) -> None:
            self._rooms[room_id].discard(task)
            if not self._rooms[room_id]:
                del self._rooms[room_id]

        self._rooms.setdefault(room_id, set()).add(task)
        task.add_done_callback(done)
        return task
