"""Which waiting messages one answer covers."""

import inspect
from collections.abc import Awaitable, Callable

from roomkit.ai.transcript import says_something
from roomkit.core.context import RoomContext
from roomkit.models import RoomEvent
from roomkit.runtime.clock import Clock

Rule = Callable[[RoomEvent, RoomContext], bool | Awaitable[bool]]
_MOST_WAITS = 5


async def calls_for_answer(event: RoomEvent, room: RoomContext, rule: Rule | None) -> bool:
    if not says_something(event):
        return False
    verdict = True if rule is None else rule(event, room)
    return bool(await verdict if inspect.isawaitable(verdict) else verdict)


class Burst:
    """A message, and those right behind it from the same channel to the same audience."""

    def __init__(self, first: RoomEvent, room: RoomContext, rule: Rule | None) -> None:
        self._room = room
        self._rule = rule
        self._verdicts: dict[str, bool] = {}
        self.events = [first]
        #: Each event's place in the backlog, as last read.
        self._places = [0]

    @property
    def settles(self) -> int:
        """How much of the backlog needs no turn of its own."""
        return self._places[-1]

    def cut_after(self, index: int) -> None:
        """Leave later messages to their own turns."""
        count = max(1, sum(event.index <= index for event in self.events))
        del self.events[count:], self._places[count:]

    async def gather(self) -> bool:
        """Take in what has come, and say whether that changed anything."""
        events, places = self.events[:1], [0]
        for count, event in enumerate(await self._room.backlog(), 1):
            if says_something(event):
                if not await self._joins(event):
                    break
                events.append(event)
                places.append(count)
        changed = [e.id for e in events] != [e.id for e in self.events]
        self.events, self._places = events, places
        return changed

    async def wait_for_quiet(self, seconds: float, clock: Clock) -> None:
        await self.gather()
        for _ in range(_MOST_WAITS if seconds else 0):
            last = min(self.events[-1].created_at.timestamp(), clock.now())
            await clock.sleep_until(last + seconds)
            if not await self.gather():
                return

    async def _joins(self, event: RoomEvent) -> bool:
        first = self.events[0]
        if (event.source.channel_id, event.visibility, event.hidden_from) != (
            first.source.channel_id,
            first.visibility,
            first.hidden_from,
        ):
            return False
        if event.id not in self._verdicts:
            self._verdicts[event.id] = await calls_for_answer(event, self._room, self._rule)
        return self._verdicts[event.id]
