"""Records as an agent gets them: what it can act on, in a size that fits a context window."""

from collections.abc import Iterable, Sequence
from typing import Any, Self, TypeVar

from pydantic import BaseModel, Field
from pydantic_core import to_json

from roomkit.core.transcoding import plain_text
from roomkit.models import (
    ChannelBinding,
    ChannelInfo,
    Identity,
    Participant,
    ReactionContent,
    Room,
    RoomEvent,
    SystemContent,
    Task,
)

#: In characters: a list stops short of the first, and one text or map is cut at the second.
PAGE_SIZE = 24_000
TEXT_SIZE = 2_000


class View(BaseModel):
    def text_form(self) -> str:
        return self.model_dump_json(exclude_none=True)

    @classmethod
    def copied(cls, record: BaseModel, **fields: Any) -> Self:
        shared = {name: value for name, value in record if name in cls.model_fields}
        return cls(**{**shared, **fields})


_V = TypeVar("_V", bound=View)


def fitting(views: Iterable[_V]) -> list[_V]:
    """As many from the start as fit a page, and at least one."""
    kept: list[_V] = []
    size = 0
    for view in views:
        size += len(view.text_form())
        if kept and size > PAGE_SIZE:
            break
        kept.append(view)
    return kept


def brief(data: dict[str, Any], size: int = TEXT_SIZE) -> dict[str, Any] | None:
    """The entries that fit, and under `_omitted` how many do not."""
    kept = {}
    for name, value in data.items():
        cost = len(to_json({name: value}))
        if cost <= size:
            kept[name], size = value, size - cost
    omitted = len(data) - len(kept)
    return (kept | {"_omitted": omitted} if omitted else kept) or None


def _cut(text: str | None) -> str | None:
    return text and (text if len(text) <= TEXT_SIZE else f"{text[:TEXT_SIZE]}…")


class RoomView(View):
    room_id: str
    status: str
    latest_index: int = Field(description="-1 while the timeline is empty")
    updated_at: str
    metadata: dict[str, Any] | None = None

    @classmethod
    def of(cls, room: Room, size: int = PAGE_SIZE // 2) -> Self:
        at = room.updated_at.isoformat(timespec="seconds")
        return cls.copied(room, room_id=room.id, updated_at=at, metadata=brief(room.metadata, size))


class EventView(View):
    index: int
    event_id: str
    type: str
    channel_id: str
    participant_id: str | None = None
    at: str
    text: str
    full_length: int | None = Field(None, description="Set when `text` was cut")
    content_type: str | None = Field(None, description="Set unless it is plain text")
    url: str | None = None
    data: dict[str, Any] | None = None
    target_event_id: str | None = None
    visibility: str
    status: str = Field(description="A blocked event reached nobody")
    blocked_reason: str | None = None
    deliveries: dict[str, str] | None = Field(None, description="Each channel's outcome")

    @classmethod
    def of(cls, event: RoomEvent, size: int = TEXT_SIZE) -> Self:
        content, url = event.content, getattr(event.content, "url", None)
        text = content.emoji if isinstance(content, ReactionContent) else plain_text(content)
        text = "[Message deleted]" if event.deleted else text
        outcomes = {
            name: f"{result.status}: {result.error.code}" if result.error else result.status.value
            for name, result in event.delivery_results.items()
        }
        return cls.copied(
            event,
            event_id=event.id,
            channel_id=event.source.channel_id,
            participant_id=event.source.participant_id,
            at=event.created_at.isoformat(timespec="seconds"),
            text=text[:size],
            full_length=len(text) if len(text) > size else None,
            content_type=None if content.type == "text" else content.type,
            url=url if url and len(url) <= TEXT_SIZE and url.startswith("http") else None,
            data=brief(content.data) if isinstance(content, SystemContent) else None,
            target_event_id=getattr(content, "target_event_id", None),
            blocked_reason=_cut(event.blocked_reason or event.blocked_by),
            deliveries=outcomes or None,
        )


class BindingView(View):
    channel_id: str
    channel_type: str
    category: str
    access: str
    muted: bool
    visibility: str = Field(description="Who sees what this channel writes")
    metadata: dict[str, Any] | None = None

    @classmethod
    def of(cls, binding: ChannelBinding) -> Self:
        return cls.copied(binding, metadata=brief(binding.metadata, TEXT_SIZE // 4))


class ChannelView(View):
    channel_id: str
    channel_type: str
    category: str
    direction: str
    provider: str | None = None
    max_length: int | None = None

    @classmethod
    def of(cls, info: ChannelInfo) -> Self:
        return cls.copied(info, channel_id=info.id, max_length=info.capabilities.max_length)


class ParticipantView(View):
    participant_id: str
    channel_id: str
    display_name: str | None = None
    external_id: str | None = None
    role: str
    status: str
    identification: str
    identity_id: str | None = None
    candidates: list[str] | None = Field(None, description="Identities that they may be")

    @classmethod
    def of(cls, person: Participant) -> Self:
        return cls.copied(person, participant_id=person.id, display_name=_cut(person.display_name))


class TaskView(View):
    task_id: str
    room_id: str
    type: str
    status: str
    title: str | None = None
    description: str | None = None
    assigned_to: str | None = None
    created_by: str | None = None
    data: dict[str, Any] | None = None
    metadata: dict[str, Any] | None = None

    @classmethod
    def of(cls, task: Task) -> Self:
        return cls.copied(
            task,
            task_id=task.id,
            title=_cut(task.title),
            description=_cut(task.description),
            data=brief(task.data),
            metadata=brief(task.metadata),
        )


class IdentityView(View):
    identity_id: str
    display_name: str | None = None
    external_id: str | None = None
    channel_addresses: dict[str, list[str]]
    metadata: dict[str, Any] | None = None

    @classmethod
    def of(cls, identity: Identity) -> Self:
        metadata = brief(identity.metadata, PAGE_SIZE // 2)
        return cls.copied(identity, identity_id=identity.id, metadata=metadata)


class Rooms(View):
    rooms: list[RoomView]
    next_cursor: str | None = None


class Tasks(View):
    tasks: list[TaskView]
    next_cursor: str | None = None


class Channels(View):
    channels: list[ChannelView]


class Bindings(View):
    channels: list[BindingView]


class Participants(View):
    participants: list[ParticipantView]
    next_cursor: str | None = None

    @classmethod
    def of(cls, people: Sequence[Participant], cursor: str | None = None) -> Self:
        people = sorted((p for p in people if p.id > (cursor or "")), key=lambda p: p.id)
        shown = fitting(map(ParticipantView.of, people))
        more = len(shown) < len(people)
        return cls(participants=shown, next_cursor=shown[-1].participant_id if more else None)


class RoomDetails(RoomView):
    channels: list[BindingView]


class Timeline(View):
    events: list[EventView]
    has_more: bool = Field(description="Newer events if you gave after_index, else older ones")
    next_after_index: int = Field(description="Pass it as after_index to get what follows")


class News(Timeline):
    room_status: str


class Detached(View):
    room_id: str
    channel_id: str


class Observed(View):
    observation_id: str
    room_id: str


class Escalation(View):
    task: TaskView
    channels: list[BindingView] | None = None
