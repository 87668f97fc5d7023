"""PostgreSQL URLs as hosting providers print them. Pure, and no error quotes one."""

import re
from typing import NamedTuple
from urllib.parse import quote, unquote, urlencode

from roomkit.errors import ConfigurationError

_HOST = r"(?:\[[0-9A-Fa-f:.]+\]|[\w.%-]*)(?::\d+)?"
_PLACE = re.compile(rf"({_HOST}(?:,{_HOST})*(?:/[^?@#/]*)?)(?:\?([\w-]+=.*)?)?", re.DOTALL)
# Meant for other clients. asyncpg would send them to the server, which refuses them.
_FOREIGN = (
    "channel_binding connection_limit gssencmode keepalives keepalives_count keepalives_idle "
    "keepalives_interval pool_timeout socket_timeout sslaccept sslcompression sslsni supa "
    "tcp_user_timeout uselibpqcompat"
)
_SSL_MODES = {"true": "require", "1": "require", "no-verify": "require"}
_SSL_MODES |= {"false": "disable", "0": "disable"}


class Address(NamedTuple):
    #: What asyncpg is given.
    dsn: str
    schema: str | None
    #: Behind a transaction pooler nothing may be kept on a connection.
    pooled: bool
    connect_timeout: float
    #: Verify the server against the system's certificate authorities.
    system_roots: bool
    wants_channel_binding: bool


def parse(url: str) -> Address:
    login, place, query = _split(url.partition("://")[2])
    pairs = (pair.partition("=") for pair in query.split("&") if pair)
    options = {name: unquote(value) for name, _, value in pairs}
    try:
        timeout = float(options.pop("connect_timeout", 0))
    except ValueError:
        raise ConfigurationError("connect_timeout must be a number of seconds") from None
    if mode := options.pop("ssl", None):
        options.setdefault("sslmode", mode)
    if mode := options.get("sslmode"):
        options["sslmode"] = _SSL_MODES.get(mode.lower(), mode)
    system_roots = options.get("sslrootcert") == "system"
    dropped = [*_FOREIGN.split(), "schema", "pgbouncer"]
    dropped += ["sslrootcert", "sslmode"] if system_roots else []
    kept = {name: value for name, value in options.items() if name not in dropped}
    # A `%` that begins no escape stands for itself, and one that does is left alone.
    login = ":".join(quote(_decoded(part), safe="") for part in login.split(":", 1))
    return Address(
        f"postgresql://{login}@{place}?{urlencode(kept, quote_via=quote)}",
        options.get("schema") or None,
        options.get("pgbouncer", "").lower() in ("true", "1"),
        timeout if timeout > 0 else 5.0,
        system_roots,
        options.get("channel_binding") == "require",
    )


def _split(rest: str) -> tuple[str, str, str]:
    """Login, hosts with database, and query. A pasted password may hold a raw `@`, `/` or `?`."""
    for at in (-1, *(found.start() for found in re.finditer("@", rest))):
        if place := _PLACE.fullmatch(rest, at + 1):
            return rest[: max(at, 0)], place[1], place[2] or ""
    raise ConfigurationError(
        "the database URL is not of the form postgresql://user:password@host:port/database"
    )


def _decoded(text: str) -> str:
    try:
        return unquote(text, errors="strict")
    except UnicodeDecodeError:
        return text
