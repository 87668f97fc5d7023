"""Describing a tool's arguments to a model, and checking those that it sends."""

import inspect
import json
from collections.abc import Callable, Mapping
from typing import Any, get_args, get_type_hints

from pydantic import BaseModel, ConfigDict, Field, PydanticUserError, ValidationError, create_model
from pydantic.fields import FieldInfo

from roomkit.errors import ConfigurationError, InvalidInput
from roomkit.models.base import explain, freeze

NO_PARAMETERS: Mapping[str, Any] = freeze({"type": "object", "properties": {}})


def parse_arguments(given: Mapping[str, Any] | str) -> dict[str, Any]:
    """A clean JSON object. Models send "" or null for a tool that takes nothing."""
    try:
        value = json.loads(given.strip() or "{}", strict=False) if isinstance(given, str) else given
        if not isinstance(value, Mapping | None):
            raise ValueError(f"they are a {type(value).__name__}")
        return dict(json.loads(json.dumps(freeze(dict(value or {})))))
    except (ValueError, RecursionError) as error:
        raise InvalidInput(f"the arguments are not a JSON object: {error}") from None


class Signature:
    """A function's parameters as a schema. Those annotated with `supplied` are not the model's."""

    def __init__(self, function: Callable[..., Any], supplied: type) -> None:
        from docstring_parser import parse

        doc = parse(inspect.getdoc(function) or "")
        self.description = "\n\n".join(filter(None, (doc.short_description, doc.long_description)))
        self._supplied: list[str] = []
        notes = {parameter.arg_name: parameter.description for parameter in doc.params}
        try:
            self._model = self._as_model(function, supplied, notes)
            schema = self._model.model_json_schema()
        except (NameError, TypeError, PydanticUserError) as error:
            name = getattr(function, "__name__", type(function).__name__)
            raise ConfigurationError(f"the function {name} cannot be a tool: {error}") from None
        del schema["title"]
        for described in schema["properties"].values():
            described.pop("title", None)
        self.schema = schema

    def _as_model(
        self, function: Callable[..., Any], supplied: type, notes: Mapping[str, str | None]
    ) -> type[BaseModel]:
        hints = get_type_hints(function, include_extras=True)
        fields: dict[str, Any] = {}
        for name, parameter in inspect.signature(function).parameters.items():
            if parameter.kind not in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
                raise TypeError(f"{parameter} cannot be passed by name")
            hint = hints.get(name, Any)
            if supplied in (hint, *get_args(hint)):
                self._supplied.append(name)
                continue
            default = ... if parameter.default is parameter.empty else parameter.default
            about: dict[str, Any] = {"description": notes[name]} if notes.get(name) else {}
            if isinstance(default, FieldInfo):
                raise TypeError(f"write {name} as Annotated[type, Field(...)]")
            # Under an alias, because pydantic keeps names such as `schema` for itself.
            fields[f"arg_{name}"] = (hint, Field(default, alias=name, **about))
        return create_model("Arguments", __config__=ConfigDict(extra="forbid"), **fields)

    def bind(self, arguments: Mapping[str, Any], supplied: object) -> dict[str, Any]:
        try:
            valid = self._model.model_validate(arguments)
        except ValidationError as error:
            raise InvalidInput(explain(error)) from None
        values = {name.removeprefix("arg_"): value for name, value in valid}
        return {**values, **dict.fromkeys(self._supplied, supplied)}


class Schema:
    """A JSON Schema of an object. A `$ref` to another document is never fetched."""

    def __init__(self, schema: Mapping[str, Any]) -> None:
        from jsonschema import Draft202012Validator, SchemaError
        from jsonschema.validators import validator_for
        from referencing import Registry

        self.schema = {**NO_PARAMETERS, **schema}
        if self.schema["type"] != "object":
            raise ConfigurationError('parameters must be a JSON Schema whose type is "object"')
        kind = validator_for(self.schema, default=Draft202012Validator)
        try:
            kind.check_schema(self.schema)
        except SchemaError as error:
            raise ConfigurationError(f"parameters is no JSON Schema: {error.message}") from None
        self._validator = kind(self.schema, registry=Registry())

    def check(self, arguments: Mapping[str, Any]) -> None:
        faults = [
            f"{'.'.join(map(str, fault.absolute_path))}: {fault.message[:200]}".removeprefix(": ")
            for fault in self._validator.iter_errors(dict(arguments))
        ]
        if faults:
            raise InvalidInput("; ".join(faults[:5]))
