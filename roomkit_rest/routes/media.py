"""Attachments that channels have kept, by signed link."""

from contextlib import suppress

from starlette.responses import Response

from roomkit import Channel, RoomKit
from roomkit.media import FetchFailed, Media, MediaNotFound
from roomkit.media.library import SCHEME, attachments
from roomkit.models.base import Record
from roomkit_rest.paging import Page
from roomkit_rest.table import Call, Group

route = Group("media")
# A sender chose these bytes and their type, so a browser must never run them as this origin's.
_INERT = {
    "Content-Security-Policy": "default-src 'none'; sandbox",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "private, max-age=60",
}


class Link(Record):
    """`reference` is the `url` that the event's content holds."""

    reference: str
    url: str


@route("GET /rooms/{room_id}/events/{event_id}/media", "read")
async def link_media(call: Call, room_id: str, event_id: str) -> Page[Link]:
    """Fresh links, which need no key, to the kept files of an event."""
    event = await call.caller.get_event(room_id, event_id)
    kept = [file for file in attachments(event.content) if file.url.startswith(SCHEME)]
    root, links = call.service.address.root(call.request), []
    for media, channel in list(_libraries(call.service.kit).items())[:1]:
        for file in kept:
            with suppress(FetchFailed):  # it names another room's file
                url = await media.link(channel.host, room_id, file, root)
                links.append(Link(reference=file.url, url=url))
    return Page(items=links)


@route("GET /media/{room}/{group}/{name}", None)
async def get_media(call: Call, room: str, group: str, name: str) -> Response:
    """The file behind a signed link."""
    key = f"{room}/{group}/{name}"
    for media, channel in _libraries(call.service.kit).items():
        with suppress(MediaNotFound):
            file = await media.open(channel.host, key, call.request.query_params)
            return Response(file.data, headers={**_INERT, "Content-Type": file.mime_type})
    raise MediaNotFound(key)


def _libraries(kit: RoomKit) -> dict[Media, Channel]:
    found = ((getattr(channel, "media", None), channel) for channel in kit.channels)
    return {media: channel for media, channel in found if isinstance(media, Media)}
