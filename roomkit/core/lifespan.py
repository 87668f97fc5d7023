"""When a kit runs: from its start or first use, until it is closed or its event loop ends."""

import asyncio
import contextvars
from collections.abc import Awaitable, Callable

from roomkit.core.scope import current_scope
from roomkit.errors import KitClosed
from roomkit.runtime.locks import KeyedLock


class Lifespan:
    """Stopping happens in a task of its own, so a cancelled caller cannot leave it half done.

    `asyncio.run` cancels that task as it ends, which stops a kit that nobody closed. Its next use,
    on any loop, then starts it again.
    """

    def __init__(
        self,
        connect: Callable[[bool], Awaitable[None]],
        begin: Callable[[], Awaitable[None]],
        stop: Callable[[], Awaitable[None]],
        disconnect: Callable[[], Awaitable[None]],
    ) -> None:
        self._connect = connect
        self._begin = begin
        self._stop = stop
        self._disconnect = disconnect
        self.running = False
        self._stopping = self._closed = self._loop_ends = False
        self._keeper: asyncio.Task[None] | None = None
        self._told = asyncio.Event()
        self._switch = KeyedLock()  # unlike asyncio's lock, it is tied to no loop

    async def ready(self) -> None:
        """Start on first use. While stopping, only hooks and channels may still call."""
        if self.running or (self._stopping and current_scope()):
            return
        if not (self._closed or self._loop_ends):
            async with self._switch(None):
                if not self._closed:
                    await self._start(True)
                    return
        raise KitClosed("the kit is closed: call start() to use it again")

    async def start(self, deliver: bool) -> None:
        if not self.running or not current_scope():  # a channel may ask while it is being started
            async with self._switch(None):
                await self._start(deliver)

    async def close(self) -> None:
        async with self._switch(None):
            self._closed = True
            if (keeper := self._keeper) is None:
                await self._disconnect()
                return
            self.running, self._stopping = False, True
            self._told.set()
        if not current_scope():  # a hook or a channel is itself part of what stopping waits for
            await asyncio.shield(keeper)

    async def _start(self, deliver: bool) -> None:
        if self.running:
            return
        if self._keeper:
            await asyncio.wait([self._keeper])
        self._closed = False
        await self._connect(deliver)
        self.running = True  # from here on, channels that are starting may call back
        self._told = asyncio.Event()
        keeper = asyncio.Task(self._keep(), name="roomkit", context=contextvars.Context())
        self._keeper = keeper
        try:
            await self._begin()
        except BaseException:
            self.running = False
            self._told.set()
            await asyncio.shield(keeper)
            raise

    async def _keep(self) -> None:
        try:
            await self._told.wait()
        except asyncio.CancelledError:
            self._loop_ends = True
        self.running, self._stopping = False, True
        try:
            await self._stop()
        finally:
            self._keeper = None
            self._stopping = self._loop_ends = False
