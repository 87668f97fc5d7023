"""Handing a model the images that the room keeps, which no vendor could fetch."""

import base64
from collections.abc import Sequence

from roomkit.ai.messages import UNSEEN, AIContentPart, AIMessage, ImagePart, has_images
from roomkit.media import FetchFailed, Media

_MOST = 4
#: What every vendor takes, once base64 has added a third.
_LARGEST = 3_750_000


class Images:
    """For one turn. Only the newest few are shown, and a web link is left to the vendor."""

    def __init__(self, media: Media, room_id: str) -> None:
        self._media = media
        self._room_id = room_id
        self._read: dict[ImagePart, AIContentPart] = {}

    async def inlined(self, messages: Sequence[AIMessage]) -> Sequence[AIMessage]:
        if not has_images(messages):
            return messages
        images = [part for m in messages for part in m.content if isinstance(part, ImagePart)]
        shown = {image: await self._inline(image) for image in images[-_MOST:]}
        return [
            AIMessage(
                m.role, [shown.get(p, UNSEEN) if isinstance(p, ImagePart) else p for p in m.content]
            )
            for m in messages
        ]

    async def _inline(self, image: ImagePart) -> AIContentPart:
        if not image.url.startswith(("media:", "data:")):
            return image
        if image not in self._read:
            try:
                data = await self._media.read(self._room_id, image.url)
            except FetchFailed:
                data = b""
            self._read[image] = UNSEEN
            if 0 < len(data) <= _LARGEST:
                url = f"data:{image.mime_type};base64,{base64.b64encode(data).decode()}"
                self._read[image] = ImagePart(url, image.mime_type)
        return self._read[image]
