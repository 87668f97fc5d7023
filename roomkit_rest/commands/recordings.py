"""`roomkit recordings`: make a key, decrypt a call's recording, and delete expired ones."""

import base64
import os
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit
from urllib.request import url2pathname

from roomkit.errors import InvalidInput
from roomkit_rest.commands._shared import note, show, show_json

if TYPE_CHECKING:
    from roomkit_rest.cli import Subparsers


def register(subparsers: "Subparsers") -> None:
    parser = subparsers.add_parser("recordings", help="decrypt and purge recordings of calls")
    actions = parser.add_subparsers(required=True, metavar="ACTION")
    actions.add_parser("key", help="print a new key").set_defaults(run=_key)

    decrypt = actions.add_parser("decrypt", help="write a recording as a WAV file")
    decrypt.add_argument("recording", help="a path, or a file: URL")
    decrypt.add_argument("-o", "--output", type=Path, help="default: its name with .wav, here")
    decrypt.add_argument(
        "--key-file", type=Path, help="keys to try, one a line (default: $ROOMKIT_RECORDING_KEY)"
    )
    decrypt.set_defaults(run=_decrypt)

    purge = actions.add_parser("purge", help="delete the recordings whose retention has run out")
    purge.add_argument("folder", nargs="?", type=Path, help="default: ./roomkit-recordings")
    purge.set_defaults(run=_purge)
    for action in (decrypt, purge):
        action.add_argument("--json", action="store_true", help="print JSON")


def _key(args: Namespace) -> None:
    show(base64.urlsafe_b64encode(os.urandom(32)).decode())


def _decrypt(args: Namespace) -> None:
    from roomkit.voice.audio import decrypt_recording

    name = args.recording
    source = Path(url2pathname(urlsplit(name).path) if name.startswith("file:") else name)
    target = args.output or Path(f"{source.stem}.wav")
    try:
        keys = args.key_file.read_text("utf-8-sig", "replace").split() if args.key_file else ()
        result = decrypt_recording(source, target, *keys)
    except OSError as error:
        raise InvalidInput(f"{error.filename or target}: {error.strerror}") from None
    if not result.complete:
        note("the recording was cut short or is damaged: this is the audio up to that point")
    if args.json:
        facts = {"duration_seconds": result.duration_seconds, "complete": result.complete}
        show_json({"path": str(target), **facts, **result.about})
    else:
        show(f"{target}: {result.duration_seconds:.1f} seconds")


def _purge(args: Namespace) -> None:
    from roomkit.voice.audio.recorder import DEFAULT_FOLDER, purge_recordings

    folder = args.folder or Path(DEFAULT_FOLDER)
    if not folder.is_dir():
        raise InvalidInput(f"there is no folder {folder}")
    deleted = purge_recordings(folder)
    if args.json:
        show_json({"files_deleted": deleted})
    else:
        show(f"files deleted: {deleted}")
