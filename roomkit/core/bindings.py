"""Attaching channels to a room, and changing their permissions. Each function works on a draft."""

from typing import Any

from roomkit.core.addresses import address_key
from roomkit.core.draft import Draft
from roomkit.core.lifecycle import note_ending, require_open, require_unarchived
from roomkit.core.permissions import can_read, parse_visibility
from roomkit.core.registry import Registration
from roomkit.errors import AlreadyAttached, ChannelNotAttached, InvalidInput
from roomkit.models import ChannelBinding, EventType, HookTrigger
from roomkit.models.base import evolve, validated
from roomkit.runtime.faults import blaming
from roomkit.store.records import RoomState


def find(state: RoomState, channel_id: str) -> ChannelBinding:
    binding = state.bindings.get(channel_id) if isinstance(channel_id, str) else None
    if binding is None:
        raise ChannelNotAttached(channel_id)
    return binding


def new_binding(entry: Registration, room_id: str, **options: Any) -> ChannelBinding:
    channel = entry.channel
    if "visibility" in options:
        options["visibility"] = parse_visibility(options["visibility"])
    binding = validated(
        ChannelBinding,
        channel_id=channel.id,
        room_id=room_id,
        channel_type=channel.channel_type,
        category=channel.category,
        direction=channel.direction,
        capabilities=entry.capabilities,
        **options,
    )
    recipient = binding.metadata.get("recipient_id")
    if not isinstance(recipient, str):
        return binding
    return evolve(binding, address_key=address_key(binding.channel_type, recipient))


def attach(draft: Draft, channel_id: str, options: dict[str, Any]) -> ChannelBinding:
    """Attaching again changes nothing, and is refused if it asks for something else."""
    room = draft.state.room
    entry = draft.registry.find(channel_id, room.organization_id)
    require_open(room)
    binding = new_binding(
        entry, room.id, attached_at=draft.at, attached_version=draft.before.version + 1, **options
    )
    draft.limits.check_record("binding", evolve(binding, capabilities=None))
    if present := draft.state.bindings.get(channel_id):
        if differing := [n for n in options if getattr(present, n) != getattr(binding, n)]:
            raise AlreadyAttached(f"{channel_id!r} is attached, with another {differing[0]}")
        return present
    if "conversation_key" not in options and entry.channel.routes_senders:
        binding = evolve(binding, conversation_key=_recipient(entry, binding))
    if binding.conversation_key is not None:
        draft.limits.check_id("the recipient", binding.conversation_key)
    draft.put_binding(binding)
    detached = tuple(name for name in draft.state.detached if name != channel_id)
    draft.state = draft.state._replace(detached=detached)
    details = {"access": binding.access, "visibility": binding.visibility}
    _record(draft, binding, EventType.CHANNEL_ATTACHED, HookTrigger.ON_CHANNEL_ATTACHED, details)
    return binding


def detach(draft: Draft, channel_id: str) -> None:
    binding = find(draft.state, channel_id)
    require_unarchived(draft.state.room)
    take_out(draft, channel_id)
    note_ending(draft)
    _record(draft, binding, EventType.CHANNEL_DETACHED, HookTrigger.ON_CHANNEL_DETACHED, {})


def take_out(draft: Draft, channel_id: str) -> None:
    state = draft.state
    rest = {name: other for name, other in state.bindings.items() if name != channel_id}
    draft.state = state._replace(bindings=rest, detached=(*state.detached, channel_id))
    draft.cancel(channel_id)


def update(draft: Draft, channel_id: str, options: dict[str, Any]) -> ChannelBinding:
    """`metadata` is merged. It cannot name another recipient: what is owed is for this one."""
    old = find(draft.state, channel_id)
    require_unarchived(draft.state.room)
    options = dict(options)
    if "visibility" in options:
        options["visibility"] = parse_visibility(options["visibility"])
    if "metadata" in options:
        options["metadata"] = draft.merged(old.metadata, options["metadata"])
    new = validated(ChannelBinding, **{**old.__dict__, **options})
    draft.limits.check_record("binding", evolve(new, capabilities=None))
    if new == old:
        return old
    if new.metadata != old.metadata:
        entry = draft.registry.find(channel_id, draft.state.room.organization_id)
        if _recipient(entry, new) != _recipient(entry, old):
            raise InvalidInput("to change the recipient, detach the channel and attach it again")
    draft.put_binding(new)
    if can_read(old) and not can_read(new):
        draft.cancel(channel_id)
    if new.muted and not old.muted:
        _record(draft, new, EventType.CHANNEL_MUTED, HookTrigger.ON_CHANNEL_MUTED, {})
    changed = {
        n: getattr(new, n) for n in ("access", "visibility") if getattr(new, n) != getattr(old, n)
    }
    if changed:
        _record(draft, new, EventType.CHANNEL_UPDATED, None, changed)
    if old.muted and not new.muted:
        _record(draft, new, EventType.CHANNEL_UNMUTED, HookTrigger.ON_CHANNEL_UNMUTED, {})
    return new


def mark_read(draft: Draft, channel_id: str, index: int | None) -> ChannelBinding:
    """The read horizon only moves forward, and never past the timeline's end."""
    binding, latest = find(draft.state, channel_id), draft.state.room.latest_index
    if index is not None and (not isinstance(index, int) or index < 0):
        raise InvalidInput("index must be a whole number, 0 or more")
    horizon = latest if index is None else min(index, latest)
    if horizon <= (-1 if binding.last_read_index is None else binding.last_read_index):
        return binding
    return draft.put_binding(evolve(binding, last_read_index=horizon))


def _recipient(entry: Registration, binding: ChannelBinding) -> str | None:
    with blaming("recipient_key"):
        return entry.channel.recipient_key(binding.metadata)


def _record(
    draft: Draft,
    binding: ChannelBinding,
    kind: EventType,
    trigger: HookTrigger | None,
    details: dict[str, Any],
) -> None:
    if draft.state.room.event_count:  # until the first event, this is all set-up
        draft.log(kind, channel_id=binding.channel_id, **details)
    draft.notice(kind.value, channel_id=binding.channel_id)
    if trigger:
        draft.fire(trigger, binding)
