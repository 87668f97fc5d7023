"""The people in a room. No I/O."""

from functools import lru_cache
from typing import Any

from roomkit.core import bindings
from roomkit.core.addresses import address_key
from roomkit.core.draft import Draft
from roomkit.core.lifecycle import require_open, require_unarchived
from roomkit.core.stamping import digest
from roomkit.errors import Conflict, ParticipantNotFound
from roomkit.models import (
    ChannelCategory,
    EventSource,
    EventType,
    HookTrigger,
    IdentificationStatus,
    Identity,
    Participant,
    ParticipantRole,
    ParticipantStatus,
    RoomEvent,
)
from roomkit.models.base import FrozenList, evolve, new_id, validated
from roomkit.store.records import RoomState

_AWAY = (ParticipantStatus.LEFT, ParticipantStatus.INACTIVE)
_OUT = (ParticipantStatus.LEFT, ParticipantStatus.BANNED)


def find(state: RoomState, participant_id: str) -> Participant:
    if not isinstance(participant_id, str) or participant_id not in state.participants:
        raise ParticipantNotFound(participant_id)
    return state.participants[participant_id]


def id_of_sender(state: RoomState, channel_id: str, sender_id: str) -> str:
    """The participant who writes from this address, or the id that they will get."""
    binding = state.bindings.get(channel_id)
    kind = binding.channel_type if binding else ""
    key, derived = _derive(state.room.id, channel_id, kind, sender_id)
    if derived in state.participants:
        return derived
    for known in state.participants.values():
        if channel_id in known.connected_via and (
            known.id == sender_id or known.address_key == key
        ):
            return known.id
    return derived


@lru_cache(maxsize=4096)
def _derive(room_id: str, channel_id: str, channel_type: str, sender_id: str) -> tuple[str, str]:
    key = address_key(channel_type, sender_id)
    return key, "par_" + digest(room_id, channel_id, key)[:24]


def author_of(state: RoomState, source: EventSource) -> str | None:
    """The id of the participant who writes from this source, if a person does."""
    binding = state.bindings.get(source.channel_id)
    if (
        source.participant_id
        or binding is None
        or binding.category is not ChannelCategory.TRANSPORT
    ):
        return source.participant_id
    if binding.participant_id is None and source.external_id:
        return id_of_sender(state, source.channel_id, source.external_id)
    return binding.participant_id


def attribute(state: RoomState, event: RoomEvent) -> RoomEvent:
    author = author_of(state, event.source)
    if author == event.source.participant_id:
        return event
    return evolve(event, source=evolve(event.source, participant_id=author))


def record_sender(draft: Draft, event: RoomEvent) -> None:
    """A first message makes a participant, without a join event."""
    source = event.source
    if source.participant_id is None:
        return
    known = draft.state.participants.get(source.participant_id)
    if known is None:
        draft.put_participant(
            Participant(
                id=source.participant_id,
                room_id=draft.room_id,
                channel_id=source.channel_id,
                connected_via=[source.channel_id],
                external_id=source.external_id,
                address_key=source.external_id
                and address_key(source.channel_type, source.external_id),
                joined_at=draft.at,
            )
        )
    elif known.status in _AWAY or source.channel_id not in known.connected_via:
        status = ParticipantStatus.ACTIVE if known.status in _AWAY else known.status
        via = FrozenList(dict.fromkeys((*known.connected_via, source.channel_id)))
        draft.put_participant(evolve(known, status=status, connected_via=via))


def add(draft: Draft, channel_id: str, options: dict[str, Any]) -> Participant:
    state = draft.state
    require_open(state.room)
    binding = bindings.find(state, channel_id)
    for name in ("id", "external_id"):
        if name in options:
            draft.limits.check_id(name, options[name])
    address = options.get("external_id")
    known_as = address or options.get("id")
    same = id_of_sender(state, channel_id, address) if address else None
    participant = validated(
        Participant,
        **{"id": same or new_id("par"), **options},
        room_id=draft.room_id,
        channel_id=channel_id,
        connected_via=[channel_id],
        address_key=known_as and address_key(binding.channel_type, known_as),
        joined_at=draft.at,
    )
    draft.limits.check_record("participant", participant)
    for known in (state.participants.get(participant.id), state.participants.get(same or "")):
        if known and (known.id != participant.id or known.status is not ParticipantStatus.LEFT):
            raise Conflict(f"participant {known.id!r} is already in the room, as {known.status}")
    _log(draft, EventType.PARTICIPANT_JOINED, participant)
    return draft.put_participant(participant)


def update(draft: Draft, participant_id: str, options: dict[str, Any]) -> Participant:
    """One who leaves or is banned stays listed, so that their messages keep an author."""
    old = find(draft.state, participant_id)
    require_unarchived(draft.state.room)
    if "metadata" in options:
        options = {**options, "metadata": draft.merged(old.metadata, options["metadata"])}
    new = validated(Participant, **{**old.__dict__, **options})
    draft.limits.check_record("participant", new)
    if new == old:
        return old
    if (new.status in _OUT) != (old.status in _OUT):
        kind = EventType.PARTICIPANT_LEFT if new.status in _OUT else EventType.PARTICIPANT_JOINED
        _log(draft, kind, new)
    return draft.put_participant(new)


def _log(draft: Draft, kind: EventType, participant: Participant) -> None:
    draft.log(kind, channel_id=participant.channel_id, participant_id=participant.id)


def remove(draft: Draft, participant_id: str) -> Participant:
    participant = find(draft.state, participant_id)
    if participant.status is ParticipantStatus.BANNED:  # leaving must not lift a ban
        return participant
    return update(draft, participant_id, {"status": ParticipantStatus.LEFT})


def identify(
    draft: Draft, participant_id: str, identity: Identity, by: str, *, log: bool = True
) -> Participant:
    old = find(draft.state, participant_id)
    require_unarchived(draft.state.room)
    if old.identity_id == identity.id and old.identification is IdentificationStatus.IDENTIFIED:
        return old
    new = evolve(
        old,
        identification=IdentificationStatus.IDENTIFIED,
        identity_id=identity.id,
        display_name=identity.display_name or old.display_name,
        candidates=None,
        resolved_at=draft.at,
        resolved_by=by,
    )
    if log:
        _log(draft, EventType.PARTICIPANT_IDENTIFIED, new)
    draft.notice("identity_resolved", participant_id=new.id, identity_id=identity.id)
    draft.fire(HookTrigger.ON_PARTICIPANT_IDENTIFIED, new)
    return draft.put_participant(new)


def outsiders(state: RoomState) -> list[Participant]:
    """Those whose conversation it is, as against the staff who serve them."""
    return [p for p in state.participants.values() if p.role is ParticipantRole.MEMBER]
