"""Giving a type to what a channel's or a router's code raises."""

from collections.abc import Iterator
from contextlib import contextmanager

from roomkit.errors import ChannelError, ProcessTimeout, RoomKitError
from roomkit.runtime.timeouts import Overdue


def typed(what: str, error: Exception) -> RoomKitError:
    if isinstance(error, Overdue):
        return ProcessTimeout(f"{what} took longer than process_timeout")
    return ChannelError(f"{what} raised {type(error).__name__}: {error}")


@contextmanager
def blaming(what: str) -> Iterator[None]:
    try:
        yield
    except RoomKitError:
        raise
    except Exception as error:
        raise typed(what, error) from error
