"""From a message on a channel to an event in the right room."""

import inspect
from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any, Protocol

from roomkit.core import bindings
from roomkit.core.admission import Admission
from roomkit.core.context import RoomContext
from roomkit.core.draft import Draft
from roomkit.core.hooks import HookEngine
from roomkit.core.identification import Identifier
from roomkit.core.ledger import Ledger, RoomRef
from roomkit.core.lifecycle import is_open
from roomkit.core.opening import Opener
from roomkit.core.registry import Registration
from roomkit.core.scope import Scope, current_chain, current_scope
from roomkit.core.stamping import Submission, digest, stamp
from roomkit.delivery.progress import Wait
from roomkit.errors import (
    ChannelError,
    ChannelNotAttached,
    ConversationTaken,
    EventNotFound,
    InvalidInput,
    NotAllowed,
    RoomClosed,
    RoomKitError,
    RoomNotFound,
    Unavailable,
)
from roomkit.models import ChannelDirection, HookTrigger, InboundMessage, Room, RoomEvent
from roomkit.models.base import evolve, new_id, utc
from roomkit.models.content import TARGETED
from roomkit.runtime.faults import typed
from roomkit.runtime.locks import KeyedLock
from roomkit.runtime.timeouts import within
from roomkit.store.records import EVERYONE, RoomState, Tenant

_Route = tuple[str | None, str, str]
_CACHED_ROUTES = 2000
_MOST_ROUTINGS = 8


class InboundRoomRouter(Protocol):
    """Chooses the room for a message that names none."""

    async def route(
        self, channel_id: str, channel_type: str, sender_id: str, metadata: Mapping[str, Any]
    ) -> Room | str | None:
        """A room or its id. `None`, or a closed room, leaves it to the conversation key."""


