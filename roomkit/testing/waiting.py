"""Waiting for what happens in the background."""

import asyncio
import inspect
from collections.abc import Callable
from typing import Any


async def eventually(check: Callable[[], Any], timeout: float = 20.0) -> Any:
    """Return the first true value of `check`, sync or async. The timeout only bounds a failure."""
    deadline = asyncio.get_running_loop().time() + timeout
    while True:
        value = check()
        if value := await value if inspect.isawaitable(value) else value:
            return value
        if asyncio.get_running_loop().time() > deadline:
            raise AssertionError(f"still false after {timeout} seconds: {check!r}")
        await asyncio.sleep(0.002)
