"""WebSockets to a speech service: opened ahead of need, kept alive, and replaced when they die.

A socket serves one utterance at a time, so one that drops takes no other call with it.
"""

import asyncio
import json
import logging
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from contextlib import aclosing, asynccontextmanager, suppress
from typing import TYPE_CHECKING, Any

from roomkit.errors import ConfigurationError, DeliveryFailed
from roomkit.media._wire import tls
from roomkit.providers._local import require
from roomkit.providers._speech_service import Service
from roomkit.runtime.clock import Clock
from roomkit.runtime.log import Log
from roomkit.runtime.tasks import Tasks

if TYPE_CHECKING:
    from websockets.asyncio.client import ClientConnection

#: A dict goes as JSON, a string as it is, and bytes in a binary frame.
Message = dict[str, Any] | str | bytes

_log = Log("roomkit.providers")
_SILENT = logging.Logger("roomkit.silent", logging.CRITICAL + 1)  # it would quote the key
_KEEP_ALIVE_SECONDS = 4.0
_LONGEST_PAUSE = 60.0
_WARM_URLS = 4  # some vendors put the voice in the URL
_LARGEST_FRAME = 8 << 20
_MOST_UNREAD = 64 << 20
_MOST_CANCELS = 4  # a cancelled context may run on, and a socket may have as few as five


class _Socket:
    """Always read, so that pings are answered however slowly the audio is played."""

    def __init__(self, url: str, wire: "ClientConnection", clock: Clock) -> None:
        self.url, self.wire, self._clock = url, wire, clock
        self.opened_at = self._sent_at = clock.now()
        self.cancels = 0
        #: Gets each frame, and `None` at the end.
        self.listener: Callable[[str | bytes | None], None] = lambda frame: None

    async def send(self, message: Message) -> None:
        from websockets.exceptions import ConnectionClosed

        self._sent_at = self._clock.now()
        with suppress(ConnectionClosed):  # the reader reports it, after what came before it
            await self.wire.send(json.dumps(message) if isinstance(message, dict) else message)

    async def read(self, keep_alive: Message | None) -> None:
        from websockets.exceptions import ConnectionClosed

        async with asyncio.TaskGroup() as group:
            beat = group.create_task(self._beat(keep_alive))
            with suppress(ConnectionClosed):
                async for frame in self.wire:
                    self.listener(frame)
            beat.cancel()
        self.listener(None)

    async def _beat(self, message: Message | None) -> None:
        while message:
            await self._clock.sleep_until((last := self._sent_at) + _KEEP_ALIVE_SECONDS)
            if last == self._sent_at:
                await self.send(message)


class Exchange:
    """One utterance's use of a socket."""

    def __init__(self, pool: "SocketPool", socket: _Socket, warm: bool) -> None:
        self._pool = pool
        self._inbox: asyncio.Queue[str | bytes | Exception | None] = asyncio.Queue()
        self._unread = 0
        self._sending = asyncio.Lock()
        #: Kept while a warm socket has not answered: it may have died as we took it.
        self._unanswered: list[Message] | None = [] if warm else None
        #: What to say last if the socket can serve again; empty if the work ran to its end.
        self.parting: list[Message] | None = None
        self._use(socket)

    def _use(self, socket: _Socket) -> None:
        self.socket = socket
        socket.listener = self._heard

    def _heard(self, frame: str | bytes | None) -> None:
        self._unread += len(frame or "")
        if self._unread <= _MOST_UNREAD:
            self._inbox.put_nowait(frame)
            return
        self.socket.listener = lambda frame: None
        what = "sent more audio than can wait to be played"
        self._inbox.put_nowait(self._pool.service.failure("overflow", what, retryable=False))

    async def send_all(self, messages: AsyncGenerator[Message, None]) -> None:
        try:
            async with aclosing(messages):
                async for message in messages:
                    async with self._sending:
                        if self._unanswered is not None:
                            self._unanswered.append(message)
                        await self.socket.send(message)
        except Exception as error:  # the caller's own source failed
            self._inbox.put_nowait(error)

    async def receive(self) -> dict[str, Any] | bytes:
        """The next message. Raises `DeliveryFailed` once the socket has closed."""
        while (frame := await self._inbox.get()) is None:
            await self._reconnect()
        if isinstance(frame, Exception):
            raise frame
        self._unanswered = None
        self._unread -= len(frame)
        with self._pool.service.reading():
            return frame if isinstance(frame, bytes) else {**json.loads(frame)}

    async def _reconnect(self) -> None:
        async with self._sending:
            again, self._unanswered = self._unanswered, None
            if again is None:
                code, reason = self.socket.wire.close_code or 1006, self.socket.wire.close_reason
                refused = code in (1003, 1007, 1008) or code >= 4000
                raise self._pool.service.failure(
                    "rejected" if refused else "connection_lost",
                    f"closed the connection ({code}) {reason or ''}".strip(),
                    retryable=not refused,
                )
            self._use(await self._pool.connect(self.socket.url))
            for message in again:
                await self.socket.send(message)


