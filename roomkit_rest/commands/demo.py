"""`roomkit demo`."""

import argparse
from typing import TYPE_CHECKING

import roomkit_rest

if TYPE_CHECKING:
    from roomkit_rest.cli import Subparsers


def register(subparsers: "Subparsers") -> None:
    about = "play a conversation between a customer, an AI and an advisor; needs no account"
    parser = subparsers.add_parser("demo", help=about, description=about)
    parser.add_argument("--port", type=int, help="default: 8000, or any free one if that is taken")
    parser.add_argument("--once", action="store_true", help="play, check the outcome, and exit")
    parser.add_argument("--database", default="roomkit-demo.db", help="default: %(default)s")
    parser.add_argument("--voice", action="store_true", help="play a spoken call instead")
    parser.add_argument("--stt-model", help="with --voice: a Whisper model's name or folder")
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--model", help="the model to ask, where a vendor's API key is set")
    which.add_argument("--scripted", action="store_true", help="ask no model, even with a key")
    parser.set_defaults(run=run)


async def run(args: argparse.Namespace) -> None:
    roomkit_rest.require_extra("roomkit demo", "uvicorn", "websockets")
    from roomkit_rest.demo import models, stage

    model = None if args.scripted else models.from_environment(args.model)
    if args.voice:
        from roomkit_rest.demo import voice

        await voice.run(args.port, args.database, model, args.once, args.stt_model)
    else:
        await stage.run(args.port, args.database, model, args.once)
