"""What identity resolvers and identity hooks are given, and what they answer."""

from collections.abc import Sequence
from typing import Literal, Self

from roomkit.models.base import NO_DATA, NO_ITEMS, Data, Items, Record, Text
from roomkit.models.enums import IdentificationStatus
from roomkit.models.event import RoomEvent
from roomkit.models.hook import InjectedEvent
from roomkit.models.room import Identity, Participant


class IdentityResult(Record):
    status: IdentificationStatus
    identity: Identity | None = None
    candidates: Items[Identity] = NO_ITEMS
    metadata: Data = NO_DATA

    @classmethod
    def among(cls, matches: Sequence[Identity]) -> Self:
        """Unknown, identified or ambiguous, for none, one or several."""
        if len(matches) == 1:
            return cls(status=IdentificationStatus.IDENTIFIED, identity=matches[0])
        status = IdentificationStatus.AMBIGUOUS if matches else IdentificationStatus.UNKNOWN
        return cls(status=status, candidates=list(matches))


class IdentityQuery(Record):
    """What an identity hook is given. `participant` is `None` for a first message."""

    event: RoomEvent
    channel_id: str
    address: str
    candidates: Items[Identity] = NO_ITEMS
    participant: Participant | None = None


class IdentityHookResult(Record):
    """An identity hook's answer. A hook that returns `None` leaves it to the next."""

    action: Literal["resolved", "pending", "challenge", "reject", "create"]
    identity: Identity | None = None
    candidates: Items[Identity] = NO_ITEMS
    injected_events: Items[InjectedEvent] = NO_ITEMS
    new_identity: Identity | None = None
    reason: Text | None = None

    @classmethod
    def resolved(cls, identity: Identity) -> Self:
        return cls(action="resolved", identity=identity)

    @classmethod
    def pending(cls, candidates: Sequence[Identity] = ()) -> Self:
        return cls(action="pending", candidates=list(candidates))

    @classmethod
    def challenge(cls, inject: InjectedEvent | Sequence[InjectedEvent] = ()) -> Self:
        """Block the sender until a later call answers `resolved` or `create`."""
        events = [inject] if isinstance(inject, InjectedEvent) else list(inject)
        return cls(action="challenge", injected_events=events)

    @classmethod
    def reject(cls, reason: str | None = None) -> Self:
        return cls(action="reject", reason=reason)

    @classmethod
    def create(cls, new_identity: Identity) -> Self:
        """Store this identity, with the sender's address added to it."""
        return cls(action="create", new_identity=new_identity)
