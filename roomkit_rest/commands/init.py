"""`roomkit init`: write a configuration that works with no account."""

import shlex
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from roomkit.config.loading import DEFAULT_FILE
from roomkit.config.starter import TEMPLATE
from roomkit.errors import ConfigurationError
from roomkit_rest.commands._shared import show

if TYPE_CHECKING:
    from roomkit_rest.cli import Subparsers


def register(subparsers: "Subparsers") -> None:
    parser = subparsers.add_parser("init", help="write a roomkit.toml to start from")
    parser.add_argument("path", nargs="?", default=DEFAULT_FILE, help="a .toml file, or a folder")
    parser.set_defaults(run=run)


def run(args: Namespace) -> None:
    path = Path(args.path).expanduser()
    if path.suffix.lower() != ".toml":
        path /= DEFAULT_FILE
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(TEMPLATE)
    except OSError as error:
        raise ConfigurationError(f"did not write {path}: {error.strerror}") from None
    named = "" if path == Path(DEFAULT_FILE) else f" {shlex.quote(str(path))}"
    show(f"Wrote {path}. Make an API key, then start the server:")
    show(f"  roomkit keys create{named and ' -c'}{named}")
    show(f"  roomkit serve{named}")
