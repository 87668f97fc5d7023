"""Keeping track of first attempts, for callers who wait and for AFTER_BROADCAST."""

import asyncio
from collections.abc import Callable, Iterable, Sequence

from roomkit.models import RoomEvent
from roomkit.store.records import Delivery


class Wait:
    """One caller's interest in an event. If `blocks`, it waits for all that the event sets off."""

    __slots__ = ("_done", "_open", "blocks", "first")

    def __init__(self, blocks: bool) -> None:
        self.blocks = blocks
        #: The progress of the caller's own event.
        self.first: Progress | None = None
        self._open = 0
        self._done: asyncio.Future[None] | None = None

    def add(self, progress: "Progress") -> None:
        self.first = self.first or progress
        self._open += 1

    def finish_one(self) -> None:
        self._open -= 1
        if not self._open and self._done is not None and not self._done.done():
            self._done.set_result(None)

    async def finished(self, event_id: str) -> Iterable[Delivery]:
        """Where the deliveries of the caller's event stand."""
        if self._open and self.blocks:
            self._done = asyncio.get_running_loop().create_future()
            await self._done
        first, self.first = self.first, None
        return first.deliveries.values() if first and first.event.id == event_id else ()


class Waits(Wait):
    """Several callers, whose events one reply answers."""

    __slots__ = ("_waits",)

    def __init__(self, waits: Sequence[Wait]) -> None:
        super().__init__(True)
        self._waits = waits

    def add(self, progress: "Progress") -> None:
        for wait in self._waits:
            wait.add(progress)

    def finish_one(self) -> None:
        for wait in self._waits:
            wait.finish_one()


class Progress:
    """Where each delivery of one event stood after its first attempt, or when it had to wait."""

    __slots__ = ("_left", "_then", "deliveries", "event", "wait")

    def __init__(
        self,
        event: RoomEvent,
        owed: Sequence[Delivery],
        wait: Wait | None,
        then: Callable[["Progress"], None] | None,
    ) -> None:
        self.event = event
        self.deliveries = {delivery.channel_id: delivery for delivery in owed}
        self.wait = wait
        self._then = then
        self._left = len(owed) + 1  # the last report is the commit's own
        if wait:
            wait.add(self)

    @property
    def waited_for(self) -> bool:
        return self.wait is not None and self.wait.blocks

    def report(self, delivery: Delivery | None = None) -> None:
        """Called once per delivery; with `None` if it is left as it was."""
        if delivery is not None:
            self.deliveries[delivery.channel_id] = delivery
        self._left -= 1
        if not self._left:
            if self._then:
                self._then(self)
            if self.wait:
                self.wait.finish_one()
