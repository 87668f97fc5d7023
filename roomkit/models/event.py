"""Events: those that a room stores, those on their way in, and those that pass by."""

from typing import Any, Literal

from pydantic import Field

from roomkit.models.base import (
    NO_DATA,
    NO_ITEMS,
    Data,
    Items,
    Moment,
    RawData,
    Record,
    Text,
    TypedData,
    new_id,
    utcnow,
)
from roomkit.models.content import EventContent, TextContent
from roomkit.models.delivery import DeliveryResult
from roomkit.models.enums import ChannelDirection, EventStatus, EventType

#: The channel id of the framework itself, and of trusted code that speaks for no channel.
SYSTEM = "system"


class EventSource(Record):
    """`external_id` is the sender's address. `raw_payload` is kept exactly as it came."""

    channel_id: Text = SYSTEM
    channel_type: Text = SYSTEM
    direction: ChannelDirection = ChannelDirection.INBOUND
    participant_id: Text | None = None
    external_id: Text | None = None
    provider: Text | None = None
    raw_payload: RawData = NO_DATA
    provider_message_id: Text | None = None


FRAMEWORK = EventSource.model_construct(direction=ChannelDirection.OUTBOUND)


class RoomEvent(Record):
    """One entry in a room's timeline.

    Only `content` is needed to make one: the framework stamps the id, room, source, index and
    chain of every event that a channel or hook hands it. `hidden_from` lists the attached
    channels that had no read access when it was stored, and so never get to see it.
    """

    id: str = Field(default_factory=lambda: new_id("evt"))
    room_id: str = ""
    index: int = Field(0, ge=0)
    type: EventType = EventType.MESSAGE
    source: EventSource = Field(default_factory=lambda: FRAMEWORK)
    content: EventContent
    status: EventStatus = EventStatus.PENDING
    blocked_by: Text | None = None
    blocked_reason: Text | None = None
    visibility: Text = "all"
    hidden_from: Items[str] = NO_ITEMS
    chain_depth: int = Field(0, ge=0)
    parent_event_id: Text | None = None
    root_event_id: str | None = None
    correlation_id: Text | None = None
    idempotency_key: Text | None = None
    edit_event_ids: Items[str] = NO_ITEMS
    deleted: bool = False
    #: By channel: the part of a spoken reply that was heard, where that was not all of it.
    played: Data = NO_DATA
    created_at: Moment = Field(default_factory=utcnow)
    metadata: Data = NO_DATA
    channel_data: TypedData = NO_DATA
    delivery_results: dict[str, DeliveryResult] = NO_DATA


#: A start for events whose values are valid already, and whose id and time will be stamped.
BLANK = RoomEvent.model_construct(
    id="", content=TextContent.model_construct(text=""), source=EventSource.model_construct()
)


class InboundMessage(Record):
    """A message from outside. `idempotency_key` defaults to `provider_message_id`."""

    channel_id: Text
    sender_id: Text
    content: EventContent
    channel_type: Text | None = None
    event_type: EventType = EventType.MESSAGE
    raw_payload: RawData = NO_DATA
    provider_message_id: Text | None = None
    timestamp: Moment | None = None
    idempotency_key: Text | None = None
    correlation_id: Text | None = None
    room_id: Text | None = None
    #: A live session, handed to the channel's `connect_session` if the message is allowed.
    session: Any = Field(default=None, exclude=True, repr=False)
    visibility: Text = "all"
    metadata: Data = NO_DATA
    channel_data: TypedData = NO_DATA


class InboundResult(Record):
    """`event` is `None` when blocked; the timeline keeps a blocked event for audit."""

    room_id: str
    event: RoomEvent | None = None
    blocked: bool = False
    reason: str | None = None
    duplicate: bool = False
    delivery_results: dict[str, DeliveryResult] = NO_DATA


class Signal(Record):
    """Something that a room's followers hear of and that is never stored.

    `stream` carries `event_id`, `offset` and `text` of a reply being written; `stream_end`
    carries `event_id` and `complete`.
    """

    type: Literal["typing", "presence", "read_receipt", "stream", "stream_end"]
    room_id: str
    channel_id: str
    participant_id: Text | None = None
    visibility: str = "all"
    data: Data = NO_DATA


class FrameworkEvent(Record):
    """A notice to `kit.on(...)` listeners. It is in no timeline."""

    type: str
    data: Data = NO_DATA
    created_at: Moment = Field(default_factory=utcnow)


class ProtocolTrace(Record):
    """One message of a signalling protocol, for debugging."""

    channel_id: str
    direction: Literal["inbound", "outbound"]
    protocol: str
    summary: Text
    raw: bytes | str | None = None
    metadata: Data = NO_DATA
    session_id: str | None = None
    room_id: str | None = None
    timestamp: Moment = Field(default_factory=utcnow)
