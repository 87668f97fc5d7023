"""Attachments that channels have kept."""

from starlette.responses import Response

from roomkit.channels.links import serve_media
from roomkit.channels.webhooks import WebhookRequest
from roomkit_rest.table import Call, Group

route = Group("media")


@route("GET /media/{room}/{group}/{name}", None, headers=("Range",))
async def get_media(call: Call, room: str, group: str, name: str) -> Response:
    """The file behind a signed link in an event."""
    url = call.service.address.url(call.request)
    asked = WebhookRequest(url, call.request.headers, b"", "GET")
    file = await serve_media(call.service.kit.channels, asked)
    return Response(file.body, file.status, file.headers, file.content_type)
