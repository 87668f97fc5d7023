"""A loopback HTTP server that stands in for a vendor."""

import asyncio
import json
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from typing import Any, Self

from roomkit.channels.webhooks import WebhookRequest, WebhookResponse
from roomkit.runtime.tasks import Tasks

__all__ = ["WireServer", "json_reply"]

Handler = Callable[[WebhookRequest], Awaitable[WebhookResponse | None]]


def json_reply(
    data: Any, status: int = 200, headers: Mapping[str, str] | None = None
) -> WebhookResponse:
    return WebhookResponse(json.dumps(data).encode(), "application/json", status, headers or {})


class WireServer:
    """Lists what it gets in `requests`, and answers from `handler`, or else from `replies`.

    An answer of `None` drops the connection. With no reply left it answers 404.
    """

    def __init__(self, handler: Handler | None = None) -> None:
        self.url = ""
        self.requests: list[WebhookRequest] = []
        self.replies: list[WebhookResponse | None] = []
        self._handler = handler or self._next_reply
        self._tasks = Tasks()

    async def __aenter__(self) -> Self:
        self._server = await asyncio.start_server(self._connected, "127.0.0.1", 0)
        self.url = f"http://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *error: object) -> None:
        self._server.close()
        await self._tasks.cancel()

    async def _next_reply(self, request: WebhookRequest) -> WebhookResponse | None:
        return self.replies.pop(0) if self.replies else WebhookResponse(status=404)

    def _connected(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._tasks.spawn(self._serve(reader, writer))

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        import h11

        wire, body = h11.Connection(h11.SERVER), bytearray()
        try:
            with suppress(ConnectionError, h11.RemoteProtocolError):
                while not isinstance(event := wire.next_event(), h11.ConnectionClosed):
                    if event is h11.NEED_DATA:
                        wire.receive_data(await reader.read(1 << 16))
                    elif isinstance(event, h11.Request):
                        head, body = event, bytearray()
                    elif isinstance(event, h11.Data):
                        body += event.data
                    elif isinstance(event, h11.EndOfMessage):
                        if not await self._answer(wire, head, bytes(body), writer):
                            return
                        wire.start_next_cycle()
        finally:
            writer.close()

    async def _answer(
        self, wire: Any, head: Any, body: bytes, writer: asyncio.StreamWriter
    ) -> bool:
        """Returns whether the connection stays open."""
        import h11

        headers = {name.decode(): value.decode("latin-1") for name, value in head.headers}
        url = self.url + head.target.decode()
        self.requests.append(request := WebhookRequest(url, headers, body, head.method.decode()))
        if (reply := await self._handler(request)) is None:
            return False
        sent = {"Content-Type": reply.content_type, "Content-Length": str(len(reply.body))}
        start = h11.Response(status_code=reply.status, headers=[*{**sent, **reply.headers}.items()])
        events = (start, h11.Data(reply.body), h11.EndOfMessage())
        writer.write(b"".join(wire.send(event) for event in events))
        await writer.drain()
        return wire.our_state is h11.DONE
