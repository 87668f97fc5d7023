"""Reading files as editors save them."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from roomkit.errors import ConfigurationError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_HINTS = (
    (r"^\s*```", "remove the lines of backticks that were copied with it"),
    (r"=[\s\[]*[“”‘’«]", 'use straight quotes: "like this"'),
    (r"[\u00a0\u200b\u202f\ufeff]", "the line has an invisible or no-break space: retype it"),
    (r'"[^"]*\\', "write a Windows path in single quotes, or with forward slashes"),
    (r"=\s*(True|False|TRUE|FALSE|yes|no)\b", "write true or false, in lower case"),
    (r"=\s*[^\s\"'\[{]", "text needs quotes around it"),
    (r"^\s*[\w.-]+\s*:", "write key = value"),
)


def read_text(path: Path) -> str:
    try:
        return decode(path.read_bytes(), str(path))
    except OSError as error:
        raise ConfigurationError(f"cannot read {path}: {error.strerror}") from None


def decode(data: bytes, source: str) -> str:
    """UTF-8, or UTF-16 or UTF-32 as Windows writes them. A code page is not guessed."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None:
        encoding = {0: "utf-16-be", 1: "utf-16-le"}.get(data[:2].find(0), "utf-8")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise ConfigurationError(
            f"{source}, line {line}: this is not {encoding.upper()}. Save it as UTF-8"
        ) from None
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ConfigurationError(f"{path} is nested too deeply") from None
    except ValueError as error:
        # The line itself is not shown: it may hold a secret.
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1]
        hint = next((f": {hint}" for shape, hint in _HINTS if re.search(shape, line)), "")
        raise ConfigurationError(f"{path} is not valid TOML. {error}{hint}") from None
