"""Providers' webhooks. Each channel verifies its own, so they need no key."""

from typing import Any
from urllib.parse import unquote

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from roomkit.channels.webhooks import WebhookRequest, choose, receivers
from roomkit_rest import openapi, phone
from roomkit_rest.edge import path_ids
from roomkit_rest.problems import TooLarge
from roomkit_rest.service import Service
from roomkit_rest.wire import read_body

_PATH = "/webhooks/{channel_type}/{provider}"
_IDS = ("channel_type", "provider")
_METHODS = ("GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS")
_LIMIT = "max_webhook_bytes"


def routes(service: Service) -> list[Route]:
    async def receive(request: Request) -> Response:
        lines = (backend.receiver for backend in phone.backends(service.kit))
        candidates = receivers((*service.kit.channels, *lines), **path_ids(request, _IDS))
        body = await read_body(request, _LIMIT, max(c.max_webhook_bytes for c in candidates))
        url = service.address.url(request)
        action = unquote(request.path_params.get("action", ""))
        webhook = WebhookRequest(url, request.headers, body, request.method, action)
        channel = choose(candidates, webhook)
        if len(body) > channel.max_webhook_bytes:
            raise TooLarge(_LIMIT, channel.max_webhook_bytes, "the body")
        answer = await channel.handle_webhook(webhook)
        return Response(answer.body, answer.status, answer.headers, answer.content_type)

    return [Route(path, receive, methods=_METHODS) for path in (_PATH, _PATH + "/{action:path}")]


def documented() -> dict[str, Any]:
    """The two webhooks that most providers have. Their bodies are the provider's to define."""
    return {
        _PATH + tail: {
            "post": {
                "operationId": name,
                "summary": name.replace("_", " ").capitalize(),
                "description": "Signed by the provider, and answered once it is stored.",
                "tags": ["webhooks"],
                "security": [],
                "parameters": [
                    *(openapi.parameter(part, "path", True) for part in _IDS),
                    openapi.parameter("channel", "query", False),
                ],
                "responses": openapi.responses(200, {"*/*": {}}),
            }
        }
        for tail, name in (("", "receive_webhook"), ("/status", "receive_status_webhook"))
    }