class Inbound:
    def __init__(
        self,
        ledger: Ledger,
        admission: Admission,
        opener: Opener,
        hooks: HookEngine,
        identifier: Identifier,
        router: InboundRoomRouter | None,
    ) -> None:
        self._ledger = ledger
        self._admission = admission
        self._opener = opener
        self._hooks = hooks
        self._identifier = identifier
        self._router = router
        self._routes: OrderedDict[_Route, str] = OrderedDict()
        self._locks = KeyedLock()

    async def process(
        self,
        entry: Registration,
        message: InboundMessage,
        tenant: Tenant,
        room_id: str | None,
        wait: Wait | None,
    ) -> tuple[RoomEvent, bool]:
        """Returns the event as stored, and whether the message was a duplicate."""
        key = message.idempotency_key or message.provider_message_id
        if key:
            self._ledger.limits.check_id("idempotency_key", key)
        if room_id is None:
            route = await self._route_of(entry, message, tenant)
            lock: object = route
            dedupe = key and digest(route[0], message.channel_id, message.sender_id, None, key)
            work = self._routed(entry, message, route, dedupe or None, wait)
        else:
            lock = (room_id, message.channel_id, message.sender_id, None)
            dedupe = key and digest(None, message.channel_id, message.sender_id, room_id, key)
            work = self._named(entry, message, RoomRef(room_id, tenant), dedupe or None, wait)
        scope = current_scope()
        if scope and scope.holding:
            return await work
        try:
            # One conversation's messages keep their order, and a twin finds the first one stored.
            async with self._locks(lock):
                return await work
        finally:
            work.close()

    def entry(self, message: InboundMessage, tenant: Tenant) -> Registration:
        if not isinstance(message, InboundMessage):
            raise InvalidInput(f"a {type(message).__name__} is not an InboundMessage")
        entry = self._ledger.registry.find(message.channel_id, tenant)
        channel = entry.channel
        if channel.direction == ChannelDirection.OUTBOUND:
            raise NotAllowed(f"channel {channel.id!r} is outbound only")
        if message.channel_type not in (None, channel.channel_type):
            raise InvalidInput(f"channel {channel.id!r} is of type {channel.channel_type}")
        self._ledger.limits.check_id("sender_id", message.sender_id)
        return entry

    async def find_room(self, message: InboundMessage, tenant: Tenant) -> str | None:
        """The open room of this message's conversation. Creates none."""
        route = await self._route_of(self.entry(message, tenant), message, tenant)
        return await self._ledger.store.find_room(*route)

    async def _route_of(
        self, entry: Registration, message: InboundMessage, tenant: Tenant
    ) -> _Route:
        organization_id = entry.organization_id if tenant is EVERYONE else tenant
        key = await self._ask("conversation_key", entry.channel.conversation_key, message)
        return (
            organization_id,
            message.channel_id,
            self._ledger.limits.check_id("the conversation key", key),
        )

    async def _named(
        self,
        entry: Registration,
        message: InboundMessage,
        ref: RoomRef,
        dedupe: str | None,
        wait: Wait | None,
    ) -> tuple[RoomEvent, bool]:
        state = await self._ledger.recent(ref)
        if dedupe and (original := await self._ledger.store.find_event(dedupe)):
            await self._ledger.load(ref)  # only the store can say whose room it is
            return original, True
        self._ledger.registry.find(message.channel_id, state.room.organization_id)
        event = await self._to_event(entry, message, state)
        return await self._submit(entry, message, ref, Submission(event, dedupe), wait)

    async def _routed(
        self,
        entry: Registration,
        message: InboundMessage,
        route: _Route,
        dedupe: str | None,
        wait: Wait | None,
    ) -> tuple[RoomEvent, bool]:
        ledger, organization_id = self._ledger, route[0]
        if dedupe and (original := await ledger.store.find_event(dedupe)):
            return original, True
        chosen = await self._choose(entry, message, route)
        for _ in range(_MOST_ROUTINGS):
            room_id = chosen or self._routes.get(route) or await ledger.store.find_room(*route)
            try:
                room_id = room_id or await self._continued(entry, message, route)
                if room_id is None:
                    return await self._open(entry, message, route, dedupe, wait)
                ref = RoomRef(room_id, organization_id)
                event = await self._to_event(entry, message, await ledger.recent(ref))
                submission = Submission(event, dedupe, None if chosen else route[2])
                outcome = await self._submit(entry, message, ref, submission, wait)
            except ConversationTaken:  # another process opened it first
                continue
            except (RoomClosed, RoomNotFound, ChannelNotAttached):
                if room_id is None:
                    raise
                chosen = None
                self._routes.pop(route, None)
                continue
            if not chosen:
                self._routes[route] = room_id
                self._routes.move_to_end(route)
                if len(self._routes) > _CACHED_ROUTES:
                    self._routes.popitem(last=False)
            return outcome
        raise Unavailable("the conversation's room keeps changing")

    async def _open(
        self,
        entry: Registration,
        message: InboundMessage,
        route: _Route,
        dedupe: str | None,
        wait: Wait | None,
    ) -> tuple[RoomEvent, bool]:
        if isinstance(message.content, TARGETED):
            raise EventNotFound(message.content.target_event_id)
        at = utc(self._ledger.clock.now())
        room = Room(id=new_id("room"), organization_id=route[0], created_at=at, updated_at=at)
        address = await self._ask("reply_address", entry.channel.reply_address, message)
        binding = bindings.new_binding(
            entry, room.id, attached_at=at, conversation_key=route[2], metadata=address
        )
        state = RoomState(room, 0, {binding.channel_id: binding})
        event = await self._to_event(entry, message, state)  # a bad message leaves no room behind
        state = await self._opener.create(state)
        if message.session is None:  # for a live one, its channel says when it has started
            self._hooks.fire(HookTrigger.ON_SESSION_STARTED, binding, state, current_chain())
        return await self._submit(entry, message, RoomRef(room.id), Submission(event, dedupe), wait)

    async def _submit(
        self,
        entry: Registration,
        message: InboundMessage,
        ref: RoomRef,
        submission: Submission,
        wait: Wait | None,
    ) -> tuple[RoomEvent, bool]:
        if self._identifier.covers(entry.channel.channel_type, entry.channel.routes_senders):
            await self._identifier.identify(ref, message, submission)
        return await self._admission.submit(ref, submission, wait)

    async def _continued(
        self, entry: Registration, message: InboundMessage, route: _Route
    ) -> str | None:
        """The room that a known person has open on another channel, with this one attached."""
        room_id = await self._identifier.open_room_of(route[0], entry.channel.channel_type, message)
        joined = room_id and await self._join(RoomRef(room_id, route[0]), entry, message, route[2])
        return await self._ledger.store.find_room(*route) if joined else None

    async def _choose(
        self, entry: Registration, message: InboundMessage, route: _Route
    ) -> str | None:
        """The room that the user's router picks, if it can take the message."""
        if self._router is None:
            return None
        asked = (
            message.channel_id,
            entry.channel.channel_type,
            message.sender_id,
            message.metadata,
        )
        room = await self._ask("the router", self._router.route, *asked)
        if room is None:
            return None
        if not isinstance(room, Room | str):
            raise ChannelError(f"the router returned {type(room).__name__}, not a room")
        ref = RoomRef(room if isinstance(room, str) else room.id, route[0])
        return ref.id if await self._join(ref, entry, message, route[2]) else None

    async def _join(
        self, ref: RoomRef, entry: Registration, message: InboundMessage, key: str
    ) -> bool:
        """Attach the message's channel to an open room, unless somebody took it out of there."""
        address = await self._ask("reply_address", entry.channel.reply_address, message)

        def build(draft: Draft, claim: str | None = key) -> bool:
            state = draft.state
            if not is_open(state.room) or message.channel_id in state.detached:
                return False
            if message.channel_id not in state.bindings:
                options = {"metadata": address, "conversation_key": claim}
                bindings.attach(draft, message.channel_id, options)
            return True

        try:
            return await self._ledger.transact(ref, build)
        except ConversationTaken:
            return await self._ledger.transact(ref, lambda draft: build(draft, None))

    async def _to_event(
        self, entry: Registration, message: InboundMessage, state: RoomState
    ) -> RoomEvent:
        channel, ledger = entry.channel, self._ledger
        context = RoomContext(state, ledger.store, channel.id)
        event = await self._ask("handle_inbound", channel.handle_inbound, message, context)
        if not isinstance(event, RoomEvent):
            raise ChannelError(f"handle_inbound returned {type(event).__name__}, not a RoomEvent")
        source = evolve(
            event.source,
            channel_id=channel.id,
            channel_type=channel.channel_type,
            direction=ChannelDirection.INBOUND,
            external_id=event.source.external_id or message.sender_id,
            provider=event.source.provider or channel.provider_name,
            raw_payload=event.source.raw_payload or message.raw_payload,
            provider_message_id=event.source.provider_message_id or message.provider_message_id,
        )
        key = message.idempotency_key or message.provider_message_id
        return stamp(
            event, state.room.id, source, current_chain(), ledger.limits, idempotency_key=key
        )

    async def _ask(self, what: str, call: Callable[..., Any], *args: object) -> Any:
        """Run a channel's or router's code, and give its faults a type."""
        try:
            answer = call(*args)
            if not inspect.isawaitable(answer):
                return answer
            with Scope(current_chain(), holding=True):
                return await within(self._admission.timeout, answer)
        except RoomKitError:
            raise
        except Exception as error:
            raise typed(what, error) from error
