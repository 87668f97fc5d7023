"""What every record shares: immutability, clean text, and JSON that all stores keep alike."""

import math
import os
import re
import time
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Annotated, Any, NoReturn, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationError
from pydantic_core import PydanticSerializationError, to_jsonable_python

from roomkit.errors import InvalidInput

_T = TypeVar("_T")
_R = TypeVar("_R", bound=BaseModel)
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")
_DEEPEST = 100  # guards the stack; the configurable limit is far below
_new = object.__new__
_set_values, _set_given, _set_extra, _set_private = (
    BaseModel.__dict__[slot].__set__
    for slot in (
        "__dict__",
        "__pydantic_fields_set__",
        "__pydantic_extra__",
        "__pydantic_private__",
    )
)
_ALL_FIELDS: dict[type, set[str]] = {}  # shared, since a set is larger than the record itself
_last_tick = 0
_randoms: list[str] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_randoms.clear)


class Record(BaseModel):
    """Frozen all the way down. Use `model_copy(update=...)` for a changed copy."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, allow_inf_nan=False)


def evolve(record: _R, **changes: Any) -> _R:
    """`model_copy` at a fifth of the cost, for values that are already valid."""
    kind = type(record)
    copy, values = _new(kind), record.__dict__.copy()
    values.update(changes)
    _set_values(copy, values)
    _set_given(copy, _ALL_FIELDS.get(kind) or _ALL_FIELDS.setdefault(kind, set(values)))
    _set_extra(copy, None)
    _set_private(copy, None)
    return copy


def validated(kind: type[_R], /, **fields: Any) -> _R:
    """Build a record from a caller's values, and name the field that is wrong."""
    try:
        return kind(**fields)
    except ValidationError as error:
        raise InvalidInput(explain(error)) from None


def explain(error: ValidationError) -> str:
    """One line about the first few faults. It quotes none of the input."""
    faults = error.errors(include_url=False)[:5]
    places = (".".join(map(str, fault["loc"])) for fault in faults)
    reasons = (fault["msg"].removeprefix("Value error, ") for fault in faults)
    return "; ".join(f"{at}: {why}" if at else why for at, why in zip(places, reasons, strict=True))


def new_id(prefix: str) -> str:
    """An unguessable id. Ids sort by age, which keeps index writes local and lists in order."""
    global _last_tick
    _last_tick = max(_last_tick + 1, time.time_ns() // 1000)
    try:
        return f"{prefix}_{_last_tick:014x}{_randoms.pop()}"
    except IndexError:  # one system call serves many ids
        _randoms.extend(os.urandom(9 * 256).hex(" ", 9).split())
        return new_id(prefix)


def utc(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def utcnow() -> datetime:
    return datetime.now(UTC)


def clean_text(text: str) -> str:
    """Replace NUL and lone surrogates, which databases and UTF-8 refuse, with U+FFFD."""
    try:
        if (text.isascii() and "\0" not in text) or not _UNSTORABLE.search(text):
            return text
    except (AttributeError, TypeError):
        raise InvalidInput(f"a string is needed, not {type(text).__name__}") from None
    paired = text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return paired.replace("\0", "\ufffd")


def _refuse(*args: object, **kwargs: object) -> NoReturn:
    raise TypeError("RoomKit's records are frozen: change a copy")


class FrozenDict(dict[str, Any]):
    """A map that is safe to share between the cache, the store and users' code."""

    __slots__ = ()
    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]  # so pydantic shares it as a default
        return len(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self),)


class FrozenList(list[Any]):
    __slots__ = ()
    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse
    append = clear = extend = insert = pop = remove = reverse = sort = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return len(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenList, (list(self),)


NO_DATA = FrozenDict()
NO_ITEMS = FrozenList()


def _freeze(value: Any, clean: bool, depth: int) -> Any:
    kind = type(value)
    if kind is str:
        return clean_text(value) if clean else value
    if value is None or kind is int or kind is bool:
        return value
    if kind is float:
        if not math.isfinite(value):
            raise ValueError(f"{value} is not a JSON number")
        return value
    if depth > _DEEPEST:
        raise ValueError("the data is nested past the limit max_json_depth")
    if isinstance(value, dict):
        return FrozenDict(
            {_freeze(str(k), clean, 0): _freeze(v, clean, depth + 1) for k, v in value.items()}
        )
    if isinstance(value, list | tuple):
        return FrozenList([_freeze(item, clean, depth + 1) for item in value])
    if isinstance(value, str):
        return _freeze("".join(value), clean, depth)
    try:
        return _freeze(to_jsonable_python(value), clean, depth + 1)
    except (PydanticSerializationError, UnicodeError):
        raise ValueError(f"a {kind.__name__} cannot be stored as JSON") from None


def freeze(data: dict[str, Any]) -> dict[str, Any]:
    """A frozen, cleaned copy that holds JSON types only."""
    return _freeze(data, True, 0) if data else NO_DATA


def merged(data: Mapping[str, Any], updates: Mapping[str, Any]) -> dict[str, Any]:
    """`data` with the top-level keys of `updates`. A value of `None` removes its key."""
    try:
        both = {**data, **updates}
        return freeze({k: v for k, v in both.items() if v is not None or k not in updates})
    except (TypeError, ValueError) as error:
        raise InvalidInput(f"metadata: {error}") from None


def freeze_raw(data: dict[str, Any]) -> dict[str, Any]:
    return _freeze(data, False, 0) if data else NO_DATA


def _as_map(value: Any) -> Any:
    return value.model_dump() if isinstance(value, BaseModel) else value


def _in_utc(moment: datetime) -> datetime:
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


Text = Annotated[str, AfterValidator(clean_text)]
Data = Annotated[dict[str, Any], AfterValidator(freeze)]
TypedData = Annotated[Data, BeforeValidator(_as_map)]
RawData = Annotated[dict[str, Any], AfterValidator(freeze_raw)]
Items = Annotated[list[_T], AfterValidator(FrozenList)]
Moment = Annotated[datetime, AfterValidator(_in_utc)]
