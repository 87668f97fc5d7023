"""The console's files. They need no key: the page asks for one, and calls the public API."""

import hashlib
from functools import cache
from pathlib import Path

from starlette.requests import Request
from starlette.responses import RedirectResponse, Response
from starlette.routing import Route

from roomkit_rest.edge import RAW_PATH, NoSuchPath

_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_POLICY = (
    "default-src 'none'",
    *(f"{kind}-src 'self'" for kind in ("script", "style", "img", "media", "connect")),
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",  # the browser itself refuses text as markup
)
_HEADERS = {
    "Content-Security-Policy": "; ".join(_POLICY),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


def routes() -> list[Route]:
    return [Route("/console", _page), Route("/console/{name}", _asset)]


async def _page(request: Request) -> Response:
    # The page's links are relative, so that any prefix works. A slash would shift them.
    if request.scope[RAW_PATH].endswith("/"):
        return RedirectResponse("../console")
    return _file(request, "index.html")


async def _asset(request: Request) -> Response:
    if (name := request.path_params["name"]) == "index.html":
        return RedirectResponse("../console")
    return _file(request, name)


def _file(request: Request, name: str) -> Response:
    if name not in _files():
        raise NoSuchPath(request.scope[RAW_PATH])
    body, kind, tag = _files()[name]
    headers = {**_HEADERS, "ETag": tag}
    if request.headers.get("if-none-match") == tag:
        return Response(status_code=304, headers=headers)
    return Response(body, headers=headers, media_type=kind)


@cache
def _files() -> dict[str, tuple[bytes, str, str]]:
    found = {}
    for path in Path(__file__).with_name("static").iterdir():
        if kind := _TYPES.get(path.suffix):
            body = path.read_bytes()
            found[path.name] = body, kind, f'"{hashlib.sha256(body).hexdigest()[:16]}"'
    return found
