"""The encrypted recording file, of which every whole prefix can be read.

A line of magic and a line of JSON come first, in the clear, so that retention needs no key. Then
come records: a 4-byte length, and AES-256-GCM with the record's number as nonce. The key is
derived from the master key and that header, which is salted. The first record is JSON about the
call, the others are PCM, and an empty one marks a proper end.
"""

import base64
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

from roomkit.errors import ConfigurationError, InvalidInput, MissingExtra
from roomkit.voice.audio.disk import create_private
from roomkit.voice.audio.format import AudioFormat

SUFFIX = ".rkrec"
KEY_VARIABLE = "ROOMKIT_RECORDING_KEY"
_MAGIC = b"RoomKit recording 1\n"
_MOST_HEADER = 1024
_MOST_RECORD = 2**24


def parse_key(key: str | None) -> bytes:
    """`key`, or else the environment's: 32 bytes in base64, URL-safe or not."""
    try:
        import cryptography  # noqa: F401
    except ImportError:
        raise MissingExtra("voice", "Recording") from None
    text = (key or os.environ.get(KEY_VARIABLE, "")).strip()
    try:
        raw = base64.b64decode(text.rstrip("=") + "=", b"-_", validate=True)
    except ValueError:
        raw = b""
    if len(raw) != 32:
        raise ConfigurationError(
            f"recordings need a key of 32 bytes in base64, given or in {KEY_VARIABLE}:"
            " make one with `roomkit recordings key`"
        )
    return raw


def _cipher(key: bytes, header: bytes) -> Any:
    from cryptography.hazmat.primitives.ciphers.aead import AESGCM
    from cryptography.hazmat.primitives.hashes import SHA256
    from cryptography.hazmat.primitives.kdf.hkdf import HKDF

    return AESGCM(HKDF(SHA256(), 32, None, _MAGIC + header).derive(key))


class SealedWriter:
    """Every method waits for the disk."""

    def __init__(
        self,
        path: Path,
        key: bytes,
        format: AudioFormat,
        expires_at: float | None,
        about: Mapping[str, Any],
    ) -> None:
        shape = {"sample_rate": format.sample_rate, "channels": format.channels}
        fields = {**shape, "expires_at": expires_at, "salt": os.urandom(16).hex()}
        header = json.dumps(fields).encode() + b"\n"
        description = json.dumps(about, default=str).encode()
        self._cipher, self._count = _cipher(key, header), 0
        self._file = create_private(path)
        try:
            self._file.write(_MAGIC + header)
            self.write(description)
        except OSError:
            self._file.close()
            raise

    def write(self, data: bytes) -> None:
        sealed = self._cipher.encrypt(self._count.to_bytes(12), data, None)
        self._count += 1
        self._file.write(len(sealed).to_bytes(4) + sealed)
        self._file.flush()

    def close(self, *, complete: bool) -> None:
        with self._file:
            if complete:
                self.write(b"")
            os.fsync(self._file.fileno())


def read_header(file: BinaryIO) -> tuple[bytes, AudioFormat, float | None]:
    """The header as written, the audio's format, and the Unix time at which it expires."""
    try:
        if file.read(len(_MAGIC)) == _MAGIC:
            header = file.readline(_MOST_HEADER)
            fields = json.loads(header)
            expires_at = None if fields["expires_at"] is None else float(fields["expires_at"])
            return header, AudioFormat(fields["sample_rate"], fields["channels"]), expires_at
    except (ValueError, KeyError, TypeError):
        pass
    raise InvalidInput("this is not a RoomKit recording")


class SealedReader:
    """Iterating gives the audio, up to any damage; `complete` then says if that was all of it."""

    def __init__(self, file: BinaryIO, keys: Sequence[bytes]) -> None:
        header, self.format, self.expires_at = read_header(file)
        self._file, self._count = file, 0
        self.complete = False
        first = self._record()
        for key in keys:
            self._cipher = _cipher(key, header)
            if (about := self._open(first)) is not None:
                self.about: dict[str, Any] = json.loads(about)
                return
        raise InvalidInput("the key does not open this recording, or its beginning is damaged")

    def __iter__(self) -> Iterator[bytes]:
        while data := self._open(self._record()):
            yield data
        self.complete = data is not None

    def _record(self) -> bytes:
        return self._file.read(min(int.from_bytes(self._file.read(4)), _MOST_RECORD))

    def _open(self, sealed: bytes) -> bytes | None:
        from cryptography.exceptions import InvalidTag

        try:
            data: bytes = self._cipher.decrypt(self._count.to_bytes(12), sealed, None)
        except InvalidTag:
            return None
        self._count += 1
        return data
