"""Fitting content to what a channel can carry. Pure."""

from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from itertools import count, repeat

from roomkit.core import markup
from roomkit.core import text as texts
from roomkit.models import (
    AudioContent,
    Button,
    ChannelCapabilities,
    ChannelMediaType,
    CompositeContent,
    DeleteContent,
    EditContent,
    EventContent,
    LocationContent,
    MediaContent,
    QuickReply,
    ReactionContent,
    RichContent,
    SystemContent,
    TemplateContent,
    TextContent,
    VideoContent,
)
from roomkit.models.base import FrozenList, evolve

_Attachment = MediaContent | AudioContent | VideoContent
#: What to leave free in a message for a link to a kept file.
_LINK_ROOM = 500
#: Markdown takes 3 to 20 microseconds a character, and fitting it renders it a few times.
_QUICK_LENGTH = 1000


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
        if is_native(content, can) or (can.links_media and isinstance(content, _Attachment)):
            return content
        if isinstance(content, TemplateContent) and content.fallback:
            return self.transcode(content.fallback, can)
        text = plain_text(content)
        if can.numbered_choices and isinstance(content, RichContent) and choices(content):
            text = numbered(content, limit=None if can.split_long_text else can.max_length)
        return TextContent(text=text) if text else None


def is_slow(content: EventContent) -> bool:
    """Whether to render it in a thread, so that other rooms do not wait."""
    return _length(content) > _QUICK_LENGTH


def _length(content: EventContent | None) -> int:
    if isinstance(content, TextContent | RichContent):
        return len(content.text)
    if isinstance(content, CompositeContent):
        return sum(map(_length, content.parts))
    if isinstance(content, EditContent):
        return _length(content.new_content)
    return _length(content.fallback) if isinstance(content, TemplateContent) else 0


def as_markdown(content: EventContent) -> EventContent:
    """An AI's reply, with text that has Markdown in it made rich."""
    if isinstance(content, TextContent) and markup.has_markup(content.text):
        # "***" alone, or a comment, would leave nothing to send.
        return RichContent(text=content.text) if markup.render(content.text, "plain") else content
    if isinstance(content, CompositeContent):
        return evolve(content, parts=FrozenList(map(as_markdown, content.parts)))
    if isinstance(content, EditContent):
        return evolve(content, new_content=as_markdown(content.new_content))
    return content


def fit(content: EventContent, can: ChannelCapabilities) -> list[EventContent]:
    """The message, or the several messages, that keep `content` within the channel's lengths."""
    limit, unit = can.max_length, can.length_unit
    if isinstance(content, CompositeContent):
        parts = [piece for part in content.parts for piece in fit(part, can)]
        linked = limit is not None and any(_goes_as_link(part, can) for part in parts)
        if can.split_composites or linked or len(parts) > len(content.parts):
            return parts
        return [content if limit is None else evolve(content, parts=FrozenList(parts))]
    if limit is None:
        return [content]
    if isinstance(content, TextContent):
        if can.split_long_text:
            return [evolve(content, text=part) for part in texts.split(content.text, limit, unit)]
        text = texts.truncate(content.text, limit, unit)
        return [content if text is content.text else evolve(content, text=text)]
    if isinstance(content, RichContent):
        return _fit_rich(content, can, limit)
    if isinstance(content, MediaContent | VideoContent) and content.caption:
        return _fit_caption(content, content.caption, can, limit)
    if isinstance(content, AudioContent) and content.transcript and _goes_as_link(content, can):
        if texts.measure(content.transcript, unit) > limit - _LINK_ROOM:
            words = fit(TextContent(text=content.transcript), can)
            return [evolve(content, transcript=None), *words]
    if isinstance(content, EditContent):  # it replaces one message, and what is left over follows
        first, *rest = fit(content.new_content, can)
        return [evolve(content, new_content=first), *rest]
    return [content]


def _goes_as_link(content: EventContent, can: ChannelCapabilities) -> bool:
    return can.links_media and isinstance(content, _Attachment) and not is_native(content, can)


