"""Work that is polled for, and that can be asked for sooner."""

import asyncio
import heapq
from collections.abc import Awaitable, Callable

from roomkit.errors import StoreUnavailable
from roomkit.runtime.clock import Clock
from roomkit.runtime.log import Log

_log = Log("roomkit.runtime")
_MOST_ALARMS = 1024  # beyond these, the next regular tick does the work


class Ticker:
    """Calls `tick` at once, then every `interval` seconds and at each `wake_at`."""

    def __init__(self, clock: Clock, interval: float, tick: Callable[[], Awaitable[None]]) -> None:
        self._clock = clock
        self._interval = interval
        self._tick = tick
        self._alarms: list[float] = []
        self._changed: asyncio.Event | None = None

    def wake_at(self, moment: float) -> None:
        alarms = self._alarms
        if alarms and moment == alarms[0]:
            return
        if not alarms or moment < alarms[0]:
            heapq.heappush(alarms, moment)
            if self._changed is not None:
                self._changed.set()
        elif len(alarms) < _MOST_ALARMS and moment < self._clock.now() + self._interval:
            heapq.heappush(alarms, moment)

    def wake(self) -> None:
        self.wake_at(0.0)

    async def run(self) -> None:
        changed = self._changed = asyncio.Event()
        failing = False
        while True:
            began = self._clock.now()
            while self._alarms and self._alarms[0] <= began:
                heapq.heappop(self._alarms)
            try:
                await self._tick()
                failing = False
            except Exception as error:
                if not (failing and isinstance(error, StoreUnavailable)):
                    _log.error("background_work_failed", error, work=self._tick.__qualname__)
                failing = True
            # Bounding by the present keeps it ticking if the wall clock is set back.
            while (now := self._clock.now()) < (
                due := min([min(began, now) + self._interval, *self._alarms[:1]])
            ):
                began = min(began, now)
                changed.clear()
                alarm = self._clock.call_at(due, changed.set)
                try:
                    await changed.wait()
                finally:
                    alarm.cancel()
