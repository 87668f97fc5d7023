"""Turning what a caller, channel or hook hands over into an event of the room's. Pure."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from roomkit.core.limits import Limits
from roomkit.core.permissions import ALL, EPHEMERAL, LIFECYCLE, parse_visibility
from roomkit.core.scope import Chain
from roomkit.errors import InvalidInput
from roomkit.models import (
    EventSource,
    EventStatus,
    EventType,
    InjectedEvent,
    RoomEvent,
    SystemContent,
)
from roomkit.models.base import NO_DATA, NO_ITEMS, evolve, new_id
from roomkit.models.content import TARGETED

_TARGETING = frozenset({EventType.EDIT, EventType.DELETE, EventType.REACTION})


@dataclass(slots=True)
class Submission:
    """An event that asks to be admitted."""

    event: RoomEvent
    dedupe_key: str | None = None
    #: The conversation key that led to this room. It must still lead here at the commit.
    route: str | None = None
    #: A reply's binding visibility when its turn began.
    ceiling: str = ALL
    #: Channels that have had it as a stream.
    streamed: tuple[str, ...] = ()
    #: An identity hook's challenge, to follow the event, and its reason for a rejection.
    injected: Sequence[InjectedEvent] = ()
    reason: str | None = None


def stamp(
    event: RoomEvent, room_id: str, source: EventSource, chain: Chain, limits: Limits, **more: Any
) -> RoomEvent:
    """Keep what an author may choose, and overwrite the rest."""
    if not isinstance(event, RoomEvent):
        raise InvalidInput(f"a {type(event).__name__} is not a RoomEvent")
    fields = {
        "id": new_id("evt"),
        "room_id": room_id,
        "type": _type_of(event),
        "source": source,
        "status": EventStatus.PENDING,
        "blocked_by": None,
        "blocked_reason": None,
        "visibility": parse_visibility(event.visibility),
        "hidden_from": NO_ITEMS,
        "chain_depth": chain.depth,
        "parent_event_id": chain.parent_id,
        "root_event_id": chain.root_id,
        "idempotency_key": None,
        "edit_event_ids": NO_ITEMS,
        "deleted": False,
        "played": NO_DATA,
        "delivery_results": NO_DATA,
    }
    event = evolve(event, **{**fields, **more} if more else fields)
    limits.check_event(event)
    if event.visibility != ALL:
        for name in event.visibility.split(","):
            limits.check_id("a name in the visibility", name)
    return event


def _type_of(event: RoomEvent) -> EventType:
    kind, content = event.type, event.content
    if isinstance(content, TARGETED):
        return EventType(content.type)
    if kind is EventType.MESSAGE:
        return EventType.SYSTEM if isinstance(content, SystemContent) else kind
    kind = EventType(kind)
    if kind in _TARGETING:
        raise InvalidInput(f"an event of type {kind} needs {kind} content")
    if kind in LIFECYCLE or kind in EPHEMERAL:
        raise InvalidInput(f"events of type {kind} are made by the framework only")
    return kind


def digest(*parts: str | None) -> str:
    """A fixed-length key for these parts, which no other parts share."""
    return hashlib.blake2b(ascii(parts).encode(), digest_size=16).hexdigest()
