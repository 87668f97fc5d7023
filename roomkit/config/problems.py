"""Mistakes in a file, collected so that they are reported together."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from typing import NamedTuple

from roomkit.errors import ConfigurationError

_SHORTEST_SECRET = 4  # hiding a "1" would garble every message


class Problem(NamedTuple):
    """`key` is dotted, as in `channels.sms.provider.from_number`."""

    key: str
    message: str


class InvalidConfiguration(ConfigurationError):
    """Every mistake that was found in one file."""

    def __init__(self, source: str, problems: list[Problem]) -> None:
        count = "1 mistake" if len(problems) == 1 else f"{len(problems)} mistakes"
        lines = (f"  {key}: {message}" for key, message in problems)
        super().__init__("\n".join([f"{source} has {count}:", *lines]))
        self.source = source
        self.problems = problems

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.source, self.problems)


class Reported(Exception):
    """This value cannot be made, and the reason is already among the problems."""


class Problems:
    def __init__(self) -> None:
        self._found: list[Problem] = []
        self._secrets: set[str] = set()

    def add(self, key: str, message: str) -> Reported:
        """Returns the exception to raise, for a caller that cannot go on."""
        self._found.append(Problem(key, message))
        return Reported()

    def hide(self, secret: str) -> None:
        """Keep a value out of the report, even if a constructor's error quotes it."""
        if len(secret) >= _SHORTEST_SECRET:
            self._secrets.update((secret, repr(secret)[1:-1]))

    def check(self, source: str) -> None:
        if not self._found:
            return
        longest_first = sorted(self._secrets, key=len, reverse=True)
        secrets = re.compile("|".join(map(re.escape, longest_first)) or "(?!)")
        found = dict.fromkeys(Problem(key, secrets.sub("***", why)) for key, why in self._found)
        raise InvalidConfiguration(source, list(found))


def suggest(word: str, known: Iterable[str]) -> str:
    """The nearest of the known words, or else all of them."""
    known = sorted(known)
    word = word.strip().lower().replace("-", "_")
    near = get_close_matches(word, known, 1) or [k for k in known if word in k.split("_")]
    if near:
        return f"did you mean {near[0]!r}?"
    return f"choose from {', '.join(known)}" if known else "nothing is expected here"


def join(key: str, name: str | int) -> str:
    if isinstance(name, int):
        return f"{key}[{name}]"
    name = name if re.fullmatch(r"[\w-]+", name) else ascii(name).replace("'", '"')
    return f"{key}.{name}" if key else name
