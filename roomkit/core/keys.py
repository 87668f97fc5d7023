"""API keys, and the short-lived tokens that browsers get instead."""

import base64
import hashlib
import hmac
import secrets
from collections.abc import Collection, Sequence
from typing import Literal

from pydantic import Field

from roomkit.core.engine import Engine
from roomkit.core.notes import shared_secret
from roomkit.errors import InvalidInput, KeyNotFound, NotAllowed, RateLimited
from roomkit.models import RateLimit
from roomkit.models.base import Items, Moment, Record, Text, clean_text, evolve, utc, validated
from roomkit.store import rules
from roomkit.store.records import Note

Scope = Literal["read", "write", "admin"]
_SPACE = "key"
_KEY, _TOKEN = "rk_", "rkt_"
_ID_LENGTH = 12
_LONGEST_TOKEN_LIFE = 86_400


class Grant(Record):
    """What the bearer of a key or token may do. `admin` includes `write` and `read`."""

    organization_id: Text | None = None
    scopes: Items[Scope] = Field(min_length=1)
    #: Speaks only as this channel, and reads only what it may see.
    channel_id: Text | None = None
    room_id: Text | None = None
    participant_id: Text | None = None
    #: The stored key that this comes from. Revoking that ends this.
    key_id: str | None = None
    expires_at: Moment | None = None

    def allows(self, scope: Scope) -> bool:
        return scope in self.scopes or "admin" in self.scopes

    def require(self, scope: Scope) -> None:
        if not self.allows(scope):
            raise NotAllowed(f"this needs the {scope} scope")


class ApiKey(Record):
    id: str
    name: Text | None = None
    grant: Grant
    created_at: Moment
    revoked_at: Moment | None = None


class _Stored(Record):
    key: ApiKey
    sha256: str


class Keys:
    """A key is 256 random bits, so a plain hash of it is all that needs storing."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._secret: bytes | None = None

    async def create(
        self,
        organization_id: str | None = None,
        *,
        scopes: Collection[str] = ("read", "write"),
        name: str | None = None,
        channel_id: str | None = None,
    ) -> tuple[ApiKey, str]:
        """Returns the record and the secret, which cannot be had again."""
        engine = self._engine
        await engine.ready()
        for what, value in (
            ("organization_id", organization_id),
            ("channel_id", channel_id),
            ("name", name),
        ):
            if value is not None:
                engine.limits.check_id(what, value)
        key_id = secrets.token_hex(_ID_LENGTH // 2)
        wanted = [scopes] if isinstance(scopes, str) else sorted(set(scopes))
        grant = validated(
            Grant,
            organization_id=organization_id,
            scopes=wanted,
            channel_id=channel_id,
            key_id=key_id,
        )
        if channel_id is not None and grant.allows("admin"):
            raise InvalidInput("a key that is pinned to a channel cannot have the admin scope")
        key = ApiKey(id=key_id, name=name, grant=grant, created_at=utc(engine.clock.now()))
        secret = f"{_KEY}{key_id}_{secrets.token_urlsafe(32)}"
        await self._put(_Stored(key=key, sha256=_hashed(secret)))
        return key, secret

    async def list(self, *, after: str | None = None, limit: int = 1000) -> Sequence[ApiKey]:
        await self._engine.ready()
        notes = await self._engine.store.list_notes(_SPACE, after=after, limit=limit)
        return [_Stored.model_validate_json(note.value or "").key for note in notes]

    async def revoke(self, key_id: str) -> ApiKey:
        """Takes effect at once, in every process, for the key and the tokens made with it."""
        stored = await self._get(key_id)
        if stored is None:
            raise KeyNotFound(key_id)
        key = evolve(stored.key, revoked_at=stored.key.revoked_at or utc(self._engine.clock.now()))
        await self._put(evolve(stored, key=key))
        return key

    async def issue_token(self, grant: Grant, seconds: float = 900) -> tuple[Grant, str]:
        """A signed token for a grant that names a room, a channel and a participant."""
        if not (grant.room_id and grant.channel_id and grant.participant_id) or grant.allows(
            "admin"
        ):
            raise InvalidInput("a token is for one room, channel and participant, and never admin")
        if not 0 < seconds <= _LONGEST_TOKEN_LIFE:
            raise InvalidInput(f"a token lasts up to {_LONGEST_TOKEN_LIFE} seconds")
        grant = evolve(grant, expires_at=utc(self._engine.clock.now() + seconds))
        body = (
            base64.urlsafe_b64encode(grant.model_dump_json(exclude_none=True).encode())
            .decode()
            .rstrip("=")
        )
        return grant, f"{_TOKEN}{body}.{await self._signature(body)}"

    async def verify(self, secret: str) -> Grant | None:
        """The grant of a stored key or a token, or `None` if it is wrong, revoked or expired."""
        if not secret.isascii():
            return None
        if secret.startswith(_KEY):
            stored = await self._get(secret[len(_KEY) :][:_ID_LENGTH])
            right = stored and hmac.compare_digest(stored.sha256, _hashed(secret))
            return stored.key.grant if stored and right and not stored.key.revoked_at else None
        body, _, signature = secret.removeprefix(_TOKEN).partition(".")
        if not (
            secret.startswith(_TOKEN)
            and hmac.compare_digest(signature, await self._signature(body))
        ):
            return None
        grant = Grant.model_validate_json(base64.urlsafe_b64decode(body + "=="))
        return grant if await self.is_valid(grant) else None

    async def is_valid(self, grant: Grant) -> bool:
        """Whether a grant that was verified earlier still holds. For long-lived connections."""
        if grant.expires_at and grant.expires_at.timestamp() <= self._engine.clock.now():
            return False
        stored = await self._get(grant.key_id) if grant.key_id else None
        return grant.key_id is None or (stored is not None and not stored.key.revoked_at)

    async def throttle(self, organization_id: str | None, limit: RateLimit) -> None:
        """Count one request against an organization's limit, across processes, or refuse it."""
        await self._engine.ready()
        now = self._engine.clock.now()
        for bucket, interval, burst in rules.buckets(f",{organization_id or ''}", limit):
            usable_at = await self._engine.store.take_token(
                bucket, interval, burst, now, queue=False
            )
            if usable_at > now:
                raise RateLimited(usable_at - now)

    async def _get(self, key_id: str) -> _Stored | None:
        await self._engine.ready()
        note = await self._engine.store.get_note(_SPACE, clean_text(key_id))
        return _Stored.model_validate_json(note.value or "") if note else None

    async def _put(self, stored: _Stored) -> None:
        await self._engine.store.put_notes([Note(_SPACE, stored.key.id, stored.model_dump_json())])

    async def _signature(self, body: str) -> str:
        await self._engine.ready()
        self._secret = self._secret or await shared_secret(self._engine.store, "tokens")
        return hmac.new(self._secret, body.encode(), hashlib.sha256).hexdigest()


def _hashed(secret: str) -> str:
    return hashlib.sha256(secret.encode()).hexdigest()
