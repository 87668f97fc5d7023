"""How a SQL store keeps providers' raw payloads at rest."""

import json
from collections.abc import Collection, Mapping
from typing import Any

from roomkit.errors import ConfigurationError, MissingExtra

_ENCRYPTED = "fernet:"


class PayloadPolicy:
    """Keeps payloads as they came. Subclass it to keep them another way."""

    def seal(self, payload: Mapping[str, Any]) -> str | None:
        """The text to store, or `None` to store nothing."""
        return json.dumps(payload, separators=(",", ":"))

    def open(self, stored: str) -> dict[str, Any]:
        """A payload that cannot be read comes back as a marker, so its event still can be."""
        if stored.startswith(_ENCRYPTED):
            return {"encrypted": True}
        payload: dict[str, Any] = json.loads(stored)
        return payload


class RedactedPayloads(PayloadPolicy):
    """Stores none, or all but the values of `fields`, at any depth and in any case."""

    def __init__(self, fields: Collection[str] | None = None) -> None:
        names = [fields] if isinstance(fields, str) else fields
        self._fields = None if names is None else {name.lower() for name in names}

    def seal(self, payload: Mapping[str, Any]) -> str | None:
        return None if self._fields is None else super().seal(_redact(payload, self._fields))


class EncryptedPayloads(PayloadPolicy):
    """Encrypts with the first Fernet key and decrypts with any, so that keys can be rotated."""

    def __init__(self, key: str | bytes, *older_keys: str | bytes) -> None:
        try:
            from cryptography.fernet import Fernet, MultiFernet
        except ImportError:
            raise MissingExtra("encryption", "EncryptedPayloads") from None
        try:
            self._cipher = MultiFernet([Fernet(each) for each in (key, *older_keys)])
        except (ValueError, TypeError):
            raise ConfigurationError("a payload key must be 32 bytes in URL-safe base64") from None

    def seal(self, payload: Mapping[str, Any]) -> str:
        return _ENCRYPTED + self._cipher.encrypt(json.dumps(payload).encode()).decode()

    def open(self, stored: str) -> dict[str, Any]:
        from cryptography.fernet import InvalidToken

        if stored.startswith(_ENCRYPTED):
            try:
                stored = self._cipher.decrypt(stored.removeprefix(_ENCRYPTED)).decode()
            except (InvalidToken, ValueError):
                return super().open(stored)
        return super().open(stored)


def _redact(value: Any, fields: set[str]) -> Any:
    if isinstance(value, Mapping):
        return {
            k: "[redacted]" if k.lower() in fields else _redact(v, fields) for k, v in value.items()
        }
    return [_redact(item, fields) for item in value] if isinstance(value, list) else value
