"""What a channel can do, how it is bound to a room, and what it hands back."""

from collections.abc import AsyncIterator
from typing import Any, Literal, Self

from pydantic import ConfigDict, Field

from roomkit.models.base import (
    NO_DATA,
    NO_ITEMS,
    Data,
    FrozenList,
    Items,
    Moment,
    Record,
    Text,
    evolve,
    utcnow,
)
from roomkit.models.content import EventContent, TextContent, as_content
from roomkit.models.delivery import RateLimit, RetryPolicy
from roomkit.models.enums import (
    Access,
    ChannelCategory,
    ChannelDirection,
    ChannelMediaType,
    DeliveryMode,
)
from roomkit.models.event import BLANK, RoomEvent
from roomkit.models.room import Observation, Task

_TEXT_ONLY = FrozenList([ChannelMediaType.TEXT])


class ChannelCapabilities(Record):
    """Content is transcoded to fit these.

    Text past `max_length`, counted in `length_unit`, is cut with an ellipsis, or sent as several
    messages if `split_long_text`. `rate_limit` holds across all rooms and processes.
    """

    media_types: Items[ChannelMediaType] = _TEXT_ONLY
    max_length: int | None = Field(None, ge=1)
    length_unit: Literal["code_points", "utf16"] = "code_points"
    split_long_text: bool = False
    #: For a caption, where that is less than `max_length`. 0 sends captions as their own messages.
    max_caption_length: int | None = Field(None, ge=0)
    #: Whether each part of a composite is a message of its own.
    split_composites: bool = False
    #: The wire's dialect. With one, the text of an AI's replies is read as Markdown.
    markup: Literal["plain", "whatsapp", "telegram_html", "teams", "html"] | None = None
    #: Whether buttons that become text are numbered, for the person to answer with a number.
    numbered_choices: bool = False
    #: Whether `deliver` is given the files that the channel cannot carry, to send links to them.
    links_media: bool = False
    supports_rich_text: bool = False
    supports_buttons: bool = False
    max_buttons: int | None = None
    supports_cards: bool = False
    supports_quick_replies: bool = False
    supports_templates: bool = False
    supports_media: bool = False
    supported_media_types: Items[str] = NO_ITEMS
    max_media_size_bytes: int | None = None
    supports_audio: bool = False
    supports_video: bool = False
    supports_threading: bool = False
    supports_typing: bool = False
    supports_read_receipts: bool = False
    supports_reactions: bool = False
    supports_edit: bool = False
    supports_delete: bool = False
    delivery_mode: DeliveryMode = DeliveryMode.QUEUED
    rate_limit: RateLimit | None = None
    custom: Data = NO_DATA


class ChannelBinding(Record):
    """A channel in one room.

    `visibility` says who sees what this channel writes. `conversation_key` is what routes a
    sender's messages here while the room is open. `rate_limit` paces this room alone.
    """

    channel_id: str
    room_id: str
    channel_type: str
    category: ChannelCategory = ChannelCategory.TRANSPORT
    direction: ChannelDirection = ChannelDirection.BIDIRECTIONAL
    access: Access = Access.READ_WRITE
    muted: bool = False
    visibility: Text = "all"
    participant_id: Text | None = None
    conversation_key: Text | None = None
    #: A digest of the recipient's address, however it was spelled.
    address_key: str | None = None
    last_read_index: int | None = None
    attached_at: Moment = Field(default_factory=utcnow)
    #: Tells this attachment from an earlier one of the same channel.
    attached_version: int = 0
    #: The process that must serve this lane, because it holds a live session in the room.
    pinned_to: str | None = None
    capabilities: ChannelCapabilities = Field(default_factory=ChannelCapabilities)
    rate_limit: RateLimit | None = None
    retry_policy: RetryPolicy | None = None
    metadata: Data = NO_DATA


class ChannelInfo(Record):
    """A registered channel, as `list_channels` describes it."""

    id: str
    channel_type: str
    category: ChannelCategory
    direction: ChannelDirection
    provider: str | None
    capabilities: ChannelCapabilities
    info: Data


class ChannelOutput(Record):
    """What `on_event` and `deliver` may return.

    `events` are replies, subject to permissions; the rest always takes effect. With
    `response_stream`, the reply's text comes from the stream, and its `channel_data` and
    `visibility` from the stream's optional attributes of those names (`visibility` is read when
    the stream opens, `channel_data`, `tasks` and `observations` when it ends).
    """

    model_config = ConfigDict(arbitrary_types_allowed=True)

    events: Items[RoomEvent] = NO_ITEMS
    response_stream: AsyncIterator[str] | None = None
    tasks: Items[Task] = NO_ITEMS
    observations: Items[Observation] = NO_ITEMS
    metadata_updates: Data = NO_DATA
    provider_message_id: Text | None = None
    #: Where `deliver` made several sends: the ids of those before the last, in order.
    earlier_message_ids: Items[Text] = NO_ITEMS
    #: How many events of `context.backlog()` this answers too. They are then not offered again.
    settles: int = Field(0, ge=0)

    @classmethod
    def reply(cls, content: EventContent | str, **event_fields: Any) -> Self:
        """One reply. Keywords such as `visibility` and `metadata` go to its event."""
        if isinstance(content, str) and not event_fields and cls is ChannelOutput:
            event = evolve(BLANK, content=TextContent(text=content))
            return evolve(_NOTHING, events=FrozenList([event]))  # type: ignore[return-value]
        return cls(events=[RoomEvent(content=as_content(content), **event_fields)])


_NOTHING = ChannelOutput.model_construct()


class SMSChannelData(Record):
    from_number: Text
    to_number: Text
    segments: int = 1
    encoding: str | None = None


class AIChannelData(Record):
    model: Text
    agent_name: Text | None = None
    tokens_used: int | None = None
    latency_ms: float | None = None