class SocketPool:
    """Between `start` and `close` it keeps `warm` sockets ready. Otherwise it connects on demand.

    `keep_alive` is sent on a socket that has been quiet for four seconds.
    """

    def __init__(
        self, service: Service, warm: int, clock: Clock | None, keep_alive: Message | None = None
    ) -> None:
        require("websockets", service.name, f"The {service.name} speech provider")
        if warm < 0:
            raise ConfigurationError("warm must be 0 or more")
        self.service, self.clock = service, clock or Clock()
        self._warm, self._keep_alive = warm, keep_alive
        self._open: set[_Socket] = set()
        #: By URL, the one last used at the end.
        self._spares: dict[str, list[_Socket]] = {}
        self._usual_url = ""
        self._tasks = Tasks()
        self._keeper: asyncio.Task[None] | None = None
        self._wanted = asyncio.Event()
        self._pause = self._resume_at = 0.0

    async def start(self, url: str) -> None:
        """A refusal is a `ConfigurationError`. An outage is not: it is waited out."""
        if self._keeper or not self._warm:
            return
        self._usual_url, self._wanted = url, asyncio.Event()
        self._keeper = self._tasks.spawn(self._keep_warm())
        try:
            socket = await self.connect(url)
        except DeliveryFailed as failure:
            if not failure.retryable and failure.code != "quota_exceeded":
                await self.close()
                raise ConfigurationError(failure.message) from None
            self._want(url)
            self._back_off(url, failure.code)
        else:
            self._want(url)
            self._shelve(socket)

    async def close(self) -> None:
        keeper, self._keeper = self._keeper, None
        if keeper:
            keeper.cancel()
        self._spares.clear()
        self._pause = self._resume_at = 0.0
        for socket in self._open:
            self._discard(socket)
        await self._tasks.join(asyncio.get_running_loop().time() + 2)
        await self._tasks.cancel()

    @asynccontextmanager
    async def exchange(
        self, url: str, messages: AsyncGenerator[Message, None]
    ) -> AsyncIterator[Exchange]:
        """Sends `messages` as they come, while the caller receives. Leaving waits for no peer."""
        spares = self._spares.get(url)
        warm = bool(spares)
        exchange = Exchange(self, spares.pop(0) if spares else await self.connect(url), warm)
        if warm:  # spares are surviving again
            self._pause = 0.0
        self._want(url)
        sender = asyncio.create_task(exchange.send_all(messages))
        try:
            yield exchange
        finally:
            sender.cancel()
            exchange.socket.listener = lambda frame: None
            self._tasks.spawn(self._take_back(exchange.socket, exchange.parting))
            await asyncio.wait([sender])

    async def connect(self, url: str) -> _Socket:
        from websockets.asyncio.client import connect
        from websockets.exceptions import InvalidStatus, WebSocketException

        class Unredirected(connect):
            def process_redirect(self, exc: Exception) -> Exception:
                return exc  # the key is for this host alone

        service = self.service
        try:
            wire = await Unredirected(
                url,
                additional_headers=service.headers,
                ssl=tls() if service.secure else None,
                proxy=None if service.local else True,
                compression=None,
                max_size=_LARGEST_FRAME,
                close_timeout=1,
                logger=_SILENT,
            )
        except InvalidStatus as error:
            reply = error.response
            headers = {name.lower(): value for name, value in reply.headers.raw_items()}
            raise service.refusal(reply.status_code, reply.body, headers) from None
        except (OSError, EOFError, ValueError, WebSocketException) as error:
            what = f"could not be reached ({type(error).__name__})"
            raise service.failure("connection_failed", what) from None
        self._open.add(socket := _Socket(url, wire, self.clock))
        self._tasks.spawn(self._watch(socket))
        return socket

    async def _watch(self, socket: _Socket) -> None:
        try:
            await socket.read(self._keep_alive)
        finally:
            self._open.discard(socket)
            socket.wire.transport.abort()
        if socket in (spares := self._spares.get(socket.url, [])):
            spares.remove(socket)
            if self.clock.now() - socket.opened_at < _LONGEST_PAUSE:
                self._back_off(socket.url, "connection_lost")
            else:  # the vendor's limit on idle time
                self._pause = 0.0
            self._wanted.set()

    async def _take_back(self, socket: _Socket, parting: list[Message] | None) -> None:
        for message in parting or ():
            await socket.send(message)
        socket.cancels += bool(parting)
        if parting is None or socket.cancels > _MOST_CANCELS:
            self._discard(socket)
        else:
            self._shelve(socket)

    def _shelve(self, socket: _Socket) -> None:
        spares = self._spares.get(socket.url)
        if spares is not None and len(spares) < 2 * self._warm and socket in self._open:
            spares.append(socket)
        else:
            self._discard(socket)

    def _discard(self, socket: _Socket) -> None:
        self._tasks.spawn(socket.wire.close())

    def _want(self, url: str) -> None:
        if self._keeper:
            self._spares[url] = self._spares.pop(url, [])
            if len(self._spares) > _WARM_URLS:
                self._forget(next(iter(self._spares)))
            self._wanted.set()

    def _forget(self, url: str) -> None:
        for socket in self._spares.pop(url, ()):
            self._discard(socket)

    def _back_off(self, url: str, code: str) -> None:
        if url == self._usual_url:
            self._pause = min(2 * self._pause or 1.0, _LONGEST_PAUSE)
            self._resume_at = self.clock.now() + self._pause
        else:  # one call's mistaken voice must not keep the usual one cold
            self._forget(url)
        _log.warning("speech_socket_failed", provider=self.service.name, code=code)

    async def _keep_warm(self) -> None:
        while True:
            short = [url for url, spares in self._spares.items() if len(spares) < self._warm]
            if not short:
                self._wanted.clear()
                await self._wanted.wait()
            elif self.clock.now() < self._resume_at:
                await self.clock.sleep_until(self._resume_at)
            else:
                try:
                    self._shelve(await self.connect(short[-1]))
                except DeliveryFailed as failure:
                    self._back_off(short[-1], failure.code)
