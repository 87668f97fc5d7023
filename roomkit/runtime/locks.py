"""A lock per key that costs nothing while nobody holds it."""

import asyncio
from collections import deque
from collections.abc import Hashable


class KeyedLock:
    """Fair mutexes by key: `async with locks(key)`."""

    def __init__(self) -> None:
        self._waiters: dict[Hashable, deque[asyncio.Future[None]] | None] = {}

    def __call__(self, key: Hashable) -> "_Hold":
        return _Hold(self._waiters, key)


class _Hold:
    __slots__ = ("_key", "_waiters")

    def __init__(
        self, waiters: dict[Hashable, deque[asyncio.Future[None]] | None], key: Hashable
    ) -> None:
        self._waiters = waiters
        self._key = key

    async def __aenter__(self) -> None:
        if self._key not in self._waiters:
            self._waiters[self._key] = None
            return
        queue = self._waiters[self._key] = self._waiters[self._key] or deque()
        turn = asyncio.get_running_loop().create_future()
        queue.append(turn)
        try:
            await turn
        except asyncio.CancelledError:
            if not turn.cancelled():  # the lock had just been handed over
                self._release()
            raise

    async def __aexit__(self, *error: object) -> None:
        self._release()

    def _release(self) -> None:
        queue = self._waiters[self._key]
        while queue:
            turn = queue.popleft()
            if not turn.done():
                turn.set_result(None)
                return
        del self._waiters[self._key]
