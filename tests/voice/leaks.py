"""What a call may leave behind."""

import asyncio
import os
from contextlib import suppress


def held():
    """The tasks and the sockets of this process."""
    links = set()
    for name in os.listdir("/dev/fd"):
        with suppress(OSError):
            links.add(os.readlink(f"/dev/fd/{name}"))
    return {*asyncio.all_tasks(), *(link for link in links if link.startswith("socket:"))}
