"""Where attachments' bytes are kept."""

import asyncio
import os
import re
import shutil
import tempfile
from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import Path

from roomkit.errors import InvalidInput

_KEY = re.compile(r"[0-9a-f]+(/[0-9a-f]+)*")


class MediaStore(ABC):
    """Keys are hexadecimal names joined by slashes. All processes must see the same store."""

    @abstractmethod
    async def put(self, key: str, data: bytes) -> None:
        """Store it whole and durably, in place of what the key held."""

    @abstractmethod
    async def get(self, key: str) -> bytes | None: ...

    async def has(self, key: str) -> bool:
        """Override it where that can be told without reading the file."""
        return await self.get(key) is not None

    @abstractmethod
    async def delete(self, prefix: str) -> None:
        """Delete every key that starts with `prefix` and a slash. There may be none."""


class FolderStore(MediaStore):
    """Files that only this user can read, in a folder that is made on the first write."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._root = Path(folder).expanduser().absolute()

    async def put(self, key: str, data: bytes) -> None:
        await asyncio.to_thread(self._write, self._path(key), data)

    async def get(self, key: str) -> bytes | None:
        try:
            return await asyncio.to_thread(self._path(key).read_bytes)
        except FileNotFoundError:
            return None

    async def has(self, key: str) -> bool:
        return await asyncio.to_thread(self._path(key).is_file)

    async def delete(self, prefix: str) -> None:
        with suppress(FileNotFoundError):
            await asyncio.to_thread(shutil.rmtree, self._path(prefix))

    def _path(self, key: str) -> Path:
        if not _KEY.fullmatch(key):
            raise InvalidInput("a media key is hexadecimal names joined by slashes")
        return self._root / key

    def _write(self, path: Path, data: bytes) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        handle, draft = tempfile.mkstemp(dir=path.parent)
        try:
            with open(handle, "wb") as file:
                file.write(data)
                file.flush()
                os.fsync(handle)
            os.replace(draft, path)
        finally:
            Path(draft).unlink(missing_ok=True)
        if os.name == "posix":  # a new name survives power loss only once its folder is synced
            for folder in path.parents[: len(path.parts) - len(self._root.parts) + 1]:
                handle = os.open(folder, os.O_RDONLY)
                try:
                    os.fsync(handle)
                finally:
                    os.close(handle)
