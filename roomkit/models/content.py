"""What an event says: a union of content types, told apart by `type`."""

from typing import Annotated, Literal, get_args

from pydantic import Field

from roomkit.models.base import NO_DATA, NO_ITEMS, Data, Items, Record, Text
from roomkit.models.enums import DeleteType


class TextContent(Record):
    type: Literal["text"] = "text"
    text: Text
    language: Text | None = None


class Button(Record):
    text: Text
    payload: Text | None = None
    url: Text | None = None


class QuickReply(Record):
    text: Text
    payload: Text | None = None


class Card(Record):
    title: Text
    subtitle: Text | None = None
    image_url: Text | None = None
    buttons: Items[Button] = NO_ITEMS


class RichContent(Record):
    """`text` may hold Markdown or HTML; `plain_text` is what text-only channels get."""

    type: Literal["rich"] = "rich"
    text: Text
    plain_text: Text | None = None
    buttons: Items[Button] = NO_ITEMS
    cards: Items[Card] = NO_ITEMS
    quick_replies: Items[QuickReply] = NO_ITEMS


class MediaContent(Record):
    type: Literal["media"] = "media"
    url: Text
    mime_type: Text
    filename: Text | None = None
    caption: Text | None = None
    size_bytes: int | None = Field(None, ge=0)


class LocationContent(Record):
    type: Literal["location"] = "location"
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)
    label: Text | None = None
    address: Text | None = None


class AudioContent(Record):
    type: Literal["audio"] = "audio"
    url: Text
    mime_type: Text
    duration_seconds: float | None = Field(None, ge=0)
    size_bytes: int | None = Field(None, ge=0)
    transcript: Text | None = None


class VideoContent(Record):
    type: Literal["video"] = "video"
    url: Text
    mime_type: Text
    duration_seconds: float | None = Field(None, ge=0)
    size_bytes: int | None = Field(None, ge=0)
    thumbnail_url: Text | None = None
    caption: Text | None = None


class CompositeContent(Record):
    type: Literal["composite"] = "composite"
    parts: "Items[EventContent]" = Field(min_length=1)


class SystemContent(Record):
    type: Literal["system"] = "system"
    code: Text
    message: Text = ""
    data: Data = NO_DATA


class TemplateContent(Record):
    """A provider's pre-approved template. `fallback` goes to channels without templates."""

    type: Literal["template"] = "template"
    template_id: Text
    language: Text = "en"
    parameters: Data = NO_DATA
    fallback: "EventContent | None" = None


class EditContent(Record):
    """`edit_source` is set by the framework from who sent the edit; it grants nothing."""

    type: Literal["edit"] = "edit"
    target_event_id: Text
    new_content: "EventContent"
    edit_source: Text | None = None


class DeleteContent(Record):
    """`delete_type` is set by the framework from who sent the delete; it grants nothing."""

    type: Literal["delete"] = "delete"
    target_event_id: Text
    delete_type: DeleteType = DeleteType.SENDER
    reason: Text | None = None


class ReactionContent(Record):
    type: Literal["reaction"] = "reaction"
    target_event_id: Text
    emoji: Text
    removed: bool = False


EventContent = Annotated[
    TextContent
    | RichContent
    | MediaContent
    | LocationContent
    | AudioContent
    | VideoContent
    | CompositeContent
    | SystemContent
    | TemplateContent
    | EditContent
    | DeleteContent
    | ReactionContent,
    Field(discriminator="type"),
]

CONTENT_TYPES = get_args(get_args(EventContent)[0])
#: Content that is about another event.
TARGETED = (EditContent, DeleteContent, ReactionContent)


def as_content(content: "EventContent | str") -> "EventContent":
    return TextContent(text=content) if isinstance(content, str) else content
