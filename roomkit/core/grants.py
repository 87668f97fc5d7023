"""What a pinned key may do to other channels, and whom a token may be for. Pure."""

from collections.abc import Iterable

from roomkit.core import bindings, participants
from roomkit.core.permissions import ALL, write_refusal
from roomkit.errors import InvalidInput, NotAllowed
from roomkit.models import (
    ChannelBinding,
    ChannelCategory,
    ChannelInfo,
    Participant,
    ParticipantStatus,
)
from roomkit.models.base import clean_text
from roomkit.store.records import RoomState


def check_escalation(
    state: RoomState,
    own: str,
    registered: Iterable[ChannelInfo],
    human: str | None,
    ai: str | None,
    whisper: bool,
) -> None:
    """Escalating mutes and attaches channels, which a pinned key may not do at will."""
    if write_refusal(state.bindings[own]) == "source_read_only":
        raise NotAllowed("a channel that may not write in a room may not escalate it")
    if any(c.id == human and c.category is not ChannelCategory.TRANSPORT for c in registered):
        raise NotAllowed("human_channel_id: a pinned key can bring in only a person's channel")
    agents = [b for b in state.bindings.values() if b.category is ChannelCategory.INTELLIGENCE]
    if ai is not None:
        if (named := bindings.find(state, ai)) not in agents and ai != own:
            raise NotAllowed("ai_channel_id: a pinned key can silence only an AI, or itself")
        agents = [named]
    if whisper and any(agent.visibility not in (ALL, human) for agent in agents):
        raise NotAllowed("a pinned key cannot redirect a channel that is whispering")


def token_holder(
    state: RoomState, binding: ChannelBinding, asked: str | None
) -> Participant | None:
    """The participant with this id or address, who stays one person however they connect."""
    if binding.category is not ChannelCategory.TRANSPORT:
        raise InvalidInput("channel_id: a token is for a person, so for a transport channel")
    bound, name = binding.participant_id, clean_text(asked or binding.participant_id or "")
    if not name:
        return None
    known = state.participants.get(name) or state.participants.get(
        participants.id_of_sender(state, binding.channel_id, name)
    )
    if bound not in (None, known.id if known else name):
        raise InvalidInput("participant_id: this channel is bound to another participant")
    if known and binding.channel_id not in known.connected_via:
        raise InvalidInput("participant_id: they take part through another channel")
    if known and known.status is ParticipantStatus.BANNED:
        raise NotAllowed("participant_id: they are banned from this room")
    return known
