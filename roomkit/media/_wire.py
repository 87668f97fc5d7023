"""What RoomKit's uses of httpx share."""

import logging
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

_quiet = ContextVar("roomkit_quiet_http", default=False)
_LOGGERS = (
    "httpx",
    *(f"httpcore.{part}" for part in ("connection", "http11", "http2", "proxy", "socks")),
)


def _is_anothers(record: logging.LogRecord) -> bool:
    return not _quiet.get()


@contextmanager
def unlogged() -> Iterator[None]:
    """Drop httpx's log lines about our own requests: their URLs and headers can hold tokens."""
    for name in _LOGGERS:
        logging.getLogger(name).addFilter(_is_anothers)
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


@cache
def tls() -> ssl.SSLContext:
    """One for all clients, since loading the certificates blocks the event loop."""
    import httpx

    return httpx.create_ssl_context()
