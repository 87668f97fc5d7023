"""Edits, deletes and reactions: who may make them, and what they do to their target."""

from collections.abc import Sequence

from roomkit.core.draft import Draft
from roomkit.core.permissions import ALL, audience_and_author, intersect, may_see
from roomkit.errors import EventNotFound, InvalidInput, NotAllowed
from roomkit.models import (
    DeleteContent,
    DeleteType,
    EditContent,
    EventStatus,
    EventType,
    ParticipantRole,
    ReactionContent,
    RoomEvent,
)
from roomkit.models.base import FrozenList, evolve, freeze
from roomkit.models.content import TARGETED
from roomkit.models.event import SYSTEM
from roomkit.store.base import ConversationStore
from roomkit.store.records import RoomState

_MODERATORS = frozenset({ParticipantRole.OWNER, ParticipantRole.AGENT})
_SAID = frozenset({EventType.MESSAGE, EventType.SYSTEM})


async def find_target(
    store: ConversationStore, event: RoomEvent, newer: Sequence[RoomEvent] = ()
) -> RoomEvent | None:
    """`newer` has events as an uncommitted draft has left them."""
    assert isinstance(event.content, TARGETED)
    wanted = event.content.target_event_id
    drafted = next((e for e in reversed(newer) if e.id == wanted), None)
    return drafted or await store.get_event(event.room_id, wanted)


def authorize(state: RoomState, event: RoomEvent, target: RoomEvent | None) -> RoomEvent:
    """The event with the authority that it really has, and its target's audience."""
    content, source = event.content, event.source
    assert isinstance(content, TARGETED)
    trusted = source.channel_id == SYSTEM
    binding = state.bindings.get(source.channel_id)
    own = target is not None and (target.source.channel_id, target.source.participant_id) == (
        source.channel_id,
        source.participant_id,
    )
    if (
        target is None
        or target.deleted
        or target.status is not EventStatus.DELIVERED
        or not (trusted or own or (binding and may_see(binding, target)))
    ):
        raise EventNotFound(content.target_event_id)
    if target.type not in _SAID:
        raise InvalidInput(f"an event of type {target.type} cannot be the target of {content.type}")
    audience = target.visibility if own else audience_and_author(target)
    if isinstance(content, ReactionContent):
        audience = intersect(event.visibility, audience, state.bindings)
    elif event.visibility not in (ALL, audience):
        raise InvalidInput(f"{content.type} takes the visibility of its target: give it none")
    elif isinstance(content, EditContent):
        if not (own or trusted):
            raise NotAllowed("only its author may edit a message")
        content = evolve(content, edit_source=SYSTEM if trusted else "sender")
    else:
        participant = state.participants.get(source.participant_id or "")
        if not (own or trusted or (participant and participant.role in _MODERATORS)):
            raise NotAllowed("only its author, an owner or an agent may delete a message")
        kind = DeleteType.SYSTEM if trusted else DeleteType.SENDER if own else DeleteType.ADMIN
        content = evolve(content, delete_type=kind)
    return evolve(event, content=content, visibility=audience, hidden_from=target.hidden_from)


async def apply(
    store: ConversationStore, draft: Draft, event: RoomEvent, target: RoomEvent
) -> None:
    """Change the target of an accepted edit or delete, in the same commit."""
    content = event.content
    if isinstance(content, EditContent):
        draft.revise(
            evolve(
                target,
                content=content.new_content,
                metadata=freeze({**target.metadata, "edited": True}),
                edit_event_ids=FrozenList([*target.edit_event_ids, event.id]),
            )
        )
    elif isinstance(content, DeleteContent):
        # Its edits repeat what it said, so they go with it.
        drafted = {e.id: e for e in draft.change.events}
        edits = [
            drafted.get(i) or await store.get_event(target.room_id, i)
            for i in target.edit_event_ids
        ]
        for gone in (target, *filter(None, edits)):
            metadata = freeze({**gone.metadata, "deleted": True})
            draft.revise(evolve(gone, deleted=True, metadata=metadata))
            for channel_id in draft.state.bindings:
                draft.cancel(channel_id, gone.id)
