"""Threads. A conversation is an address and a thread together, so no header can lead one sender
into another's room. Our own ids carry their thread, signed for the address that they went to."""

import hmac
import re
from collections.abc import Iterable, Mapping
from typing import Any

from roomkit.channels.email._headers import folded
from roomkit.core.stamping import digest

_THREAD = re.compile("[0-9a-f]{16}")
_OURS = re.compile(r"<\w+\.([0-9a-f]{16})\.([0-9a-f]{16})@")


def conversation(address: str, thread: str) -> str:
    return digest(folded(address), thread)


def begun_by(message_id: str) -> str:
    return digest("mail", message_id)[:16]


def named_in(values: Mapping[str, Any]) -> str:
    """The thread of a binding's metadata or a message's data. Without one, its subject's."""
    thread = str(values.get("thread") or "")
    if _THREAD.fullmatch(thread):
        return thread
    return digest("named", thread or str(values.get("subject") or ""))[:16]


def own_id(secret: bytes, label: str, address: str, thread: str, domain: str) -> str:
    return f"<{label}.{thread}.{_seal(secret, address, thread)}@{domain}>"


def sealed_for(secret: bytes, address: str, ids: Iterable[str]) -> tuple[str, str] | None:
    """The first of these ids that we sent to this address, and its thread."""
    for message_id in ids:
        if found := _OURS.match(message_id):
            if hmac.compare_digest(found[2], _seal(secret, address, found[1])):
                return message_id, found[1]
    return None


def _seal(secret: bytes, address: str, thread: str) -> str:
    return hmac.new(secret, conversation(address, thread).encode(), "sha256").hexdigest()[:16]
