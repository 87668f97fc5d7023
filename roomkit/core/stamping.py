"""Turning what a caller, channel or hook hands over into an event of the room's. Pure."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

from roomkit.core.limits import Limits
from roomkit.core.permissions import ALL, EPHEMERAL, LIFECYCLE, parse_visibility
from roomkit.core.scope import Chain
from roomkit.errors import InvalidInput
from roomkit.models import (
    EventSource,
    EventType,
    InjectedEvent,
    RoomEvent,
    SystemContent,
    TextContent,
)
from roomkit.models.base import evolve, new_id, utcnow
from roomkit.models.content import TARGETED
from roomkit.models.event import BLANK

_MESSAGE = EventType.MESSAGE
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
    event: RoomEvent,
    room_id: str,
    source: EventSource,
    chain: Chain,
    limits: Limits,
    *,
    event_id: str | None = None,
    idempotency_key: str | None = None,
    correlation_id: str | None = None,
) -> RoomEvent:
    """Keep what an author may choose, and overwrite the rest."""
    if not isinstance(event, RoomEvent):
        raise InvalidInput(f"a {type(event).__name__} is not a RoomEvent")
    event = evolve(
        BLANK,
        id=event_id or new_id("evt"),
        room_id=room_id,
        type=_type_of(event),
        source=source,
        content=event.content,
        visibility=parse_visibility(event.visibility),
        chain_depth=chain.depth,
        parent_event_id=chain.parent_id,
        root_event_id=chain.root_id,
        correlation_id=event.correlation_id or correlation_id,
        idempotency_key=idempotency_key,
        created_at=utcnow(),
        metadata=event.metadata,
        channel_data=event.channel_data,
    )
    limits.check_event(event)
    if event.visibility != ALL:
        for name in event.visibility.split(","):
            limits.check_id("a name in the visibility", name)
    return event


def _type_of(event: RoomEvent) -> EventType:
    kind, content = event.type, event.content
    if kind is _MESSAGE and type(content) is TextContent:
        return kind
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
