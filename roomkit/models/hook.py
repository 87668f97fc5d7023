"""What hooks are given and what they answer."""

from functools import cache
from typing import Any, Literal, Self

from pydantic import AliasChoices, Field

from roomkit.models.base import NO_DATA, NO_ITEMS, Data, Items, Record, Text
from roomkit.models.content import EventContent, as_content
from roomkit.models.event import RoomEvent
from roomkit.models.room import Observation, Task


class InjectedEvent(Record):
    """An event that a hook adds after the one it judged. With no targets it is only stored."""

    event: RoomEvent
    target_channel_ids: Items[Text] | None = None

    @classmethod
    def to(cls, channel_ids: str | list[str], content: EventContent | str) -> Self:
        targets = [channel_ids] if isinstance(channel_ids, str) else channel_ids
        return cls(event=RoomEvent(content=as_content(content)), target_channel_ids=targets)


@cache
def _plain(kind: Any) -> Any:
    return kind()


class HookResult(Record):
    """A hook's verdict. Each constructor also takes `injected_events`, `tasks`, `observations`."""

    action: Literal["allow", "block", "modify"] = "allow"
    event: RoomEvent | None = None
    reason: Text | None = None
    injected_events: Items[InjectedEvent] = Field(
        default=NO_ITEMS, validation_alias=AliasChoices("injected_events", "inject")
    )
    tasks: Items[Task] = NO_ITEMS
    observations: Items[Observation] = NO_ITEMS
    metadata: Data = NO_DATA

    @classmethod
    def allow(cls, **effects: Any) -> Self:
        return cls(**effects) if effects else _plain(cls)

    @classmethod
    def block(cls, reason: str | None = None, **effects: Any) -> Self:
        return cls(action="block", reason=reason, **effects)

    @classmethod
    def modify(cls, event: RoomEvent, **effects: Any) -> Self:
        """Take the copy's content, visibility, metadata, channel data and correlation id."""
        return cls(action="modify", event=event, **effects)


class ErrorReport(Record):
    """What an `ON_ERROR` hook is given."""

    code: Text
    message: Text
    room_id: str
    event_id: str | None = None
    channel_id: str | None = None
    hook_name: str | None = None
