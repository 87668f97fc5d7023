"""The tools that change rooms. Each is one call to the core."""

from typing import Annotated

from pydantic import Field

from roomkit.models import Access, Observation, Task, TaskStatus
from roomkit.models.base import validated
from roomkit_mcp import views
from roomkit_mcp.agent import Agent
from roomkit_mcp.reading import bindings
from roomkit_mcp.toolbox import ChannelId, JsonObject, RoomId, Toolbox

tools = Toolbox()
_Words = Annotated[str, Field(min_length=1)]
_Visibility = Annotated[
    str,
    Field(description="all, none, transport, intelligence, or channel ids separated by commas"),
]


@tools.writes(reaches_people=True)
async def send_message(
    caller: Agent,
    room_id: RoomId,
    text: _Words,
    channel_id: ChannelId | None = None,
    visibility: _Visibility | None = None,
    idempotency_key: str | None = None,
    wait: bool = True,
) -> views.EventView:
    """Say something in a room. channel_id is the attached channel that you speak AS (or "system");
    the others receive it. Leave it out if you are pinned to a channel. Check the status: a
    blocked message reached nobody. A repeat with the same idempotency_key sends nothing new.
    With wait, this returns after the first attempt at delivery.
    """
    event = await caller.send_event(
        room_id, channel_id, text, visibility=visibility, idempotency_key=idempotency_key, wait=wait
    )
    return views.EventView.of(event)


@tools.writes()
async def create_room(
    caller: Agent, room_id: RoomId | None = None, metadata: JsonObject | None = None
) -> views.RoomDetails:
    """Create a room, then attach channels to it. Leave room_id out to have one made."""
    room = await caller.create_room(room_id, metadata=metadata)
    attached = await caller.operations("write").list_bindings(room.id)
    channels = list(map(views.BindingView.of, attached))
    return views.RoomDetails(**dict(views.RoomView.of(room)), channels=channels)


@tools.writes(destructive=True, idempotent=True)
async def update_room_metadata(
    caller: Agent, room_id: RoomId, metadata: JsonObject
) -> views.RoomView:
    """Set keys of a room's metadata. Others are kept, and a null value removes its key."""
    return views.RoomView.of(await caller.update_room(room_id, metadata=metadata))


@tools.writes(destructive=True, idempotent=True)
async def close_room(caller: Agent, room_id: RoomId) -> views.RoomView:
    """Close a room for good. It can still be read, and what it owes is still delivered."""
    return views.RoomView.of(await caller.operations("write").close_room(room_id))


@tools.writes(idempotent=True, reaches_people=True)
async def attach_channel(
    caller: Agent,
    room_id: RoomId,
    channel_id: ChannelId,
    access: Access | None = None,
    visibility: _Visibility | None = None,
    muted: bool | None = None,
    metadata: JsonObject | None = None,
) -> views.BindingView:
    """Add a channel from list_channels to a room. For SMS, e-mail and the like, give the person's
    address as metadata: {"recipient_id": "+15550100001"}.
    """
    binding = await caller.operations("write").attach_channel(
        room_id, channel_id, access=access, visibility=visibility, muted=muted, metadata=metadata
    )
    return views.BindingView.of(binding)


@tools.writes(destructive=True, idempotent=True)
async def detach_channel(caller: Agent, room_id: RoomId, channel_id: ChannelId) -> views.Detached:
    """Take a channel out of a room. Messages not yet delivered to it are cancelled."""
    await caller.operations("write").detach_channel(room_id, channel_id)
    return views.Detached(room_id=room_id, channel_id=channel_id)


@tools.writes(idempotent=True)
async def mute_channel(caller: Agent, room_id: RoomId, channel_id: ChannelId) -> views.BindingView:
    """Block what a channel says in a room. It goes on reading."""
    return views.BindingView.of(await caller.operations("write").mute(room_id, channel_id))


@tools.writes(idempotent=True)
async def unmute_channel(
    caller: Agent, room_id: RoomId, channel_id: ChannelId
) -> views.BindingView:
    """Let a muted channel speak again. What it said meanwhile stays blocked."""
    return views.BindingView.of(await caller.operations("write").unmute(room_id, channel_id))


@tools.writes(idempotent=True)
async def set_channel_visibility(
    caller: Agent, room_id: RoomId, channel_id: ChannelId, visibility: _Visibility
) -> views.BindingView:
    """Choose who sees what a channel writes from now on."""
    binding = await caller.operations("write").set_visibility(room_id, channel_id, visibility)
    return views.BindingView.of(binding)


@tools.writes()
async def create_task(
    caller: Agent,
    room_id: RoomId,
    title: _Words,
    description: str | None = None,
    type: _Words = "task",
    assigned_to: str | None = None,
    data: JsonObject | None = None,
) -> views.TaskView:
    """Record work for someone to do. People in the room are not told."""
    task = validated(
        Task,
        title=title,
        description=description,
        type=type,
        assigned_to=assigned_to,
        data=data or {},
    )
    return views.TaskView.of(await caller.create_task(room_id, task))


@tools.writes(idempotent=True)
async def update_task(
    caller: Agent,
    task_id: _Words,
    status: TaskStatus | None = None,
    assigned_to: str | None = None,
    metadata: JsonObject | None = None,
) -> views.TaskView:
    """Change a task's status, assignee or metadata."""
    task = await caller.update_task(
        task_id, status=status, assigned_to=assigned_to, metadata=metadata
    )
    return views.TaskView.of(task)


@tools.writes()
async def add_observation(
    caller: Agent, room_id: RoomId, type: _Words, data: JsonObject | None = None
) -> views.Observed:
    """Record something that you noticed, such as the type "sentiment". Nobody is told."""
    stored = await caller.add_observation(
        room_id, validated(Observation, type=type, data=data or {})
    )
    return views.Observed(observation_id=stored.id, room_id=room_id)


@tools.writes(destructive=True, idempotent=True)
async def resolve_identity(
    caller: Agent, room_id: RoomId, participant_id: _Words, identity_id: _Words
) -> views.ParticipantView:
    """Say who a participant is, such as one of the candidates in list_participants. This also
    lets in one who was challenged or rejected.
    """
    operations = caller.operations("write")
    person = await operations.resolve_participant(room_id, participant_id, identity_id)
    return views.ParticipantView.of(person)


@tools.writes(reaches_people=True)
async def escalate_to_human(
    caller: Agent,
    room_id: RoomId,
    reason: _Words,
    human_channel_id: ChannelId | None = None,
    ai_channel_id: ChannelId | None = None,
    whisper: bool = False,
    assigned_to: str | None = None,
) -> views.Escalation:
    """Hand a room to a person: record a task, attach their channel, and mute the AI (every AI,
    unless ai_channel_id names one). With whisper, the AI goes on talking to that person alone.
    """
    task = await caller.escalate_to_human(
        room_id,
        reason,
        human_channel_id=human_channel_id,
        ai_channel_id=ai_channel_id,
        whisper=whisper,
        assigned_to=assigned_to,
    )
    channels = (await bindings(caller, room_id)).channels if caller.grant.allows("read") else None
    return views.Escalation(task=views.TaskView.of(task), channels=channels)
