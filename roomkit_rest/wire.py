"""From bytes to records and back."""

import json
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ValidationError
from pydantic_core import PydanticSerializationError, to_jsonable_python
from starlette.requests import Request

from roomkit.config.problems import suggest
from roomkit.errors import InvalidInput
from roomkit.models import EventContent
from roomkit.models.base import explain
from roomkit_rest.problems import Malformed, TooLarge

_M = TypeVar("_M", bound=BaseModel)


def _as_text(content: object) -> object:
    if isinstance(content, dict) and "type" not in content:
        raise ValueError('it needs a type, as in {"type": "text", "text": "Hello"}')
    return {"type": "text", "text": content} if isinstance(content, str) else content


#: A bare string is short for text content.
Content = Annotated[
    EventContent, BeforeValidator(_as_text, json_schema_input_type=EventContent | str)
]


async def read_body(request: Request, limit: str, most: int) -> bytes:
    """Stops reading once it is past `most`, whatever length was declared."""
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and (len(declared) > 20 or int(declared) > most):
        raise TooLarge(limit, most, "the body")
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > most:
            raise TooLarge(limit, most, "the body")
    return bytes(body)


def parse_json(raw: bytes | str) -> dict[str, Any]:
    """The standard parser, since pydantic's refuses a byte-order mark and half an emoji."""
    try:
        value = json.loads(raw)
    except json.JSONDecodeError as error:
        raise Malformed(f"this is not JSON: {error}") from None
    except UnicodeDecodeError:
        raise Malformed("this is not JSON: it is not in UTF-8") from None
    except ValueError:
        raise Malformed("the JSON holds a number with too many digits") from None
    except RecursionError:
        raise Malformed("the JSON is nested past the limit max_json_depth") from None
    if not isinstance(value, dict):
        raise InvalidInput("the JSON must be an object")
    return value


def checked(model: type[_M], fields: Mapping[str, Any]) -> _M:
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        for fault in error.errors():
            if fault["type"] == "extra_forbidden" and len(fault["loc"]) == 1:
                name = str(fault["loc"][0])[:80]
                hint = suggest(name, model.model_fields)
                raise InvalidInput(f"{name}: this is not known: {hint}") from None
        raise InvalidInput(explain(error)) from None


def to_json(record: BaseModel) -> str:
    try:
        return record.model_dump_json()
    except (PydanticSerializationError, UnicodeError):  # a raw payload may hold a lone surrogate
        return json.dumps(record, default=_plain, separators=(",", ":"))


def _plain(value: object) -> object:
    return value.__dict__ if isinstance(value, BaseModel) else to_jsonable_python(value)
