"""Small JSON values that a channel keeps outside any timeline."""

import json
import secrets
from collections.abc import Mapping
from typing import Any

from roomkit.errors import InvalidInput, RoomNotFound
from roomkit.models.base import clean_text
from roomkit.store.base import ConversationStore
from roomkit.store.records import Note

_LONGEST_KEY = 600


class Notes:
    """One channel's durable values: for all rooms, or for one, with which they are deleted.

    They pass no hook and reach no other channel. Keys sort bytewise.
    """

    def __init__(self, store: ConversationStore, channel_id: str, room_id: str | None) -> None:
        self._store = store
        self._room_id = room_id
        self._space = f"channel,{channel_id}" + ("" if room_id is None else f",{room_id}")

    async def get(self, key: str) -> Any:
        note = await self._store.get_note(self._space, _checked(key))
        return json.loads(note.value) if note and note.value else None

    async def put(self, values: Mapping[str, Any]) -> None:
        """Store all of these or none. A value of `None` removes its key."""
        if not await self._store.put_notes([self._note(*item) for item in values.items()]):
            raise RoomNotFound(self._room_id or "")

    async def swap(self, key: str, old: Any, new: Any) -> bool:
        """Store `new` if the value is still `old`, which is `None` for no value."""
        return await self._store.put_notes([self._note(key, new)], self._note(key, old))

    async def items(
        self, prefix: str = "", *, after: str | None = None, limit: int = 100, last: bool = False
    ) -> list[tuple[str, Any]]:
        """The first, or the `last`, of those whose key has this prefix, in order of key."""
        after = after and _checked(after)
        notes = await self._store.list_notes(
            self._space, prefix=clean_text(prefix), after=after, limit=limit, last=last
        )
        return [(note.key, json.loads(note.value or "null")) for note in notes]

    def _note(self, key: str, value: Any) -> Note:
        text = None if value is None else json.dumps(value, separators=(",", ":"))
        return Note(self._space, _checked(key), text, self._room_id)


async def shared_secret(store: ConversationStore, purpose: str) -> bytes:
    """A random key that all processes on this store agree on, made on first use."""
    while (note := await store.get_note("secret", purpose)) is None:
        await store.put_notes(
            [Note("secret", purpose, secrets.token_hex(32))], Note("secret", purpose, None)
        )
    return bytes.fromhex(note.value or "")


def _checked(key: str) -> str:
    if not isinstance(key, str) or not 0 < len(key) <= _LONGEST_KEY:
        raise InvalidInput(f"a note's key must be a string of 1 to {_LONGEST_KEY} characters")
    return clean_text(key)
