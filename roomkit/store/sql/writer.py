"""Group commit: changes that arrive while a commit is in flight share the next one."""

import asyncio
from collections.abc import Sequence

from sqlalchemy import select

from roomkit.errors import ConversationTaken, RoomExists, StoreUnavailable
from roomkit.runtime.batcher import Batcher
from roomkit.store.records import DuplicateKey, Lane, RoomChange
from roomkit.store.sql.batch import Batch
from roomkit.store.sql.database import CommitInDoubt, Database, Session, cause
from roomkit.store.sql.rows import Codec, dump

_SETTLE_FOR = 3.0
_Outcomes = Sequence[Sequence[Lane] | Exception]


class Writer:
    def __init__(self, database: Database, codec: Codec) -> None:
        self._database = database
        self._codec = codec
        self.commit = Batcher(self._write)

    async def _write(self, changes: list[RoomChange]) -> _Outcomes:
        try:
            return await self._database.transact(lambda db: Batch(db, self._codec).apply(changes))
        except CommitInDoubt as doubt:
            if await self._was_committed(changes, doubt.result):
                return doubt.result  # type: ignore[no-any-return]
            raise
        except StoreUnavailable:
            raise
        except Exception as error:
            if len(changes) == 1:
                return [self._explained(error, changes[0])]
        # One bad change fails alone.
        outcomes: list[Sequence[Lane] | Exception] = []
        for half in (changes[: len(changes) // 2], changes[len(changes) // 2 :]):
            try:
                outcomes += await self._write(half)
            except StoreUnavailable as error:
                outcomes += [error] * len(half)
        return outcomes

    def _explained(self, error: Exception, change: RoomChange) -> Exception:
        violated = self._database.violated(cause(error)) or ""
        if "dedupe_key" in violated:
            return DuplicateKey("an event with this idempotency key is already stored")
        if "conversation_key" in violated:
            return ConversationTaken("this recipient has another open room on the channel")
        if "rooms" in violated:
            return RoomExists(f"room {change.room_id!r} already exists")
        return error

    async def _was_committed(self, changes: list[RoomChange], outcomes: _Outcomes) -> bool:
        """A batch is stored whole or not at all, so one new event or room answers for it."""
        applied = [
            c for c, o in zip(changes, outcomes, strict=True) if not isinstance(o, Exception)
        ]
        events, rooms = self._database.tables.events.c, self._database.tables.rooms.c
        if event := next((event for change in applied for event in change.events), None):
            room_id, witness = event.room_id, select(events.id).where(events.id == event.id)
        elif new := next(
            (change.after for change in applied if not change.before and change.after), None
        ):
            room_id, same = (
                new.room.id,
                (rooms.version == new.version, rooms.body == dump(new.room)),
            )
            witness = select(rooms.id).where(rooms.id == room_id, *same)
        else:
            return False

        async def look(db: Session) -> bool:
            await db.among(db.sql.lock_rooms, [room_id])  # waits for the commit to end
            return bool(await db.select(witness))

        deadline = asyncio.get_running_loop().time() + _SETTLE_FOR
        while asyncio.get_running_loop().time() < deadline:
            try:
                return await self._database.attempt(look)
            except StoreUnavailable:
                await asyncio.sleep(0.1)
        return False
