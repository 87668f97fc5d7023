"""One-time tokens that tie a stream to its call, kept in the store for every process to see."""

import re
import secrets
from dataclasses import asdict, dataclass, field
from typing import Any

from roomkit.core.channel import ChannelHost
from roomkit.core.stamping import digest
from roomkit.errors import InvalidSignature

_PREFIX = "stream,"
#: When it expires, then the secret. Plivo passes on letters and digits only.
_TOKEN = re.compile(r"[0-9]{12}[0-9a-f]{48}")


@dataclass(frozen=True)
class Ticket:
    """All that is believed about a stream. It has no `call_id` if it was issued before its call."""

    sender_id: str = field(repr=False)
    root_url: str
    call_id: str = ""
    room_id: str = ""
    metadata: dict[str, Any] = field(default_factory=dict)


async def issue(host: ChannelHost, ticket: Ticket, seconds: float) -> str:
    """Also deletes those that have expired, which sort first."""
    notes, now = host.notes(), host.clock.now()
    token = f"{int(now + seconds) + 1:012d}{secrets.token_hex(24)}"
    oldest = await notes.items(_PREFIX, limit=20)
    expired = {key: None for key, _ in oldest if key < f"{_PREFIX}{int(now):012d}"}
    await notes.put({**expired, _key(token): asdict(ticket)})
    return token


async def redeem(host: ChannelHost, token: str) -> Ticket:
    """Of all who show one token, in any process, only one gets the ticket."""
    if _TOKEN.fullmatch(token) and host.clock.now() < int(token[:12]):
        notes, key = host.notes(), _key(token)
        if (found := await notes.get(key)) and await notes.swap(key, found, None):
            return Ticket(**found)
    raise InvalidSignature("the stream's token is missing, wrong, used or expired")


async def revoke(host: ChannelHost, token: str) -> None:
    await host.notes().put({_key(token): None})


def _key(token: str) -> str:
    return f"{_PREFIX}{token[:12]},{digest(token)}"
