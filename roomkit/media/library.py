"""Kept files. Events name them by lasting `media:` references, and readers get signed links."""

import asyncio
import base64
import hmac
import os
import re
from collections.abc import Awaitable, Callable, Mapping
from typing import Literal
from urllib.parse import unquote_to_bytes, urlencode

from pydantic import Field

from roomkit.core.channel import ChannelHost
from roomkit.core.stamping import digest
from roomkit.core.transcoding import bare_type
from roomkit.errors import NotAllowed, NotFound
from roomkit.media.fetch import Fetched, Fetcher, FetchFailed
from roomkit.media.store import FolderStore, MediaStore
from roomkit.models import (
    AudioContent,
    CompositeContent,
    EditContent,
    EventContent,
    MediaContent,
    VideoContent,
)
from roomkit.models.base import NO_ITEMS, FrozenList, Items, Record, evolve

Attachment = MediaContent | AudioContent | VideoContent
SCHEME = "media:"
State = Literal["kept", "promised", "missing"]
_PROMISED = b"promised"
_KEY = re.compile(r"[0-9a-f]{32}(/[0-9a-f]{32}){2}")
_MIME_TYPE = re.compile(r"[a-z0-9.+-]{1,100}/[a-z0-9.+_-]{1,100}")


class MediaNotFound(NotFound):
    code = "media_not_found"
    _noun = "file"


class MediaOptions(Record):
    """Give the same ones to all channels that pass files to each other."""

    #: Defaults to `ROOMKIT_MEDIA_FOLDER`, or else `roomkit-media` in the working directory.
    folder: str | None = None
    #: Where outsiders reach the server. Defaults to `ROOMKIT_PUBLIC_URL`.
    public_url: str | None = None
    link_seconds: int = Field(86_400, ge=1)
    #: Whether inbound attachments are fetched and kept. If not, events hold the provider's URL.
    download: bool = True
    max_bytes: int = Field(25 * 1024 * 1024, ge=1)
    #: How long a webhook's answer waits for downloads. Slower ones go on after the commit.
    wait: float = Field(1.0, ge=0)
    #: For one attempt at a download, and for a reader to wait for one.
    timeout: float = Field(10.0, gt=0)
    #: Host names and networks that may be fetched although they are not public.
    allow: Items[str] = NO_ITEMS


