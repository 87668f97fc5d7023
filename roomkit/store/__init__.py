"""Where rooms are kept. The records of a custom store are in `roomkit.store.records`."""

from typing import TYPE_CHECKING, Any

from roomkit.store.base import ConversationStore
from roomkit.store.memory import MemoryStore
from roomkit.store.payloads import EncryptedPayloads, PayloadPolicy, RedactedPayloads

if TYPE_CHECKING:
    from roomkit.store.sql.store import SQLStore

__all__ = [
    "ConversationStore",
    "EncryptedPayloads",
    "MemoryStore",
    "PayloadPolicy",
    "RedactedPayloads",
    "SQLStore",
]


def __getattr__(name: str) -> Any:
    if name == "SQLStore":  # SQLAlchemy takes longer to import than all the rest
        from roomkit.store.sql.store import SQLStore

        return SQLStore
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
