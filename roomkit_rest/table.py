"""The route table: one declaration gives a route's checks, its parsing and its documentation."""

import re
from collections.abc import Awaitable, Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar, get_args, get_type_hints

from pydantic import BaseModel
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from roomkit.core.access import Caller
from roomkit.core.keys import Scope
from roomkit.core.operations import Operations
from roomkit.models import RoomEvent
from roomkit_rest import wire
from roomkit_rest.edge import path_ids
from roomkit_rest.service import Service, bearer

Handler = Callable[..., Awaitable[Any]]
_H = TypeVar("_H", bound=Handler)


@dataclass(slots=True)
class Call:
    """A request that has passed its route's scope."""

    service: Service
    request: Request
    _caller: Caller | None
    _scope: Scope | None

    @property
    def caller(self) -> Caller:
        assert self._caller is not None, "an open route has no caller"
        return self._caller

    @property
    def ops(self) -> Operations:
        """The organization's operations. Refuses pinned keys and tokens."""
        return self.caller.operations(self._scope or "admin")

    async def linked(self, event: RoomEvent) -> RoomEvent:
        return await self.service.linked(self.request, event)


@dataclass(frozen=True)
class Endpoint:
    method: str
    path: str
    #: `None` needs no key.
    scope: Scope | None
    status: int
    tag: str
    handler: Handler
    ids: tuple[str, ...]
    query: type[BaseModel] | None
    body: type[BaseModel] | None
    #: A record, a `Response` class, or several of them.
    results: tuple[type, ...]
    headers: tuple[str, ...]

    async def serve(self, service: Service, request: Request) -> Response:
        caller = None
        if self.scope is not None:
            caller = await service.door.admit(bearer(request))
            caller.grant.require(self.scope)
        arguments: dict[str, Any] = dict(path_ids(request, self.ids))
        if self.query:
            arguments["query"] = wire.checked(self.query, dict(request.query_params))
        if self.body:
            most = service.kit.limits.max_request_bytes
            raw = await wire.read_body(request, "max_request_bytes", most)
            arguments["body"] = wire.checked(self.body, wire.parse_json(raw) if raw else {})
        result = await self.handler(Call(service, request, caller, self.scope), **arguments)
        if result is None or isinstance(result, Response):
            return result or Response(status_code=self.status)
        return Response(wire.to_json(result), self.status, _UNCACHED, "application/json")


_UNCACHED = {"Cache-Control": "no-store"}


class Group:
    """Routes under one tag. A handler takes a `Call`, the path's ids, `query` and `body`."""

    def __init__(self, tag: str) -> None:
        self.tag = tag
        self.endpoints: list[Endpoint] = []

    def __call__(
        self, route: str, scope: Scope | None, status: int = 200, headers: tuple[str, ...] = ()
    ) -> Callable[[_H], _H]:
        method, path = route.split()

        def add(handler: _H) -> _H:
            hints = get_type_hints(handler)
            results = get_args(hints["return"]) or (hints["return"],)
            endpoint = Endpoint(
                method=method,
                path=path,
                scope=scope,
                status=status,
                tag=self.tag,
                handler=handler,
                ids=tuple(re.findall(r"{(\w+)}", path)),
                query=hints.get("query"),
                body=hints.get("body"),
                results=tuple(kind for kind in results if kind is not type(None)),
                headers=headers,
            )
            self.endpoints.append(endpoint)
            return handler

        return add


def routes(service: Service, endpoints: Iterable[Endpoint]) -> Iterator[Route]:
    """One route per path, so that a 405 lists all of its methods."""
    by_path: dict[str, dict[str, Endpoint]] = {}
    for endpoint in endpoints:
        by_path.setdefault(endpoint.path, {})[endpoint.method] = endpoint
    for path, methods in by_path.items():
        yield _route(service, path, methods)


def _route(service: Service, path: str, methods: dict[str, Endpoint]) -> Route:
    async def serve(request: Request) -> Response:
        method = "GET" if request.method == "HEAD" else request.method
        return await methods[method].serve(service, request)

    return Route(path, serve, methods=list(methods))
