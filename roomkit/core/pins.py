"""A live session, such as a call, ties its lane and the room's AI lanes to one process."""

from collections import Counter
from functools import partial

from roomkit.core import bindings
from roomkit.core.draft import Draft
from roomkit.core.ledger import Ledger, RoomRef
from roomkit.errors import Conflict, RoomNotFound, Unavailable
from roomkit.models import DeliveryMode
from roomkit.models.base import evolve


class Pins:
    """A pin counts only while its process is alive, so one that a crash leaves is harmless."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._sessions: dict[str, Counter[str]] = {}

    async def pin(self, ref: RoomRef, channel_id: str) -> None:
        self._sessions.setdefault(ref.id, Counter())[channel_id] += 1
        try:
            await self._ledger.transact(ref, partial(self._claim, channel_id))
        except BaseException:
            self._ledger.tasks.spawn(self.unpin(ref, channel_id))
            raise

    async def unpin(self, ref: RoomRef, channel_id: str) -> None:
        sessions = self._sessions.pop(ref.id, Counter()) - Counter([channel_id])
        if sessions:
            self._sessions[ref.id] = sessions
        while True:
            try:
                return await self._ledger.transact(ref, self._release)
            except RoomNotFound:
                return None
            except Unavailable:  # a live process's pin keeps others out, so it must be lifted
                await self._ledger.clock.sleep_until(self._ledger.clock.now() + 0.5)

    async def _claim(self, channel_id: str, draft: Draft) -> None:
        lease, own = self._ledger.lease, bindings.find(draft.state, channel_id)
        others = {b.pinned_to for b in draft.state.bindings.values()} - {None, lease.worker}
        alive = await lease.find_peers() if others else set()
        if own.pinned_to in alive:
            raise Conflict(f"{channel_id!r} has a live session in this room, in another process")
        if own.pinned_to not in (None, lease.worker):
            draft.cancel(channel_id)  # it was owed to a session that died
        for binding in draft.state.bindings.values():
            entry = draft.registry.get(binding.channel_id)
            wanted = binding is own or (entry is not None and entry.thinks)
            if wanted and binding.pinned_to != lease.worker and binding.pinned_to not in alive:
                draft.put_binding(evolve(binding, pinned_to=lease.worker))

    def _release(self, draft: Draft) -> None:
        live = self._sessions.get(draft.room_id, ())
        for binding in draft.state.bindings.values():
            in_session = binding.capabilities.delivery_mode is DeliveryMode.SESSION
            needed = binding.channel_id in live if in_session else bool(live)
            if binding.pinned_to == self._ledger.lease.worker and not needed:
                draft.put_binding(evolve(binding, pinned_to=None))
                if in_session:
                    draft.cancel(binding.channel_id)