class Media:
    """A store, a fetcher and their options. A file belongs to one room, and goes with it."""

    def __init__(
        self,
        options: MediaOptions | None = None,
        *,
        store: MediaStore | None = None,
        fetcher: Fetcher | None = None,
    ) -> None:
        self.options = options = options or MediaOptions()
        folder = options.folder or os.environ.get("ROOMKIT_MEDIA_FOLDER") or "roomkit-media"
        self.store = store or FolderStore(folder)
        self.fetcher = fetcher or Fetcher(
            allow=options.allow, max_bytes=options.max_bytes, timeout=options.timeout
        )
        self.public_url = options.public_url or os.environ.get("ROOMKIT_PUBLIC_URL")

    async def keep(self, room_id: str, group: str, name: str, data: bytes) -> str:
        """Store a file and return its reference. The files of a `group` are forgotten together."""
        if len(data) > (most := self.options.max_bytes):
            raise FetchFailed("media_too_large", f"the file is over {most} bytes")
        reference = self.reference(room_id, group, name)
        await self.store.put(reference.removeprefix(SCHEME), data)
        return reference

    def reference(self, room_id: str, group: str, name: str) -> str:
        return f"{SCHEME}{digest(room_id)}/{digest(group)}/{digest(name)}"

    async def promise(self, room_id: str, group: str, name: str) -> str:
        """The reference of a file that is on its way. Readers wait for `fulfil`."""
        reference = self.reference(room_id, group, name)
        await self.store.put(_mark(reference), _PROMISED)
        return reference

    async def fulfil(self, room_id: str, group: str, name: str, data: bytes | None) -> None:
        """Keep a promised file, unless it has been forgotten meanwhile. `None` gives it up."""
        mark = _mark(self.reference(room_id, group, name))
        if not await self.store.has(mark):
            return
        if data is None:
            await self.store.put(mark, b"")
            return
        await self.keep(room_id, group, name, data)
        if not await self.store.has(mark):
            await self.forget(room_id, group)

    async def state(self, room_id: str, reference: str, *, wait: bool = False) -> State:
        """With `wait`, a promised file is given `timeout` to arrive."""
        return await self._state(_key_in(room_id, reference), self.options.timeout if wait else 0)

    async def _state(self, key: str, seconds: float) -> State:
        # Polled, since another process may be the one that downloads it.
        loop, pause = asyncio.get_running_loop(), 0.01
        deadline = loop.time() + seconds
        while not await self.store.has(key):
            if await self.store.get(_mark(key)) != _PROMISED:
                return "missing"
            if loop.time() >= deadline:
                return "promised"
            await asyncio.sleep(pause := min(pause * 2, 0.25))
        return "kept"

    async def _get(self, key: str) -> bytes | None:
        data = await self.store.get(key)
        if data is None and await self._state(key, self.options.timeout) == "kept":
            return await self.store.get(key)
        return data

    async def forget(self, room_id: str, group: str | None = None) -> None:
        await self.store.delete(digest(room_id) + ("" if group is None else f"/{digest(group)}"))

    async def read(self, room_id: str, url: str) -> bytes:
        """The bytes behind a reference, a `data:` URL or a web URL. Raises `FetchFailed`."""
        if url.startswith("data:"):
            return _inline(url)
        if not url.startswith(SCHEME):
            return (await self.fetcher.fetch(url)).data
        if (data := await self._get(_key_in(room_id, url))) is None:
            raise FetchFailed("media_not_found", "the file is no longer kept")
        return data

    async def link(
        self,
        host: ChannelHost,
        room_id: str,
        file: Attachment,
        base_url: str | None = None,
        *,
        since: float | None = None,
    ) -> str:
        """A fresh link to a kept file. Raises `FetchFailed` for another room's.

        Links with the same `since` are alike for half their life, so a retry can be deduplicated.
        """
        key, base_url = _key_in(room_id, file.url), base_url or self.public_url
        if not base_url:
            raise FetchFailed("no_public_url", "links need media's public_url to be set")
        kind = safe_type(file.mime_type)
        now, life = host.clock.now(), self.options.link_seconds
        start = now if since is None else since + max(now - since, 0) // (life / 2) * (life / 2)
        expires = str(int(start) + life)
        signature = await _sign(host, key, kind, expires)
        query = urlencode({"type": kind, "expires": expires, "signature": signature})
        return f"{base_url.rstrip('/')}/media/{key}?{query}"

    async def open(self, host: ChannelHost, key: str, query: Mapping[str, str]) -> Fetched:
        """What a link leads to. Raises `NotAllowed` if it is forged or old, or `MediaNotFound`."""
        kind, expires, given = (query.get(name, "") for name in ("type", "expires", "signature"))
        expected = await _sign(host, key, kind, expires)
        if not (given.isascii() and hmac.compare_digest(given, expected)):
            raise NotAllowed("the link's signature is missing or wrong")
        if host.clock.now() >= int(expires):
            raise NotAllowed("the link has expired")
        if (data := await self._get(key)) is None:
            raise MediaNotFound(key)
        return Fetched(data, kind)


def safe_type(mime_type: str) -> str:
    """One that can stand in a header."""
    kind = bare_type(mime_type)
    return kind if _MIME_TYPE.fullmatch(kind) else "application/octet-stream"


def attachments(content: EventContent) -> list[Attachment]:
    if isinstance(content, CompositeContent):
        return [file for part in content.parts for file in attachments(part)]
    if isinstance(content, EditContent):
        return attachments(content.new_content)
    return [content] if isinstance(content, Attachment) else []


async def replace_attachments(
    content: EventContent, change: Callable[[Attachment], Awaitable[EventContent]]
) -> EventContent:
    if isinstance(content, CompositeContent):
        parts = [await replace_attachments(part, change) for part in content.parts]
        return evolve(content, parts=FrozenList(parts))
    if isinstance(content, EditContent):
        return evolve(content, new_content=await replace_attachments(content.new_content, change))
    return await change(content) if isinstance(content, Attachment) else content


def _mark(reference: str) -> str:
    """Beside the file, so that it is forgotten with it. No reference can name it."""
    return reference.removeprefix(SCHEME) + "0"


def _key_in(room_id: str, reference: str) -> str:
    """Anybody can write a reference into a message, so it counts only in its own room."""
    key = reference.removeprefix(SCHEME)
    if not (_KEY.fullmatch(key) and key.startswith(digest(room_id))):
        raise FetchFailed("media_not_found", "this room has no such file")
    return key


def _inline(url: str) -> bytes:
    header, _, payload = url.partition(",")
    data = unquote_to_bytes(payload)
    if not header.lower().endswith(";base64"):
        return data
    try:
        return base64.b64decode(b"".join(data.split()) + b"==", altchars=b"-_")
    except ValueError:
        raise FetchFailed("url_refused", "the data: URL is not base64") from None


async def _sign(host: ChannelHost, *parts: str) -> str:
    return hmac.new(await host.secret("media"), ascii(parts).encode(), "sha256").hexdigest()
