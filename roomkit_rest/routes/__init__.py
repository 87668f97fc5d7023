"""The API. To add to it, write a module with a `Group` and list that here."""

from functools import cache
from typing import Any

from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from roomkit_rest import openapi, webhooks
from roomkit_rest.routes import calls, channels, events, media, people, rooms, server, work

_MODULES = (rooms, channels, events, media, calls, people, work, server)
ENDPOINTS = [endpoint for module in _MODULES for endpoint in module.route.endpoints]


@cache
def _document() -> dict[str, Any]:
    return openapi.document(ENDPOINTS, webhooks.documented())


def openapi_route() -> Route:
    async def serve(request: Request) -> Response:
        servers = [{"url": request.scope.get("root_path") or "/"}]
        return JSONResponse({**_document(), "servers": servers})

    return Route("/openapi.json", serve)
