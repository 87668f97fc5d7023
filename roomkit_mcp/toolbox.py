"""Tools from functions. An argument that a tool does not know is refused, never ignored."""

import inspect
import json
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import cached_property
from typing import Annotated, Any, TypeVar

from mcp import types
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, create_model

from roomkit.config.problems import suggest
from roomkit.errors import InvalidInput
from roomkit.models.base import explain
from roomkit_mcp.agent import Agent
from roomkit_mcp.views import View

_Function = TypeVar("_Function", bound=Callable[..., Awaitable[View]])


def _parsed(value: Any) -> Any:
    """Some clients send an object as a string of JSON."""
    with suppress(TypeError, ValueError, RecursionError):
        return json.loads(value)
    return value


JsonObject = Annotated[dict[str, Any], BeforeValidator(_parsed)]
RoomId = Annotated[str, Field(min_length=1)]
ChannelId = Annotated[str, Field(min_length=1)]
Cursor = Annotated[str | None, Field(description="The next_cursor of the page before")]
Limit = Annotated[int, Field(ge=1, le=200)]


class Tool:
    def __init__(self, function: Callable[..., Awaitable[View]], hints: types.ToolAnnotations):
        self.name = function.__name__
        self._function = function
        self._hints = hints

    @cached_property
    def _arguments(self) -> type[BaseModel]:
        _, *taken = inspect.signature(self._function).parameters.values()
        fields: dict[str, Any] = {
            each.name: (each.annotation, ... if each.default is each.empty else each.default)
            for each in taken
        }
        config = ConfigDict(extra="forbid", allow_inf_nan=False)
        return create_model(self.name, __config__=config, **fields)

    @cached_property
    def listing(self) -> types.Tool:
        result = inspect.signature(self._function).return_annotation
        return types.Tool(
            name=self.name,
            description=" ".join((self._function.__doc__ or "").split()),
            input_schema=_schema(self._arguments),
            output_schema=_schema(result),
            annotations=self._hints,
        )

    async def call(self, caller: Agent, arguments: dict[str, Any]) -> View:
        known = self._arguments.model_fields
        for name in arguments.keys() - known:
            raise InvalidInput(f"{name[:80]!r} is not an argument: {suggest(name[:80], known)}")
        given = {name: value for name, value in arguments.items() if value is not None}
        try:
            values = self._arguments(**given)
        except ValidationError as error:
            raise InvalidInput(explain(error)) from None
        return await self._function(caller, **dict(values))


class Toolbox(list[Tool]):
    """Its decorators take `function(caller, ...) -> View`, whose docstring the agent reads."""

    def reads(self, function: _Function) -> _Function:
        hints = types.ToolAnnotations(read_only_hint=True, open_world_hint=False)
        self.append(Tool(function, hints))
        return function

    def writes(
        self, *, destructive: bool = False, idempotent: bool = False, reaches_people: bool = False
    ) -> Callable[[_Function], _Function]:
        hints = types.ToolAnnotations(
            read_only_hint=False,
            destructive_hint=destructive,
            idempotent_hint=idempotent,
            open_world_hint=reaches_people,
        )

        def add(function: _Function) -> _Function:
            self.append(Tool(function, hints))
            return function

        return add


def _schema(model: type[BaseModel]) -> dict[str, Any]:
    """Without titles, references or nulls: they cost tokens, and some clients refuse them."""
    whole = model.model_json_schema()
    definitions = whole.pop("$defs", {})

    def compact(node: dict[str, Any]) -> dict[str, Any]:
        node = {k: v for k, v in node.items() if k != "title" and v is not None}
        if reference := node.pop("$ref", None):
            return compact(definitions[reference.rpartition("/")[2]] | node)
        if members := node.pop("anyOf", None):
            (member,) = (each for each in members if each != {"type": "null"})
            return compact(member | node)
        if "items" in node:
            node["items"] = compact(node["items"])
        if "properties" in node:
            node["properties"] = {name: compact(each) for name, each in node["properties"].items()}
        return node

    return compact(whole)
