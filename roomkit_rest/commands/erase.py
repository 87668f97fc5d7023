"""`roomkit erase`: delete what is kept about one person."""

from argparse import Namespace
from typing import TYPE_CHECKING

from roomkit_rest.commands._shared import (
    add_options,
    confined,
    confirm,
    note,
    opened,
    show,
    show_json,
)

if TYPE_CHECKING:
    from roomkit_rest.cli import Subparsers


def register(subparsers: "Subparsers") -> None:
    parser = subparsers.add_parser("erase", help="delete one person's data")
    who = parser.add_mutually_exclusive_group(required=True)
    who.add_argument("--address", help="a phone number, e-mail address or other sender id")
    who.add_argument("--identity", metavar="ID", help="an identity's id")
    add_options(parser, "only in this one; needed for its identities")
    parser.add_argument("-y", "--yes", action="store_true", help="do not ask")
    parser.set_defaults(run=run)


async def run(args: Namespace) -> None:
    confirm(args, f"erase the data of {args.address or args.identity}")
    async with opened(args, store_only=False) as kit:  # channels delete the files that they keep
        erasure = await confined(kit, args).erase_person(
            address=args.address, identity_id=args.identity
        )
    if args.json:
        show_json(erasure)
    else:
        for name, number in erasure:
            show(f"{name.replace('_', ' ')}: {number}")
    if not any(number for _, number in erasure):
        note("Nothing matched. Check the spelling, the country code and --organization.")
