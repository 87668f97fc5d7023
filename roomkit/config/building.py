"""Turning the file's values into objects, guided by their constructors' annotations."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from inspect import isroutine
from typing import Any, TypeVar, get_args

from pydantic import ValidationError

from roomkit.config import catalog, signatures
from roomkit.config.problems import Problems, Reported, join, suggest
from roomkit.config.signatures import bare, class_of, shape
from roomkit.config.values import Unset, Values

_K = TypeVar("_K")
_T = TypeVar("_T")
_BUILDING = object()


def each_of(makers: Mapping[_K, Callable[[], _T]]) -> dict[_K, _T]:
    """Try all before giving up, so that one mistake does not hide the next."""
    made = {}
    for name, make in makers.items():
        try:
            made[name] = make()
        except Reported:
            continue
    if len(made) < len(makers):
        raise Reported
    return made


class Builder:
    """Each method raises `Reported` when it cannot make its value."""

    def __init__(self, values: Values, problems: Problems, shared: Mapping[str, Any]) -> None:
        self._values = values
        self._problems = problems
        self._shared = shared
        self._made: dict[str, Any] = {}
        #: What makes an argument of this class from its table and key, even where there is none.
        self.supplied: dict[type, Callable[[Any, str], Any]] = {}

    @property
    def unused(self) -> list[str]:
        return [name for name in self._shared if name not in self._made]

    def value(self, annotation: Any, raw: Any, key: str) -> Any:
        if isinstance(raw, Unset):
            raise Reported
        if signatures.is_data(annotation):
            return self._values.validate(annotation, raw, key)
        inner = get_args(bare(annotation)) or (Any, Any)
        match shape(annotation):
            case "union":
                return self._either(inner, raw, key)
            case "list":
                items = enumerate(self._values.validate(list, raw, key, whole=False))
                made = each_of(
                    {n: partial(self.value, inner[0], x, join(key, n)) for n, x in items}
                )
                kind = class_of(annotation)
                return (kind if kind in (tuple, set, frozenset) else list)(made.values())
            case "table":
                pairs = self.table(raw, key).items()
                return each_of(
                    {n: partial(self.value, inner[1], x, join(key, n)) for n, x in pairs}
                )
            case "path":
                path = self._values.path(self._values.validate(str, raw, key))
                return str(path) if annotation is signatures.PathText else path
            case "callable":
                return self.function(raw, key)
            case _:
                return self.part(class_of(annotation), raw, key)

    def table(self, raw: Any, key: str) -> dict[str, Any]:
        return dict(self._values.validate(dict, raw, key, whole=False))

    def function(self, raw: Any, key: str) -> Callable[..., Any]:
        reference = self._values.validate(str, raw, key)
        found: Callable[..., Any] = self.attempt(key, catalog.resolve, reference)
        if not callable(found):
            raise self._problems.add(key, f"{reference} is not a function")
        return found

    def part(self, interface: type, raw: Any, key: str, *leading: Any) -> Any:
        """A table with a `type`, that type's name alone, `module:object`, or `@shared`."""
        if isinstance(raw, str) and raw.startswith("@"):
            return self._checked(self._share(interface, raw[1:], key), interface, key)
        if isinstance(raw, str) and not catalog.is_reference(raw) and _is_settings(interface):
            raise self._problems.add(key, "expected a table, such as { key = value }")
        options = {"type": raw} if isinstance(raw, str) else self.table(raw, key)
        maker: Any = interface
        if "type" in options and not _takes_type(interface, options["type"]):
            at = key if isinstance(raw, str) else join(key, "type")
            name = self._values.validate(str, options.pop("type"), at)
            maker = self.attempt(at, catalog.find, interface, name)
        elif not _is_settings(interface):
            names = ", ".join(catalog.names(interface)) or '"my_module:MyClass"'
            raise self._problems.add(join(key, "type"), f"is required: choose from {names}")
        is_made = not isinstance(maker, type) and catalog.implements(type(maker), interface)
        if (is_made and not options and not isroutine(maker)) or not callable(maker):
            return self._checked(maker, interface, key)
        if isinstance(maker, type) and not catalog.implements(maker, interface):
            raise self._problems.add(key, f"{maker.__name__} is not a {interface.__name__}")
        return self._checked(self.construct(maker, options, key, *leading), interface, key)

    def construct(
        self, maker: Callable[..., _T], options: dict[str, Any], key: str, *leading: Any
    ) -> _T:
        """Call `maker` with these options. `leading` fills its first parameters."""
        taken = signatures.parameters(maker)
        given = dict(zip(taken, leading, strict=False))
        open_ = {name: each for name, each in taken.items() if name not in given}
        supplied = {
            name: partial(supply, options.get(name, {}), join(key, name))
            for name, each in open_.items()
            for kind, supply in self.supplied.items()
            if kind in (each.annotation, *get_args(each.annotation))
            and isinstance(options.get(name, {}), dict)
        }
        rest = {name: raw for name, raw in options.items() if name not in supplied}
        open_ = {name: each for name, each in open_.items() if name not in supplied}
        parts = each_of(
            {
                "supplied": partial(each_of, supplied),
                "rest": partial(self.arguments, open_, rest, key),
            }
        )
        values = given | parts["supplied"] | parts["rest"]
        try:
            made: _T = signatures.call(maker, taken, values)
        except ValidationError as error:
            raise self._values.report(error, maker, options, key) from None
        except Exception as error:
            raise self._problems.add(key, catalog.describe(error)) from None
        return made

    def arguments(
        self, taken: Mapping[str, signatures.Parameter], options: dict[str, Any], key: str
    ) -> dict[str, Any]:
        def make(name: str) -> Any:
            at = join(key, name)
            if name not in taken:
                raise self._problems.add(at, f"unknown key: {suggest(name, taken)}")
            if name not in options:
                raise self._problems.add(at, "is required: add it")
            return self.value(taken[name].annotation, options[name], at)

        required = (name for name, each in taken.items() if each.required)
        return each_of({name: partial(make, name) for name in (*options, *required)})

    def attempt(self, key: str, action: Callable[..., _T], *args: Any, **keywords: Any) -> _T:
        """Run code that is not ours to trust, and report what it raises under `key`."""
        try:
            return action(*args, **keywords)
        except Exception as error:
            raise self._problems.add(key, catalog.describe(error)) from None

    def _either(self, members: tuple[Any, ...], raw: Any, key: str) -> Any:
        """The member of a union is chosen by how the value is written."""
        members = tuple(member for member in members if member is not type(None))
        shapes = [shape(member) for member in members]
        chosen = next((s for s in self._likely(raw, key) if s in shapes), shapes[0])
        alike = [member for member in members if shape(member) == chosen]
        if chosen in ("callable", "object"):
            kinds = [class_of(member) for member in members if shape(member) == "object"]
            name = raw.get("type") if isinstance(raw, dict) else raw
            if fitting := [kind for kind in kinds if catalog.offers(kind, name)]:
                return self.part(fitting[0], raw, key)
            if chosen == "object":  # the one with names to suggest
                return self.part(max(kinds, key=catalog.has_built_ins), raw, key)
        if chosen == "record" and isinstance(raw, str):
            return self.part(class_of(alike[0]), raw, key)
        if all(map(signatures.is_data, alike)):
            return self._values.validate(signatures.union(alike), raw, key)
        return self.value(alike[0], raw, key)

    def _likely(self, raw: Any, key: str) -> list[signatures.Shape]:
        if isinstance(raw, list):
            return ["list"]
        if isinstance(raw, dict):
            if "type" in raw:
                return ["object", "record", "table"]
            return ["record", "table", "scalar" if list(raw) == ["file"] else "object"]
        if not isinstance(raw, str):
            return ["scalar"]
        if raw.startswith("@"):
            return ["object", "record", "path", "scalar"]
        if catalog.is_reference(raw):
            return ["callable", "object", "record", "path", "scalar"]
        if key.endswith("model") and not os.path.exists(self._values.path(raw)):
            return ["scalar", "path", "object"]  # a model is given by name or by folder
        return ["path", "scalar", "object"]

    def _share(self, interface: type, name: str, key: str) -> Any:
        if name not in self._shared:
            hint = suggest(name, self._shared) if self._shared else "add one"
            raise self._problems.add(key, f"there is no table [{join('shared', name)}]: {hint}")
        if name not in self._made:
            self._made[name], at = _BUILDING, join("shared", name)
            try:
                raw = self._values.expand(self._shared[name], at)
                self._made[name] = self.part(interface, raw, at)
            except Reported as error:
                self._made[name] = error
        if self._made[name] is _BUILDING:
            raise self._problems.add(key, f"[{join('shared', name)}] refers to itself")
        if isinstance(self._made[name], Reported):
            raise Reported
        return self._made[name]

    def _checked(self, made: Any, interface: type, key: str) -> Any:
        if not catalog.implements(type(made), interface):
            raise self._problems.add(key, f"a {type(made).__name__} is not a {interface.__name__}")
        return made


def _is_settings(interface: type) -> bool:
    """Whether there is one obvious class to make, so that no `type` is needed."""
    return signatures.is_concrete(interface) and not catalog.has_built_ins(interface)


def _takes_type(interface: type, name: Any) -> bool:
    return (
        _is_settings(interface)
        and "type" in signatures.parameters(interface)
        and not catalog.is_reference(name)
    )
