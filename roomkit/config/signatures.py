"""What a constructor takes, and what kind of value each annotation asks for."""

import dataclasses
import inspect
import re
import sys
import types
import typing
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from enum import Enum
from functools import reduce
from operator import or_
from os import PathLike
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_origin

from pydantic import BaseModel

_Kind = inspect.Parameter
_PLAIN_MODULES = {"builtins", "datetime", "decimal", "pydantic", "typing", "uuid"}
_PATH_NAME = re.compile(r"(\w+_)?(folder|directory|dir|file)")
Shape = Literal["union", "list", "table", "path", "callable", "record", "object", "scalar"]


class Parameter(NamedTuple):
    annotation: Any
    required: bool
    kind: inspect._ParameterKind = _Kind.KEYWORD_ONLY


class PathText(str):
    """The annotation given to a `str` whose name shows it to be a path."""


def parameters(maker: Callable[..., Any]) -> dict[str, Parameter]:
    """In order. A class's `**options` stands for the keywords of the class that it extends."""
    return {
        name: each._replace(annotation=PathText)
        if _PATH_NAME.fullmatch(name) and each.annotation in (str, str | None)
        else each
        for name, each in _declared(maker).items()
        if not name.startswith("_")
    }


def _declared(maker: Callable[..., Any]) -> dict[str, Parameter]:
    if isinstance(maker, type) and issubclass(maker, BaseModel):
        maker.model_rebuild()
        return {
            field.alias or name: Parameter(field.rebuild_annotation(), field.is_required())
            for name, field in maker.model_fields.items()
        }
    found: dict[str, Parameter] = {}
    for depth, function in enumerate(_constructors(maker)):
        listed = list(inspect.signature(function).parameters.values())
        is_open = False
        for each in listed[isinstance(maker, type) :]:
            annotation = _evaluated(each.annotation, function)
            required = each.default is each.empty
            if each.kind is _Kind.VAR_KEYWORD:
                is_open = get_origin(annotation) is not typing.Unpack
                found |= {} if is_open else _keys_of(get_args(annotation)[0])
            elif depth:
                if each.kind is _Kind.KEYWORD_ONLY or not required:
                    found.setdefault(each.name, Parameter(annotation, False))
            elif each.kind is _Kind.VAR_POSITIONAL:
                found[each.name] = Parameter(types.GenericAlias(list, annotation), False, each.kind)
            else:
                found[each.name] = Parameter(annotation, required, each.kind)
        if not is_open:
            break
    return found


def call(maker: Callable[..., Any], taken: Mapping[str, Parameter], values: dict[str, Any]) -> Any:
    spread = any(p.kind is _Kind.VAR_POSITIONAL and name in values for name, p in taken.items())
    ordered, named = [], dict(values)
    for name, each in taken.items():
        if name in named and each.kind is _Kind.VAR_POSITIONAL:
            ordered += named.pop(name)
        elif name in named and (each.kind is _Kind.POSITIONAL_ONLY or spread):
            ordered += [] if each.kind is _Kind.KEYWORD_ONLY else [named.pop(name)]
    return maker(*ordered, **named)


def bare(annotation: Any) -> Any:
    """Without constraints and aliases."""
    while get_origin(annotation) is Annotated or hasattr(annotation, "__value__"):
        annotation = getattr(annotation, "__value__", None) or get_args(annotation)[0]
    return annotation


def class_of(annotation: Any) -> Any:
    return get_origin(bare(annotation)) or bare(annotation)


def shape(annotation: Any) -> Shape:
    kind = class_of(annotation)
    if kind in (typing.Union, types.UnionType):
        return "union"
    if kind in (Callable, type):
        return "callable"
    if kind is PathText:
        return "path"
    if not isinstance(kind, type) or issubclass(kind, str | bytes | Enum):
        return "scalar"
    if issubclass(kind, PathLike):
        return "path"
    if issubclass(kind, BaseModel):
        return "record"
    if issubclass(kind, Mapping):
        return "table"
    if issubclass(kind, Iterable) and kind.__module__ in ("builtins", "collections.abc"):
        return "list"
    if issubclass(kind, BaseException):
        return "object"
    return "scalar" if kind.__module__.partition(".")[0] in _PLAIN_MODULES else "object"


def within(annotation: Any, seen: set[type] | None = None) -> Iterator[Any]:
    """This annotation and all that are nested in it, through records' fields too."""
    seen = set() if seen is None else seen
    yield annotation
    inner: Iterable[Any] = ()
    if shape(annotation) in ("union", "list", "table"):
        inner = get_args(bare(annotation))
    elif shape(annotation) == "record" and class_of(annotation) not in seen:
        seen.add(class_of(annotation))
        inner = [each.annotation for each in parameters(class_of(annotation)).values()]
    for each in inner:
        yield from within(each, seen)


def is_data(annotation: Any) -> bool:
    """Whether pydantic can make it alone."""
    return not any(
        shape(each) in ("path", "callable", "object") or class_of(each) in (Collection, Iterable)
        for each in within(annotation)
    )


def is_concrete(kind: type) -> bool:
    return dataclasses.is_dataclass(kind) or not (
        inspect.isabstract(kind) or getattr(kind, "_is_protocol", False)
    )


def union(members: list[Any]) -> Any:
    return reduce(or_, members)


def _constructors(maker: Callable[..., Any]) -> list[Callable[..., Any]]:
    if not isinstance(maker, type):
        return [maker]
    own = (vars(kind).get("__init__") or vars(kind).get("__new__") for kind in maker.__mro__)
    functions = (getattr(each, "__func__", each) for each in own)
    return [function for function in functions if inspect.isfunction(function)]


def _evaluated(annotation: Any, function: Callable[..., Any]) -> Any:
    if annotation is _Kind.empty:
        return Any
    module = sys.modules.get(getattr(function, "__module__", ""))
    names = dict(getattr(module, "__dict__", {}))
    holder = types.SimpleNamespace(__annotations__={"it": annotation})
    while True:
        try:
            return typing.get_type_hints(holder, names, include_extras=True)["it"]
        except NameError as error:
            # A name that is imported for type checkers alone becomes an interface of that name.
            if not error.name or error.name in names:
                return Any
            names[error.name] = types.new_class(error.name, (typing.Protocol,))
        except (AttributeError, TypeError):
            return Any


def _keys_of(typed_dict: Any) -> dict[str, Parameter]:
    hints = typing.get_type_hints(typed_dict)
    return {name: Parameter(hints[name], name in typed_dict.__required_keys__) for name in hints}
