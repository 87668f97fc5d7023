"""A room's events as a model's messages. Pure.

Whatever people wrote, their names included, goes in the user role and never in the instructions.
Labels in square brackets say what the framework knows about the text that follows.
"""

import re
from collections.abc import Iterable, Sequence

from roomkit.ai.messages import AIContentPart, AIMessage, ImagePart, TextPart
from roomkit.core.context import RoomContext
from roomkit.core.permissions import ALL, audience_and_author, includes
from roomkit.core.transcoding import bare_type, plain_text
from roomkit.models import (
    ChannelCategory,
    CompositeContent,
    EventContent,
    EventType,
    MediaContent,
    RichContent,
    RoomEvent,
    TemplateContent,
    TextContent,
)
from roomkit.models.base import evolve
from roomkit.models.event import SYSTEM

SAID = frozenset({EventType.MESSAGE, EventType.SYSTEM})
PRIVATE = "[private]"
INTERRUPTED = "[interrupted]"
REFERENCE = "[reference]"
IMAGE_TYPES = ("image/jpeg", "image/png", "image/gif", "image/webp")
_SENDABLE = ("https://", "http://", "data:", "media:")
_FORGED = re.compile(
    r"[\[［](?=\W{0,9}(?:from|private|(?:end\W+of\W+)?reference|interrupted)\b)", re.IGNORECASE
)
_NOT_IN_NAMES = re.compile(r"[^\w .'’@+-]+")


def defused(text: str) -> str:
    """The text, with nothing in it that could pass for one of our labels."""
    return _FORGED.sub("(", text) if "[" in text or "［" in text else text


class Transcript:
    """Renders events for the channel `me`, whose reply will be visible to `audience`."""

    def __init__(
        self, room: RoomContext, me: str, audience: str, events: Iterable[RoomEvent]
    ) -> None:
        self._room = room
        self._me = me
        self._listeners = [b for b in room.bindings if b.channel_id != me and includes(audience, b)]
        speakers = dict.fromkeys(
            (event.source.channel_id, event.source.participant_id)
            for event in events
            if event.type in SAID and event.source.channel_id != me
        )
        self._labels = {
            speaker: TextPart(self._label(*speaker, number))
            for number, speaker in enumerate(speakers, 1)
            if len(speakers) > 1 or speaker[0] == SYSTEM
        }
        #: Whether any speaker has a label, and whether anything was marked as private.
        self.named = bool(self._labels)
        self.private = False

    def messages(self, event: RoomEvent) -> list[AIMessage]:
        """Empty for an event in which nothing was said."""
        if event.type not in SAID:
            return []
        source = event.source
        if source.channel_id == self._me:
            return self._own(event)
        parts = _parts(event.content)
        if not parts:
            return []
        if event.visibility != ALL:
            self.private = True
            parts.insert(0, TextPart(PRIVATE))
        if label := self._labels.get((source.channel_id, source.participant_id)):
            parts.insert(0, label)
        return [AIMessage("user", parts)]

    def hides(self, visibility: str) -> bool:
        """Whether the reply will reach someone outside this visibility."""
        hidden = visibility != ALL and not all(includes(visibility, b) for b in self._listeners)
        self.private = self.private or hidden
        return hidden

    def _own(self, event: RoomEvent) -> list[AIMessage]:
        text = min(event.played.values(), key=len) if event.played else _words(event.content)
        if not text.strip():
            return []
        # Marked only where it matters, because a model imitates its own earlier turns.
        hidden = event.visibility != ALL and self.hides(audience_and_author(event))
        said = [AIMessage("assistant", [TextPart(f"{PRIVATE} {text}" if hidden else text)])]
        return [*said, AIMessage("user", [TextPart(INTERRUPTED)])] if event.played else said

    def _label(self, channel_id: str, participant_id: str | None, number: int) -> str:
        if channel_id == SYSTEM:
            return "[from the system]"
        binding = self._room.get_binding(channel_id)
        if binding and binding.category is ChannelCategory.INTELLIGENCE:
            return f"[from the AI {channel_id}]"
        person = self._room.get_participant(participant_id)
        if person is None:
            return f"[from {channel_id}]"
        name = _NOT_IN_NAMES.sub(" ", person.display_name or "").strip()[:60]
        name = name or f"person {number}"
        return f'[from "{name}" ({person.role}) on {channel_id}]'


def _parts(content: EventContent) -> list[AIContentPart]:
    parts: list[AIContentPart] = []
    if type(content) is TextContent:
        text = content.text
    elif isinstance(content, CompositeContent):
        return [part for inner in content.parts for part in _parts(inner)]
    elif isinstance(content, MediaContent):
        kind = bare_type(content.mime_type).replace("/jpg", "/jpeg")
        if kind in IMAGE_TYPES and content.url.startswith(_SENDABLE):
            parts.append(ImagePart(content.url, kind))
            text = content.caption or ""
        else:
            text = f"[Attachment: {content.filename or kind}] {content.caption or ''}".strip()
    else:
        text = _words(content)
    if text and not text.isspace():
        parts.append(TextPart(defused(text)))
    return parts


def _words(content: EventContent) -> str:
    """Markdown stays as it is: a model reads it, and rendering would be redone at every turn."""
    if isinstance(content, CompositeContent):
        return "\n".join(filter(None, map(_words, content.parts)))
    if isinstance(content, TemplateContent) and content.fallback:
        return _words(content.fallback)
    if isinstance(content, RichContent) and not content.plain_text:
        return "\n".join(filter(None, (content.text, plain_text(evolve(content, text="")))))
    return plain_text(content)


def says_something(event: RoomEvent) -> bool:
    return event.type is EventType.MESSAGE and bool(_parts(event.content))


def words_of(events: Sequence[RoomEvent]) -> str:
    return "\n".join(_words(event.content) for event in events)
