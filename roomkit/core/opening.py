"""Creating a room, and seeing that ON_ROOM_CREATED has run to its end before the first event."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from roomkit.core.draft import Draft
from roomkit.core.hooks import HookEngine, HookFailed
from roomkit.core.ledger import Ledger, RoomRef
from roomkit.core.notices import Notices
from roomkit.core.scope import Scope, current_chain, current_scope
from roomkit.errors import NotAllowed, RoomExists, RoomNotFound, Unavailable
from roomkit.models import HookTrigger, Room
from roomkit.models.base import evolve, new_id, utc, validated
from roomkit.runtime.locks import KeyedLock
from roomkit.runtime.log import Log
from roomkit.store.records import EVERYONE, RoomState, Tenant

_log = Log("roomkit.core.framework")
_DEEPEST = 8
_NOBODY = "nobody"  # as `setup_by`: unfinished, and free for any worker to take up


class Opener:
    def __init__(
        self,
        ledger: Ledger,
        hooks: HookEngine,
        notices: Notices,
        expect_timer: Callable[[float | None], None],
        is_passive: Callable[[], bool],
    ) -> None:
        self._ledger = ledger
        self._hooks = hooks
        self._notices = notices
        self._expect_timer = expect_timer
        self._is_passive = is_passive
        self._busy = KeyedLock()

    async def create_for(
        self, tenant: Tenant, room_id: str | None, owner: str | None, options: dict[str, Any]
    ) -> Room:
        """A room that a caller asks for."""
        limits, at = self._ledger.limits, utc(self._ledger.clock.now())
        if tenant is not EVERYONE:
            if owner not in (None, tenant):
                raise NotAllowed("a room cannot be created for another organization")
            owner = tenant
        room = validated(
            Room,
            id=new_id("room") if room_id is None else limits.check_id("room_id", room_id),
            organization_id=None if owner is None else limits.check_id("organization_id", owner),
            created_at=at,
            updated_at=at,
            **options,
        )
        limits.check_data("metadata", room.metadata)
        room = evolve(room, timers=evolve(room.timers, last_activity_at=None))
        return (await self.create(RoomState(room, 0))).room

    async def create(self, state: RoomState) -> RoomState:
        room_id = state.room.id
        scope = current_scope()
        if scope and len(scope.held) > _DEEPEST:
            raise NotAllowed(f"hooks have created {_DEEPEST} rooms, each from within the last")
        if scope and scope.holding and await self._ledger.store.load_room(room_id):
            raise RoomExists(f"room {room_id!r} already exists")  # its lock may be the caller's
        if self._hooks.find(HookTrigger.ON_ROOM_CREATED, room_id):
            state = state._replace(setup_by=self._ledger.lease.worker)
        return await self._ledger.tasks.shield(self._create(state))

    async def _create(self, state: RoomState) -> RoomState:
        room = state.room
        async with self._busy(room.id):
            with self._letting_go(RoomRef(room.id), Unavailable if state.setup_by else ()):
                state = await self._ledger.create(state)
            _log.info("room_created", room_id=room.id)
            self._notices.emit(
                "room_created", room_id=room.id, organization_id=room.organization_id
            )
            self._expect_timer(state.due_at)
            for binding in state.bindings.values():
                self._hooks.fire(HookTrigger.ON_CHANNEL_ATTACHED, binding, state, current_chain())
            return await self._set_up(state) if state.setup_by else state

    async def finish(self, ref: RoomRef) -> None:
        """Wait for whoever is setting the room up, or take over if they are gone."""
        ledger, lease = self._ledger, self._ledger.lease
        async with self._busy(ref.id):
            while (state := await ledger.load(ref)).setup_by:
                if state.setup_by in await lease.find_peers():
                    await asyncio.sleep(0.02)
                    continue
                if self._is_passive() and not self._hooks.find(HookTrigger.ON_ROOM_CREATED, ref.id):
                    raise Unavailable("the room's set-up was cut short, and waits for a server")
                with self._letting_go(ref, Unavailable):
                    taken = await self._hand_over(ref, state.setup_by, lease.worker)
                if taken:
                    await self._set_up(state)

    async def _set_up(self, state: RoomState) -> RoomState:
        ref, chain, worker = RoomRef(state.room.id), current_chain(), self._ledger.lease.worker
        anchor = f"{ref.id},{state.room.created_at}"
        origin = next(iter(state.bindings.values()), None)
        with self._letting_go(ref, BaseException):
            with Scope(chain, holding=True, room_id=ref.id, anchor=anchor):
                for hook in self._hooks.find(HookTrigger.ON_ROOM_CREATED, ref.id, origin):
                    state = await self._ledger.recent(ref)
                    try:
                        await self._hooks.observe(hook, state.room, state, chain)
                    except HookFailed:
                        if hook.fail_closed:
                            raise Unavailable(
                                f"hook {hook.name!r} failed to set up the room"
                            ) from None
            await self._hand_over(ref, worker, None)
        return await self._ledger.recent(ref)

    @contextmanager
    def _letting_go(self, ref: RoomRef, on: type[BaseException] | tuple[()]) -> Iterator[None]:
        """Others wait while this process is alive and named, even by an uncertain commit."""
        try:
            yield
        except on:
            self._ledger.tasks.spawn(self._let_go(ref))
            raise

    async def _let_go(self, ref: RoomRef) -> None:
        while True:
            try:
                async with self._busy(ref.id):
                    await self._hand_over(ref, self._ledger.lease.worker, _NOBODY)
                return
            except RoomNotFound:
                return
            except Unavailable:
                await asyncio.sleep(0.5)

    async def _hand_over(self, ref: RoomRef, giver: str, taker: str | None) -> bool:
        def build(draft: Draft) -> bool:
            if draft.state.setup_by != giver:
                return False
            draft.state = draft.state._replace(setup_by=taker)
            return True

        return await self._ledger.transact(ref, build)
