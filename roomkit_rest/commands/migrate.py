"""`roomkit migrate`: bring the database to the schema that this version needs."""

from argparse import Namespace
from typing import TYPE_CHECKING

from roomkit.errors import ConfigurationError
from roomkit_rest.commands._shared import TARGET, add_options, load, show, show_json

if TYPE_CHECKING:
    from roomkit_rest.cli import Subparsers


def register(subparsers: "Subparsers") -> None:
    parser = subparsers.add_parser("migrate", help="create or upgrade the database's tables")
    parser.add_argument("target", nargs="?", help=TARGET)
    add_options(parser)
    parser.set_defaults(run=run)


async def run(args: Namespace) -> None:
    from roomkit.store import SQLStore
    from roomkit.store.sql.schema import HEAD

    store = load(args.target or args.config, store_only=True).kit.store
    if not isinstance(store, SQLStore):
        raise ConfigurationError(f"a {type(store).__name__} has no schema to migrate")
    try:
        await store.migrate()
    finally:
        await store.close()
    if args.json:
        show_json({"revision": HEAD})
    else:
        show(f"The database is at revision {HEAD}.")