def _fit_caption(
    file: MediaContent | VideoContent, caption: str, can: ChannelCapabilities, limit: int
) -> list[EventContent]:
    room = limit if can.max_caption_length is None else min(limit, can.max_caption_length)
    if _goes_as_link(file, can):
        room = limit - _LINK_ROOM
    if texts.measure(caption, can.length_unit) <= room:
        return [file]
    if can.split_long_text or room < limit:
        return [evolve(file, caption=None), *fit(TextContent(text=caption), can)]
    return [evolve(file, caption=texts.truncate(caption, limit, can.length_unit))]


def _fit_rich(content: RichContent, can: ChannelCapabilities, limit: int) -> list[EventContent]:
    """The Markdown is cut, and not what it is rendered to, so each part's markup is whole."""
    unit = can.length_unit
    if can.markup == "plain" and content.plain_text:
        if texts.measure(content.plain_text, unit) <= limit:
            return [content]

    def size(text: str) -> int:
        # Telegram counts what is shown, and not the tags.
        dialect = "plain" if can.markup == "telegram_html" else can.markup
        return texts.measure(markup.render(text, dialect) if dialect else text, unit)

    if size(content.text) <= limit and not (can.markup == "plain" and content.plain_text):
        return [content]
    room = limit
    while True:
        parts = [texts.truncate(content.text, room, unit)]
        if can.split_long_text:
            parts = list(filter(size, texts.split_markdown(content.text, room, unit))) or [""]
        if room == 1 or (largest := max(map(size, parts))) <= limit:
            break
        room = max(1, room * limit * 19 // (largest * 20))
    last = evolve(content, text=parts[-1], plain_text=None)
    return [*(RichContent(text=part) for part in parts[:-1]), last]


def choices(content: EventContent) -> list[Button | QuickReply]:
    """What can be answered by number, in order. Of a composite's menus, only the last counts."""
    if isinstance(content, CompositeContent):
        return next(filter(None, map(choices, reversed(content.parts))), [])
    if isinstance(content, TemplateContent) and content.fallback:
        return choices(content.fallback)
    if not isinstance(content, RichContent):
        return []
    buttons = [*(b for card in content.cards for b in card.buttons), *content.buttons]
    return [*(button for button in buttons if not button.url), *content.quick_replies]


def plain_text(content: EventContent) -> str:
    """Content as a person would read it on a channel that has only text."""
    match content:
        case TextContent():
            return content.text
        case RichContent():
            return content.plain_text or _rich_text(content, repeat("-"))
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


def numeric_labels(content: EventContent) -> dict[int, Button | QuickReply]:
    """A menu with such labels is not numbered: after "2. 3" and "3. 4", what would 3 mean?"""
    labels = ((choice.text.strip(), choice) for choice in choices(content))
    return {int(text): choice for text, choice in labels if text.isdecimal() and len(text) <= 2}


def numbered(content: RichContent, first: int = 1, *, limit: int | None = None) -> str:
    """As text, with a number before each choice. Past `limit`, the words are what is cut."""
    words, bare = markup.to_wire(content, "plain"), evolve(content, text="", plain_text=None)
    bullets = (f"{number}." for number in count(first))
    menu = _rich_text(bare, repeat("-") if numeric_labels(content) else bullets)
    if limit is not None and (room := limit - texts.measure(menu, "utf16") - 1) > 0:
        words = texts.truncate(words, room, "utf16")
    return "\n".join(filter(None, (words, menu)))


def _rich_text(content: RichContent, bullets: Iterator[str]) -> str:
    def listed(buttons: Iterable[Button]) -> list[str]:
        return [f"{b.text}: {b.url}" if b.url else f"{next(bullets)} {b.text}" for b in buttons]

    lines = [markup.to_wire(content, "plain")]
    for card in content.cards:
        lines += [" - ".join(filter(None, (card.title, card.subtitle))), *listed(card.buttons)]
    lines += listed(content.buttons)
    lines += [f"{next(bullets)} {reply.text}" for reply in content.quick_replies]
    return "\n".join(filter(None, lines))


def is_native(content: EventContent, can: ChannelCapabilities) -> bool:
    """Whether the channel carries it as it is. Not for text, composites and edits."""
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


def bare_type(mime_type: str) -> str:
    """In lower case, and without parameters such as the charset."""
    return mime_type.partition(";")[0].strip().lower()


def _takes(media: MediaContent, can: ChannelCapabilities) -> bool:
    mime_type = bare_type(media.mime_type)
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
