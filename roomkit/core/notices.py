"""Framework events: notices to `kit.on(...)` listeners."""

import asyncio
import inspect
from collections.abc import Callable
from typing import Any

from roomkit.core.scope import Chain, Scope, current_chain
from roomkit.models import FrameworkEvent
from roomkit.runtime.log import Log
from roomkit.runtime.tasks import Tasks
from roomkit.runtime.timeouts import within

Listener = Callable[[FrameworkEvent], object]
_log = Log("roomkit.core.framework")
_TIMEOUT = 30.0
_EVERY = "*"


class Notices:
    """Listeners run in the background. What they raise is logged and goes no further."""

    def __init__(self, tasks: Tasks) -> None:
        self._tasks = tasks
        self._listeners: dict[str, list[Listener]] = {}
        self._early: list[tuple[Listener, FrameworkEvent, Chain]] = []

    def listen(self, name: str, listener: Listener) -> None:
        self._listeners.setdefault(name, []).append(listener)

    def unlisten(self, name: str, listener: Listener) -> None:
        if rest := [other for other in self._listeners.pop(name, ()) if other is not listener]:
            self._listeners[name] = rest

    def heard(self, name: str) -> bool:
        return name in self._listeners or _EVERY in self._listeners

    def emit(self, name: str, chain: Chain | None = None, /, **data: Any) -> None:
        if not self.heard(name):
            return
        event, chain = FrameworkEvent(type=name, data=data), chain or current_chain()
        listeners = (*self._listeners.get(name, ()), *self._listeners.get(_EVERY, ()))
        self._early.extend((listener, event, chain) for listener in listeners)
        try:
            asyncio.get_running_loop()
        except RuntimeError:  # channels may be registered before there is a loop
            return
        self.flush()

    def flush(self) -> None:
        calls, self._early = self._early, []
        for call in calls:
            self._tasks.spawn(_call(*call))


async def _call(listener: Listener, event: FrameworkEvent, chain: Chain) -> None:
    try:
        with Scope(chain):
            if inspect.isawaitable(outcome := listener(event)):
                await within(_TIMEOUT, outcome)
    except Exception as error:
        _log.error("listener_failed", error, framework_event=event.type)
