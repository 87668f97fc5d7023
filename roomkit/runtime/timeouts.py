"""Running users' code under a time limit."""

import asyncio
import types
from collections.abc import Awaitable, Generator
from typing import Any, TypeVar

_T = TypeVar("_T")


class Overdue(Exception):
    """The limit passed. Unlike `TimeoutError`, this never comes from the code that was run."""


async def within(seconds: float | None, awaitable: Awaitable[_T]) -> _T:
    """Await under a time limit.

    Most hooks never suspend, and arming a timer costs more than they do, so the first step runs
    without one. A cancellation that nobody asked of this task becomes an ordinary error.
    """
    try:
        steps = awaitable.__await__()
    except AttributeError:  # a plain `def` stood for an async one, and its work is done
        return awaitable  # type: ignore[return-value]
    try:
        try:
            waiting = steps.send(None)
        except StopIteration as done:
            return done.value  # type: ignore[no-any-return]
        limit = asyncio.timeout(seconds)
        try:
            async with limit:
                return await _resume(steps, waiting)
        except TimeoutError:
            if limit.expired():
                raise Overdue from None
            raise
    except asyncio.CancelledError as error:
        task = asyncio.current_task()
        if task is None or task.cancelling():
            raise
        raise RuntimeError("it awaited something that was cancelled") from error


@types.coroutine
def _resume(steps: Generator[Any, Any, _T], waiting: Any) -> Generator[Any, Any, _T]:
    while True:
        try:
            yield waiting
        except BaseException as error:
            thrown = error
        else:
            return (yield from steps)
        try:
            waiting = steps.throw(thrown)
        except StopIteration as done:
            return done.value  # type: ignore[no-any-return]
