"""Time, behind an object that tests can replace."""

import asyncio
import time
from collections.abc import Callable
from typing import Protocol


class Cancellable(Protocol):
    def cancel(self) -> None: ...


class Clock:
    """The time of room timers, backoff, rate limits, breakers and leases, in Unix seconds."""

    def now(self) -> float:
        return time.time()

    def call_at(self, moment: float, callback: Callable[[], None]) -> Cancellable:
        return asyncio.get_running_loop().call_later(moment - self.now(), callback)

    async def sleep_until(self, moment: float) -> None:
        woken = asyncio.Event()
        alarm = self.call_at(moment, woken.set)
        try:
            await woken.wait()
        finally:
            alarm.cancel()
