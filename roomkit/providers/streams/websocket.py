"""A client of another server's WebSocket."""

import json
import logging
from collections.abc import Sequence
from importlib.util import find_spec

from roomkit.channels.provider import Incoming
from roomkit.channels.sources import Emit, SourceProvider
from roomkit.errors import MissingExtra
from roomkit.media._wire import tls
from roomkit.providers._http import Reply, classify
from roomkit.providers.streams._frames import Parser, is_local, read_frame

# The library's own log lines quote frames and headers.
_SILENT = logging.Logger("roomkit.silent", logging.CRITICAL + 1)


class WebSocketSource(SourceProvider):
    """Sends `hello` after each connection, and reads each frame with `parse`.

    With `acknowledge`, it answers `{"type": "ack", "id": …}` for each message once it is stored.
    """

    def __init__(
        self,
        url: str,
        *,
        headers: dict[str, str] | None = None,
        hello: Sequence[str] = (),
        acknowledge: bool = False,
        parse: Parser | None = None,
        exclusive: bool = True,
    ) -> None:
        if find_spec("websockets") is None:
            raise MissingExtra("websocket", "WebSocketSource")
        self._local = is_local(url, "ws", "wss")
        self._url = url
        self._headers = dict(headers or {})
        self._hello = [hello] if isinstance(hello, str) else list(hello)
        self._acknowledges = acknowledge
        self._parse = parse
        self.exclusive = exclusive

    async def listen(self, emit: Emit) -> None:
        from websockets.asyncio.client import connect
        from websockets.exceptions import InvalidStatus

        class Direct(connect):
            def process_redirect(self, exc: Exception) -> Exception:
                return exc  # the headers are for this origin alone

        try:
            socket = await Direct(
                self._url,
                additional_headers=self._headers,
                proxy=None if self._local else True,
                max_size=self.host.limits.max_webhook_bytes,
                close_timeout=1,
                logger=_SILENT,
                ssl=tls() if self._url.lower().startswith("wss") else None,
            )
        except InvalidStatus as error:
            answer = error.response
            raise classify("the source", Reply(answer.status_code, answer.headers, None)) from None
        async with socket:
            for frame in self._hello:
                await socket.send(frame)
            self.connected()
            async for data in socket:
                text = data if isinstance(data, str) else data.decode(errors="replace")
                await emit(items := read_frame(text, self._parse))
                for item in items if self._acknowledges else ():
                    if isinstance(item, Incoming) and item.provider_message_id:
                        await socket.send(
                            json.dumps({"type": "ack", "id": item.provider_message_id})
                        )
