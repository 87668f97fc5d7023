"""Fitting content to what a channel can carry. Pure."""

import html
import re
from fnmatch import fnmatchcase

from roomkit.core import text as texts
from roomkit.models import (
    AudioContent,
    ChannelCapabilities,
    ChannelMediaType,
    CompositeContent,
    DeleteContent,
    EditContent,
    EventContent,
    LocationContent,
    MediaContent,
    ReactionContent,
    RichContent,
    SystemContent,
    TemplateContent,
    TextContent,
    VideoContent,
)
from roomkit.models.base import FrozenList, evolve

_BREAK = re.compile(r"<br\s*/?>|</(?:p|div|li|h[1-6])>", re.IGNORECASE)
_TAG = re.compile(
    r"</?(?:a|b|i|u|p|em|strong|div|span|ul|ol|li|h[1-6]|code|pre)\b[^<>]{0,2000}>", re.IGNORECASE
)
_LINK = re.compile(r"\[([^\[\]\n]{1,500})\]\(([^()\s]{1,2000})\)")
_EMPHASIS = re.compile(r"(?<![\w*])(\*\*|__|~~|\*|`)(?=\S)([^\n]{1,500}?)(?<=\S)\1(?![\w*])")
_HEADING = re.compile(r"^#{1,6} +", re.MULTILINE)


class Transcoder:
    """The default rules. Subclass it, and pass an instance as `RoomKit(transcoder=...)`."""

    def transcode(self, content: EventContent, can: ChannelCapabilities) -> EventContent | None:
        """What to send in place of `content`, or `None` to send nothing."""
        if isinstance(content, TextContent):
            return content
        if isinstance(content, CompositeContent):
            return _joined([p for part in content.parts if (p := self.transcode(part, can))])
        if isinstance(content, EditContent) and can.supports_edit:
            new = self.transcode(content.new_content, can)
            return new and evolve(content, new_content=new)
        if _is_native(content, can):
            return content
        if isinstance(content, TemplateContent) and content.fallback:
            return self.transcode(content.fallback, can)
        text = plain_text(content)
        return TextContent(text=text) if text else None


def fit(content: EventContent, can: ChannelCapabilities) -> list[EventContent]:
    """The message, or the several messages, that keep `content` within `max_length`."""
    limit, unit = can.max_length, can.length_unit
    if limit is None:
        return [content]
    if can.split_long_text and isinstance(content, TextContent):
        return [evolve(content, text=part) for part in texts.split(content.text, limit, unit)]
    if can.split_long_text and isinstance(content, CompositeContent):
        parts = [piece for part in content.parts for piece in fit(part, can)]
        if len(parts) > len(content.parts):
            return parts
    return [_cut(content, limit, unit)]


def plain_text(content: EventContent) -> str:
    """Content as a person would read it on a channel that has only text."""
    match content:
        case TextContent():
            return content.text
        case RichContent():
            return content.plain_text or _rich_text(content)
        case MediaContent():
            return content.caption or content.filename or "[Attachment]"
        case AudioContent():
            return content.transcript or "[Voice message]"
        case VideoContent():
            return content.caption or "[Video]"
        case LocationContent():
            label = content.label or content.address
            place = f"[Location] {content.latitude}, {content.longitude}"
            return f"{place} - {label}" if label else place
        case CompositeContent():
            return "\n".join(filter(None, map(plain_text, content.parts)))
        case SystemContent():
            return content.message
        case TemplateContent():
            if content.fallback:
                return plain_text(content.fallback)
            values = ", ".join(map(str, content.parameters.values()))
            return f"[{content.template_id}] {values}".strip()
        case EditContent():
            return f"Correction: {plain_text(content.new_content)}"
        case DeleteContent():
            return "[Message deleted]"
        case ReactionContent():
            return ""


def _rich_text(content: RichContent) -> str:
    text = html.unescape(_TAG.sub("", _BREAK.sub("\n", content.text)))
    lines = [_EMPHASIS.sub(r"\2", _LINK.sub(r"\1 (\2)", _HEADING.sub("", text))).strip()]
    lines += [" - ".join(filter(None, (card.title, card.subtitle))) for card in content.cards]
    buttons = [*content.buttons, *(b for card in content.cards for b in card.buttons)]
    lines += [f"{b.text}: {b.url}" if b.url else f"- {b.text}" for b in buttons]
    lines += [f"- {reply.text}" for reply in content.quick_replies]
    return "\n".join(filter(None, lines))


def _is_native(content: EventContent, can: ChannelCapabilities) -> bool:
    kinds = can.media_types
    match content:
        case RichContent():
            return can.supports_rich_text or ChannelMediaType.RICH in kinds
        case MediaContent():
            return (can.supports_media or ChannelMediaType.MEDIA in kinds) and _takes(content, can)
        case AudioContent():
            return can.supports_audio or ChannelMediaType.AUDIO in kinds
        case VideoContent():
            return can.supports_video or ChannelMediaType.VIDEO in kinds
        case LocationContent():
            return ChannelMediaType.LOCATION in kinds
        case TemplateContent():
            return can.supports_templates or ChannelMediaType.TEMPLATE in kinds
        case DeleteContent():
            return can.supports_delete
        case ReactionContent():
            return can.supports_reactions
    return False


def _takes(media: MediaContent, can: ChannelCapabilities) -> bool:
    mime_type = media.mime_type.partition(";")[0].strip().lower()
    if can.max_media_size_bytes and (media.size_bytes or 0) > can.max_media_size_bytes:
        return False
    patterns = can.supported_media_types
    return not patterns or any(fnmatchcase(mime_type, pattern) for pattern in patterns)


def _joined(parts: list[EventContent]) -> EventContent | None:
    """One content for these parts, flat, with neighbouring texts made one."""
    merged: list[EventContent] = []
    for outer in parts:
        for part in outer.parts if isinstance(outer, CompositeContent) else [outer]:
            last = merged[-1] if merged else None
            if isinstance(part, TextContent) and isinstance(last, TextContent):
                merged[-1] = evolve(last, text=f"{last.text}\n{part.text}")
            else:
                merged.append(part)
    return CompositeContent(parts=merged) if len(merged) > 1 else next(iter(merged), None)


def _cut(content: EventContent, limit: int, unit: str) -> EventContent:
    if isinstance(content, TextContent | RichContent):
        text = texts.truncate(content.text, limit, unit)
        return content if text is content.text else evolve(content, text=text)
    if isinstance(content, MediaContent | VideoContent) and content.caption:
        return evolve(content, caption=texts.truncate(content.caption, limit, unit))
    if isinstance(content, CompositeContent):
        return evolve(content, parts=FrozenList(_cut(part, limit, unit) for part in content.parts))
    if isinstance(content, EditContent):
        return evolve(content, new_content=_cut(content.new_content, limit, unit))
    return content
