"""A room's timeline as server-sent events."""

import asyncio
from contextlib import suppress

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from roomkit.core.seats import Following
from roomkit.errors import RoomKitError
from roomkit.models import RoomEvent
from roomkit_rest import problems
from roomkit_rest.streams import Stream, running
from roomkit_rest.table import Call
from roomkit_rest.wire import to_json

_KEEP_ALIVE = 15.0


class EventStream(Response):
    """Each event's id is its index. A last event named `end` says why the server ended it."""

    media_type = "text/event-stream"

    def __init__(
        self, call: Call, room_id: str, after_index: int | None, visible_to: str | None
    ) -> None:
        self.init_headers({"Cache-Control": "no-store", "X-Accel-Buffering": "no"})
        self._streams = call.service.streams
        self._linked = call.linked
        self._grant = call.caller.grant
        self._following = call.caller.follow(
            room_id, after_index=after_index, visible_to=visible_to
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        self._send = send
        async with self._following as items:  # a refusal is raised before the response starts
            await send({"type": "http.response.start", "status": 200, "headers": self.raw_headers})
            last = ""
            try:
                if scope["method"] != "HEAD":
                    async with self._streams.hold(self._grant) as stream:
                        await self._serve(stream, items, receive)
            except (problems.TooSlow, OSError):
                return
            except RoomKitError as error:
                last = f"event: end\ndata: {to_json(problems.describe(error))}\n\n"
            with suppress(problems.TooSlow, OSError):
                await self._write(last, more=False)

    async def _serve(self, stream: Stream, items: Following, receive: Receive) -> None:
        # An id without data: a client that reconnects before any event still misses none.
        await self._write(f"id: {items.position}\n\n")
        async with running(stream, self._pump(items)), running(stream, self._keep_alive()):
            while (await receive())["type"] != "http.disconnect":
                pass

    async def _pump(self, items: Following) -> None:
        async for item in items:
            if isinstance(item, RoomEvent):
                # Some clients split lines wherever Python's `splitlines` does.
                data = to_json(await self._linked(item)).translate(_LINE_BREAKS)
                await self._write(f"id: {item.index}\ndata: {data}\n\n")

    async def _keep_alive(self) -> None:
        while True:
            await asyncio.sleep(_KEEP_ALIVE)
            await self._write(":\n\n")

    async def _write(self, text: str, more: bool = True) -> None:
        message = {"type": "http.response.body", "body": text.encode(), "more_body": more}
        async with self._streams.sending():
            await self._send(message)


_LINE_BREAKS = {point: f"\\u{point:04x}" for point in (0x85, 0x2028, 0x2029)}
