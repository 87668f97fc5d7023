"""Plain values: the environment's part in them, and their validation."""

import os
import re
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from roomkit.config import signatures
from roomkit.config.problems import Problems, Reported, join, suggest
from roomkit.config.reading import read_text
from roomkit.errors import ConfigurationError

_VARIABLE = re.compile(r"\$\$\{|\$\{([A-Za-z_]\w*)(?::-([^}]*))?\}")
_SECRET_KEY = re.compile(r"(key|keys|secret|token|password)(\[\d+\])?$")
_PASSWORD = re.compile(r"://[^/:@\s]*:([^\s]+)@")


class Values:
    def __init__(self, folder: Path, problems: Problems) -> None:
        self._folder = folder
        self._problems = problems

    def expand(self, raw: Any, key: str) -> Any:
        """Replace `${NAME}` and `${NAME:-default}` in every string."""
        if isinstance(raw, dict):
            return {name: self.expand(item, join(key, name)) for name, item in raw.items()}
        if isinstance(raw, list):
            return [self.expand(item, join(key, n)) for n, item in enumerate(raw)]
        if not isinstance(raw, str):
            return raw
        unset: list[str] = []

        def lookup(found: re.Match[str]) -> str:
            name, default = found.groups()
            if name is None:
                return "${"
            value = os.environ.get(name, "").strip()
            self._problems.hide(value)
            if not value and default is None:
                unset.append(name)
            return value or default or ""

        text = _VARIABLE.sub(lookup, raw)
        for secret in [text] if _SECRET_KEY.search(key) else _PASSWORD.findall(text):
            self._problems.hide(secret)
        for name in unset:
            self._problems.add(key, f"the environment variable {name} is not set, or is empty")
        return Unset() if unset else text

    def path(self, text: str) -> Path:
        return self._folder / os.path.expanduser(text)

    def validate(self, annotation: Any, raw: Any, key: str, *, whole: bool = True) -> Any:
        """Without `whole`, the caller goes on to look at what is inside."""
        shapes = {signatures.shape(each) for each in signatures.within(annotation)}
        if isinstance(raw, dict) and list(raw) == ["file"] and shapes <= {"scalar", "union"}:
            raw = self._contents(raw["file"], key)
        try:
            value = TypeAdapter(annotation).validate_python(raw)
        except ValidationError as error:
            raise self.report(error, annotation, raw, key) from None
        if whole and _holds_unset(raw):
            raise Reported
        if isinstance(raw, bool) and not isinstance(value, bool):
            raise self._problems.add(key, "expected a number, not true or false")
        return value

    def report(self, error: ValidationError, annotation: Any, raw: Any, key: str) -> Reported:
        fields = {
            name
            for each in signatures.within(annotation)
            if signatures.shape(each) == "record"
            for name in signatures.parameters(signatures.class_of(each))
        }
        faults: dict[str, list[str]] = {}
        for fault in error.errors(include_url=False):
            if not isinstance(fault["input"], Unset):
                faults.setdefault(_place(fault, raw, key), []).append(_reason(fault, fields))
        for place, reasons in faults.items():
            self._problems.add(place, ", or ".join(dict.fromkeys(reasons)))
        return Reported()

    def _contents(self, name: Any, key: str) -> str:
        name = self.validate(str, name, join(key, "file"))
        try:
            text = read_text(self.path(name)).strip()
        except (ConfigurationError, ValueError) as error:
            raise self._problems.add(key, str(error)) from None
        self._problems.hide(text)
        return text


class Unset:
    """Stands for a value whose variable is missing, which has been reported."""


def _holds_unset(raw: Any) -> bool:
    if isinstance(raw, dict | list):
        return any(map(_holds_unset, raw.values() if isinstance(raw, dict) else raw))
    return isinstance(raw, Unset)


def _place(fault: ErrorDetails, raw: Any, key: str) -> str:
    """Follows the file, since pydantic's location also names the members of unions."""
    for n, step in enumerate(fault["loc"], 1):
        steps = range(len(raw)) if isinstance(raw, list) else raw if isinstance(raw, dict) else ()
        if step in steps:
            raw, key = raw[step], join(key, step)
        elif fault["type"] == "missing" and n == len(fault["loc"]):
            key = join(key, step)
    return key


def _reason(fault: ErrorDetails, fields: set[str]) -> str:
    kind, given = fault["type"], fault["input"]
    if kind == "extra_forbidden":
        return f"unknown key: {suggest(str(fault['loc'][-1]), fields)}"
    if kind == "missing":
        return "is required: add it"
    if kind == "string_type" and not isinstance(given, dict | list):
        return "expected text: put quotes around it"
    if kind in ("model_type", "dict_type"):
        return "expected a table, such as { key = value }"
    if kind == "list_type":
        return "expected a list: put [ ] around it"
    return fault["msg"].removeprefix("Value error, ").replace("Input should", "should", 1)
