"""What the administering commands have in common: opening the kit, and printing safely."""

import json
import re
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, redirect_stdout
from datetime import datetime
from typing import Any

from pydantic_core import to_jsonable_python

from roomkit import RoomKit, config
from roomkit.core.operations import Operations
from roomkit.errors import ConfigurationError, InvalidInput

TARGET = "a TOML file or module:kit (default: ./roomkit.toml)"
# Controls, line separators, the marks that reorder text, and lone surrogates.
_UNSAFE = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def add_options(parser: ArgumentParser, organization: str | None = None) -> None:
    parser.add_argument("-c", "--config", metavar="TARGET", help=TARGET)
    parser.add_argument("--json", action="store_true", help="print JSON")
    if organization:
        parser.add_argument("--organization", metavar="ID", help=organization)


def count(text: str) -> int:
    if not text.strip().isdecimal() or int(text) < 1:
        raise ArgumentTypeError("expected a whole number, 1 or more")
    return int(text)


def load(target: str | None, *, store_only: bool) -> config.Config:
    with redirect_stdout(sys.stderr):  # users' modules may print, and our output may be parsed
        return config.load(target, store_only=store_only)


@asynccontextmanager
async def opened(args: Namespace, *, store_only: bool = True) -> AsyncIterator[RoomKit]:
    """A kit that starts no channel, fires no timer and takes up no delivery."""
    kit = load(args.config, store_only=store_only).kit
    if not kit.store.durable:
        raise ConfigurationError(
            "this kit's store is in memory, where no other process can see it: use a SQL store"
        )
    try:
        await kit.start(deliver=False)
        yield kit
    finally:
        await kit.close()


def confined(kit: RoomKit, args: Namespace) -> Operations:
    return kit if args.organization is None else kit.for_organization(args.organization)


def confirm(args: Namespace, action: str) -> None:
    if args.yes:
        return
    if sys.stdin.isatty():
        print(
            safe(f"This will {action}, for good. Go on? [y/N] "),
            end="",
            file=sys.stderr,
            flush=True,
        )
        if sys.stdin.readline().strip().lower() in ("y", "yes"):
            return
    raise InvalidInput(safe(f"nothing was deleted. To {action}, add --yes"))


def safe(text: str) -> str:
    """Text that cannot move the cursor, forge a line or drive the terminal."""
    return _UNSAFE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def show(line: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(safe(line).encode(encoding, "backslashreplace").decode(encoding), flush=True)


def show_json(value: Any) -> None:
    """On one line, and in ASCII, so that it is as safe on a terminal."""
    print(
        json.dumps(to_jsonable_python(value, fallback=str)).replace("\x7f", "\\u007f"), flush=True
    )


def show_table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    cells = [headings, *([safe("-" if c is None else str(c)) for c in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        show("  ".join(map(str.ljust, row, widths)).rstrip())


def note(line: str) -> None:
    print(safe(line), file=sys.stderr)


def moment(at: datetime | None) -> str | None:
    return at.strftime("%Y-%m-%dT%H:%M:%SZ") if at else None
