"""What RoomKit's uses of HTTP share."""

import logging
import math
import ssl
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from email.utils import mktime_tz, parsedate_tz
from functools import cache

_quiet = ContextVar("roomkit_quiet_http", default=False)
_PARTS = ("connection", "http11", "http2", "proxy", "socks")
_LOGGERS = (
    *("httpx", "httpx2", "mcp.client.streamable_http", "anthropic._base_client"),
    *(f"{core}.{part}" for core in ("httpcore", "httpcore2") for part in _PARTS),
)
_LONGEST_WAIT = 86_400.0


def _is_anothers(record: logging.LogRecord) -> bool:
    return not _quiet.get()


@contextmanager
def unlogged() -> Iterator[None]:
    """Drop HTTP clients' log lines about our own requests: URLs and headers can hold tokens."""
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


def wait_of(retry_after: str | None, per_second: int = 1) -> float | None:
    """`Retry-After`, which is a number or a date, as seconds from 0 to a day."""
    if retry_after is None:
        return None
    try:
        date = parsedate_tz(retry_after)
        wait = mktime_tz(date) - time.time() if date else float(retry_after) / per_second
    except (ValueError, OverflowError):
        return None
    return None if math.isnan(wait) else min(max(wait, 0.0), _LONGEST_WAIT)


def is_loopback(host: str | None) -> bool:
    """A proxy from the environment is no way to reach such a host."""
    return host in ("127.0.0.1", "::1", "localhost")
