"""One organization's directory of people."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Any

from roomkit.core.addresses import match_key
from roomkit.core.limits import Limits
from roomkit.core.stamping import digest
from roomkit.errors import Conflict, IdentityNotFound, InvalidInput, LimitExceeded, NotAllowed
from roomkit.models import Identity
from roomkit.models.base import clean_text, evolve, merged, new_id, validated
from roomkit.store.base import ConversationStore
from roomkit.store.records import Note

_MOST_ADDRESSES = 100
_MOST_MATCHES = 100
_SAME_NETWORK = {"mms": "sms", "rcs": "sms"}


class Identities:
    """Addresses are kept as given, and found by their match key. Several people may share one."""

    def __init__(
        self,
        store: ConversationStore,
        limits: Limits,
        region: str | None,
        ready: Callable[[], Awaitable[None]],
        organization_id: str | None,
    ) -> None:
        self._store = store
        self._limits = limits
        self._region = region
        self._ready = ready
        self._organization_id = organization_id
        self._space = f"identity,{organization_id or ''}"
        self._index = f"address,{organization_id or ''}"

    async def create(self, identity: Identity) -> Identity:
        """An id is made if it has none. For an organization's, use `kit.for_organization`."""
        await self._ready()
        if not isinstance(identity, Identity):
            raise InvalidInput(f"a {type(identity).__name__} is not an Identity")
        if identity.organization_id not in (None, self._organization_id):
            raise NotAllowed("create another organization's identity through for_organization")
        identity_id = self._limits.check_id("id", identity.id or new_id("idn"))
        identity = self._checked(
            evolve(identity, id=identity_id, organization_id=self._organization_id)
        )
        if not await self._replace(Note(self._space, identity_id, None), identity):
            raise Conflict(f"identity {identity_id!r} already exists")
        return identity

    async def get(self, identity_id: str) -> Identity:
        return _parsed(await self._read(identity_id))

    async def update(
        self,
        identity_id: str,
        *,
        display_name: str | None = None,
        external_id: str | None = None,
        channel_addresses: Mapping[str, Sequence[str]] | None = None,
        metadata: Mapping[str, Any] | None = None,
    ) -> Identity:
        """Each channel type that is given has its addresses replaced. `metadata` is merged."""
        while True:
            note = await self._read(identity_id)
            old = _parsed(note)
            addresses = {**old.channel_addresses, **_by_type(channel_addresses or {})}
            new = validated(
                Identity,
                id=old.id,
                organization_id=old.organization_id,
                display_name=old.display_name if display_name is None else display_name,
                external_id=old.external_id if external_id is None else external_id,
                channel_addresses=addresses,
                metadata=merged(old.metadata, metadata or {}),
            )
            if await self._replace(note, new := self._checked(new)):
                return new

    async def delete(self, identity_id: str) -> None:
        """Removes the entry alone. `erase_person` removes their messages too."""
        while not await self._replace(await self._read(identity_id), None):
            pass

    async def resolve_by_address(self, channel_type: str, address: str) -> list[Identity]:
        await self._ready()
        prefix = self._slot(str(channel_type).lower(), self._limits.check_id("address", address))
        entries = await self._store.list_notes(self._index, prefix=prefix, limit=_MOST_MATCHES)
        notes = [await self._store.get_note(self._space, entry.value or "") for entry in entries]
        return [_parsed(note) for note in notes if note]

    async def list(self, *, after: str | None = None, limit: int = 100) -> Sequence[Identity]:
        await self._ready()
        after, limit = after and clean_text(after), self._limits.check_page(limit)
        return [
            _parsed(n) for n in await self._store.list_notes(self._space, after=after, limit=limit)
        ]

    async def _read(self, identity_id: str) -> Note:
        await self._ready()
        note = await self._store.get_note(self._space, clean_text(identity_id))
        if note is None:
            raise IdentityNotFound(identity_id)
        return note

    async def _replace(self, old: Note, new: Identity | None) -> bool:
        slots = dict.fromkeys(self._slots(_parsed(old) if old.value else None))
        slots.update(dict.fromkeys(self._slots(new), old.key))
        notes = [Note(self._index, slot + old.key, value) for slot, value in slots.items()]
        return await self._store.put_notes(
            [old._replace(value=new.model_dump_json() if new else None), *notes], old
        )

    def _checked(self, identity: Identity) -> Identity:
        addresses = {k: some for k, some in _by_type(identity.channel_addresses).items() if some}
        if sum(map(len, addresses.values())) > _MOST_ADDRESSES:
            raise LimitExceeded("addresses per identity", _MOST_ADDRESSES, "channel_addresses")
        for kind, some in addresses.items():
            for name in (kind, *some):
                self._limits.check_id("an entry of channel_addresses", name)
        self._limits.check_record("identity", identity)
        return evolve(identity, channel_addresses=addresses)

    def _slots(self, identity: Identity | None) -> set[str]:
        addresses = identity.channel_addresses if identity else {}
        return {self._slot(kind, address) for kind, some in addresses.items() for address in some}

    def _slot(self, channel_type: str, address: str) -> str:
        kind = _SAME_NETWORK.get(channel_type, channel_type)
        return digest(kind, match_key(kind, address, self._region))


def _by_type(addresses: Mapping[str, Sequence[str]]) -> dict[str, Sequence[str]]:
    """Types in lower case. Two spellings of one are joined, so that no address is dropped."""
    joined: dict[str, Sequence[str]] = {}
    for kind, some in addresses.items():
        earlier = joined.get(kind.lower())
        joined[kind.lower()] = [*earlier, *some] if earlier else some
    return joined


def _parsed(note: Note) -> Identity:
    return Identity.model_validate_json(note.value or "")
