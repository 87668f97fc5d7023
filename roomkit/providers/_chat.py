"""What the adapters of chat services share."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from roomkit.channels.provider import placeholder
from roomkit.models import (
    AudioContent,
    CompositeContent,
    EventContent,
    MediaContent,
    TextContent,
    VideoContent,
)

_T = TypeVar("_T")


def readable(kind: object, read: Callable[..., _T], *data: Any) -> _T | TextContent:
    """A part in a shape that we do not know is a placeholder, and does not sink its message."""
    try:
        return read(*data)
    except (LookupError, TypeError, ValueError, AttributeError):
        return placeholder(kind)


def file_content(
    kind: str,
    url: str,
    mime_type: str | None = None,
    *,
    caption: str | None = None,
    filename: str | None = None,
    seconds: float | None = None,
) -> EventContent:
    """An inbound file. Any `kind` but `audio` and `video` is an image or a document."""
    shared: dict[str, Any] = {"url": url, "mime_type": mime_type or "application/octet-stream"}
    if kind == "video":
        return VideoContent(**shared, caption=caption or None, duration_seconds=seconds or None)
    if kind == "audio":
        return together(caption or "", [AudioContent(**shared, duration_seconds=seconds or None)])
    return MediaContent(**shared, caption=caption or None, filename=filename or None)


def together(text: str, parts: Sequence[EventContent]) -> EventContent:
    """A message's words and whatever came with them, as one content."""
    found = [TextContent(text=text), *parts] if text else list(parts)
    if len(found) > 1:
        return CompositeContent(parts=found)
    return found[0] if found else placeholder("empty")


def contact_card(name: str, numbers: Sequence[str]) -> str:
    return " ".join(filter(None, ("[Contact]", name, ", ".join(filter(None, numbers)))))
