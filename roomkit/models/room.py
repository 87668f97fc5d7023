"""A room, its people, and the side effects that it collects."""

from pydantic import Field

from roomkit.models.base import NO_DATA, NO_ITEMS, Data, Items, Moment, Record, Text, utcnow
from roomkit.models.enums import (
    IdentificationStatus,
    ParticipantRole,
    ParticipantStatus,
    RoomStatus,
    TaskStatus,
)

_CENTURY = 100 * 365 * 86_400


class RoomTimers(Record):
    """A quiet room pauses after the first span, and closes the second span after it paused."""

    inactive_after_seconds: float | None = Field(None, gt=0, le=_CENTURY)
    closed_after_seconds: float | None = Field(None, ge=0, le=_CENTURY)
    last_activity_at: Moment | None = None


class Room(Record):
    """`latest_index` is -1 while the timeline is empty."""

    id: str
    organization_id: str | None = None
    status: RoomStatus = RoomStatus.ACTIVE
    created_at: Moment = Field(default_factory=utcnow)
    updated_at: Moment = Field(default_factory=utcnow)
    paused_at: Moment | None = None
    closed_at: Moment | None = None
    timers: RoomTimers = Field(default_factory=RoomTimers)
    metadata: Data = NO_DATA
    event_count: int = 0
    latest_index: int = -1


class Participant(Record):
    """A person in a room. `external_id` is the address that they write from."""

    id: Text
    room_id: str
    channel_id: str
    display_name: Text | None = None
    role: ParticipantRole = ParticipantRole.MEMBER
    status: ParticipantStatus = ParticipantStatus.ACTIVE
    identification: IdentificationStatus = IdentificationStatus.UNKNOWN
    identity_id: str | None = None
    candidates: Items[str] | None = None
    connected_via: Items[str] = NO_ITEMS
    external_id: Text | None = None
    #: A digest of their address, however it was spelled.
    address_key: str | None = None
    resolved_at: Moment | None = None
    resolved_by: Text | None = None
    joined_at: Moment = Field(default_factory=utcnow)
    metadata: Data = NO_DATA


class Identity(Record):
    """One person across channels. `channel_addresses` is keyed by channel type."""

    id: Text = ""
    organization_id: Text | None = None
    display_name: Text | None = None
    channel_addresses: dict[Text, Items[Text]] = NO_DATA
    external_id: Text | None = None
    metadata: Data = NO_DATA


class Task(Record):
    """Work for someone to do. The framework stamps `id`, `room_id` and `created_at`."""

    id: str = ""
    room_id: str = ""
    type: Text = "task"
    status: TaskStatus = TaskStatus.PENDING
    title: Text | None = None
    description: Text | None = None
    data: Data = NO_DATA
    assigned_to: Text | None = None
    created_by: Text | None = None
    created_at: Moment = Field(default_factory=utcnow)
    metadata: Data = NO_DATA


class Observation(Record):
    """Something noticed. The framework stamps `id`, `room_id` and `created_at`."""

    id: str = ""
    room_id: str = ""
    type: Text
    data: Data = NO_DATA
    source_channel_id: Text | None = None
    created_at: Moment = Field(default_factory=utcnow)
    metadata: Data = NO_DATA
