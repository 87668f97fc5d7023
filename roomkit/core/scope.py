"""What the framework knows about a call that a hook or a channel makes back into it."""

from collections import Counter
from contextvars import ContextVar, Token
from typing import NamedTuple, Self

from roomkit.models import RoomEvent


class Chain(NamedTuple):
    """Where in a chain of replies the next event stands."""

    depth: int = 0
    parent_id: str | None = None
    root_id: str | None = None

    @classmethod
    def after(cls, event: RoomEvent) -> Self:
        return cls(event.chain_depth + 1, event.id, event.root_event_id or event.id)


START = Chain()
_current: ContextVar["Scope | None"] = ContextVar("roomkit_scope", default=None)


class Scope:
    """Wraps users' code: `with Scope(chain): ...`. Calls made inside never wait for deliveries.

    A `holding` scope runs under a lock, so its calls take none: events for the rooms in `held`
    are admitted on the spot, and those for other rooms are stored as owed work. A task that
    outlives its scope is an ordinary caller again.
    """

    __slots__ = ("_open", "_sent", "_token", "anchor", "chain", "ended", "held", "holding")
    _token: Token["Scope | None"]

    def __init__(
        self, chain: Chain, *, holding: bool = False, room_id: str = "", anchor: str | None = None
    ) -> None:
        outer = current_scope() if holding else None
        self.chain = chain
        self.holding = holding
        self.held: tuple[str, ...] = (*outer.held, room_id) if outer else (room_id,)
        #: Names work that may be run again, so that the events which it sends are stored once.
        self.anchor = anchor
        #: The code in here closed its own room, or detached one of its channels.
        self.ended = False
        self._sent: Counter[str] | None = None
        self._open = False

    def __enter__(self) -> Self:
        self._open = True
        self._token = _current.set(self)
        return self

    def __exit__(self, *error: object) -> None:
        self._open = False
        _current.reset(self._token)

    def occurrence(self, what: str) -> int:
        """How many times, this one included, the same thing has been sent from here."""
        self._sent = self._sent or Counter()
        self._sent[what] += 1
        return self._sent[what]


def current_scope() -> Scope | None:
    scope = _current.get()
    return scope if scope is not None and scope._open else None


def current_chain() -> Chain:
    scope = current_scope()
    return scope.chain if scope else START
