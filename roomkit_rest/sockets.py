"""The chat socket. One task reads the client's frames, and one passes on the room's log."""

import asyncio
import json
from contextlib import suppress
from typing import Any

from starlette.routing import WebSocketRoute
from starlette.websockets import WebSocket, WebSocketDisconnect, WebSocketState

from roomkit.core.access import Caller
from roomkit.core.seats import Following, Seat
from roomkit.errors import InvalidInput, KitClosed, RoomKitError
from roomkit.models import PresenceStatus, RoomEvent
from roomkit.models.base import Record
from roomkit_rest import frames, problems, wire
from roomkit_rest.edge import REQUEST_ID, path_ids
from roomkit_rest.service import Service, bearer
from roomkit_rest.streams import lapsed, running

_AUTH_TIMEOUT = 10.0
_CLOSE_TIMEOUT = 1.0


class _Query(Record):
    channel: str | None = None
    participant: str | None = None
    after_index: int | None = None


def routes(service: Service) -> list[WebSocketRoute]:
    async def chat(socket: WebSocket) -> None:
        try:
            await _Chat(service, socket).run()
        except (WebSocketDisconnect, OSError):
            pass
        except Exception as error:
            await refuse(socket, error)

    return [WebSocketRoute("/ws/rooms/{room_id}", chat)]


async def refuse(socket: WebSocket, error: Exception) -> None:
    """Before the handshake, a problem document. After it, a close with 4000 plus the status."""
    request_id = socket.scope[REQUEST_ID]
    with suppress(WebSocketDisconnect, OSError, RuntimeError):  # the client may have gone
        async with asyncio.timeout(_CLOSE_TIMEOUT):
            if socket.application_state is WebSocketState.CONNECTING and (
                "websocket.http.response" in (socket.scope.get("extensions") or {})
            ):
                await socket.send_denial_response(problems.respond(error, request_id))
                return
            problem = problems.describe(error, request_id)
            code = 1013 if problem.status == 503 else 1011
            if problem.status < 500:
                code = 4000 + problem.status
            await socket.close(1012 if isinstance(error, KitClosed) else code, problem.code)


class _Chat:
    __slots__ = ("_caller", "_present", "_query", "_room_id", "_seat", "_service", "_socket")

    def __init__(self, service: Service, socket: WebSocket) -> None:
        self._service = service
        self._socket = socket
        self._room_id = path_ids(socket, ("room_id",))["room_id"]
        self._query = wire.checked(_Query, dict(socket.query_params))
        self._seat: Seat | None = None
        self._present = False

    async def run(self) -> None:
        socket, query, auth = self._socket, self._query, None
        if "authorization" not in socket.headers:
            await socket.accept()
            auth = await self._first_frame()
        self._caller = caller = await self._service.door.admit(
            auth.token if auth else bearer(socket)
        )
        async with (
            self._service.streams.hold(caller.grant) as stream,
            caller.follow(
                self._room_id, after_index=query.after_index, visible_to=query.channel
            ) as items,
        ):
            # Only now, so that a client who is told that it is in misses nothing from then on.
            await (self._acknowledge(auth, {}) if auth else socket.accept())
            try:
                async with running(stream, self._pump(items)):
                    while True:
                        await self._handle(await self._receive())
            finally:
                if self._seat and self._present:
                    with suppress(RoomKitError):
                        await self._seat.set_presence(PresenceStatus.OFFLINE)

    async def _first_frame(self) -> frames.Auth:
        with suppress(TimeoutError, InvalidInput):
            async with asyncio.timeout(_AUTH_TIMEOUT):
                frame = frames.parse(self._fields(await self._receive()))
            if isinstance(frame, frames.Auth):
                return frame
        raise problems.Unauthenticated("the first frame must be of type auth, with a token")

    async def _pump(self, items: Following) -> None:
        async for item in items:
            kind = "signal"
            if isinstance(item, RoomEvent):
                kind, item = "event", await self._service.linked(self._socket, item)
            await self._send(f'{{"type":"{kind}","{kind}":{wire.to_json(item)}}}')

    async def _handle(self, raw: str | bytes) -> None:
        """A bad frame gets an error frame, and the socket stays open."""
        fields: dict[str, Any] = {}
        try:
            fields = self._fields(raw)
            frame = frames.parse(fields)
            outcome = await self._act(self._caller, frame)
        except problems.Unauthenticated:
            raise
        except RoomKitError as error:
            problem = problems.describe(error, self._socket.scope[REQUEST_ID])
            named = fields.get("id")
            answer = {
                "type": "error",
                "id": named if isinstance(named, str | int) else None,
                "status": problem.status,
                "code": problem.code,
                "detail": problem.detail,
                "retry_after": problems.retry_after(error),
            }
            await self._send(json.dumps(answer))
        else:
            await self._acknowledge(frame, outcome)

    async def _act(self, caller: Caller, frame: frames.Frame) -> dict[str, Any]:
        if frame.type == "ping":
            return {}
        if isinstance(frame, frames.Auth):
            raise InvalidInput("type: this socket is signed in; reconnect to use another token")
        if not await self._service.kit.keys.is_valid(caller.grant):
            raise lapsed()
        await self._service.door.throttle(caller.grant)
        seat = self._seat = self._seat or await caller.seat(
            self._room_id, self._query.channel, self._query.participant
        )
        match frame:
            case frames.Message():
                event, duplicate = await seat.say(
                    frame.content,
                    idempotency_key=None if frame.id is None else str(frame.id),
                    visibility=frame.visibility,
                    correlation_id=frame.correlation_id,
                    metadata=frame.metadata,
                )
                return {"event_id": event.id, "index": event.index, "duplicate": duplicate}
            case frames.Typing():
                await seat.set_typing(frame.typing)
            case frames.Presence():
                await seat.set_presence(frame.status)
                self._present = frame.status is not PresenceStatus.OFFLINE
            case frames.Read():
                await seat.mark_read(frame.index)
        return {}

    async def _acknowledge(self, frame: frames.Frame, outcome: dict[str, Any]) -> None:
        if frame.id is not None:
            await self._send(json.dumps({"type": "ack", "id": frame.id, **outcome}))

    def _fields(self, raw: str | bytes) -> dict[str, Any]:
        most = self._service.kit.limits.max_request_bytes
        if len(raw.encode("utf-8", "replace") if isinstance(raw, str) else raw) > most:
            raise problems.TooLarge("max_request_bytes", most, "the frame")
        return wire.parse_json(raw)

    async def _receive(self) -> str | bytes:
        message = await self._socket.receive()
        if message["type"] == "websocket.disconnect":
            raise WebSocketDisconnect
        return message.get("text") or message.get("bytes") or ""

    async def _send(self, text: str) -> None:
        """A client that has left is not an error: its last frames are still to be read."""
        async with self._service.streams.sending():
            # RuntimeError is how servers say that the closing handshake has begun.
            with suppress(WebSocketDisconnect, RuntimeError):
                await self._socket.send_text(text)
