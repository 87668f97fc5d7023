"""What a chat socket's client may send."""

from typing import Any

from pydantic import Field, StrictInt, StrictStr

from roomkit.errors import InvalidInput
from roomkit.models import PresenceStatus
from roomkit.models.base import Data, Record
from roomkit_rest.wire import Content, checked


class Frame(Record):
    type: str
    #: Asks for an acknowledgement, and is a message's idempotency key.
    id: StrictStr | StrictInt | None = None


class Auth(Frame):
    token: str = Field(repr=False)


class Message(Frame):
    """Edits, deletes and reactions are content too."""

    content: Content
    visibility: str | None = None
    correlation_id: str | None = None
    metadata: Data | None = None


class Typing(Frame):
    typing: bool = True


class Presence(Frame):
    status: PresenceStatus


class Read(Frame):
    index: int | None = Field(None, ge=0)


_KINDS: dict[str, type[Frame]] = {
    "auth": Auth,
    "message": Message,
    "typing": Typing,
    "presence": Presence,
    "read_receipt": Read,
    "ping": Frame,
}


def parse(fields: dict[str, Any]) -> Frame:
    kind = fields.get("type")
    if not isinstance(kind, str) or kind not in _KINDS:
        raise InvalidInput(f"type: a frame is one of {', '.join(_KINDS)}")
    return checked(_KINDS[kind], fields)
