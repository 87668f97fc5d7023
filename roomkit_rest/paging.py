"""Lists, a page at a time."""

import base64
import json
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, Generic, Protocol, TypeVar

from pydantic import Field

from roomkit.errors import InvalidInput
from roomkit.models.base import Record
from roomkit_rest.table import Call

_T = TypeVar("_T")


class _HasId(Protocol):
    @property
    def id(self) -> str: ...


_Named = TypeVar("_Named", bound=_HasId)


class Page(Record, Generic[_T]):
    """Pass `next_cursor` as `cursor`, with the same filters, until it is null."""

    items: Sequence[_T]
    next_cursor: str | None = None

    @classmethod
    def model_parametrized_name(cls, params: tuple[Any, ...]) -> str:
        return f"{params[0].__name__}Page"


class Paged(Record):
    cursor: str | None = None
    limit: int = Field(100, ge=1)

    def position(self, *kinds: type) -> list[Any] | None:
        """What `cursor` was made from: one value of each of these types."""
        if not self.cursor:
            return None
        try:
            values = json.loads(base64.urlsafe_b64decode(self.cursor + "=="))
        except (ValueError, RecursionError):
            values = None
        if not isinstance(values, list) or tuple(map(type, values)) != kinds:
            raise InvalidInput("cursor: this is not a next_cursor of this list")
        return values

    def reach(self, call: Call) -> int:
        """How many to read: one more than the page, where allowed, tells whether it is the last."""
        limits = call.service.kit.limits
        return min(limits.check_page(self.limit) + 1, limits.max_page_size)


def cursor(*values: str | int) -> str:
    return base64.urlsafe_b64encode(json.dumps(values).encode()).decode().rstrip("=")


async def by_id(
    call: Call, query: Paged, read: Callable[..., Awaitable[Sequence[_Named]]]
) -> Page[_Named]:
    position, reach = query.position(str), query.reach(call)
    found = await read(after=position[0] if position else None, limit=reach)
    items = found[: query.limit]
    return Page(items=items, next_cursor=cursor(items[-1].id) if len(found) == reach else None)
