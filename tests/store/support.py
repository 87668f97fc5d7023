import asyncio
from contextlib import asynccontextmanager, suppress

from sqlalchemy import text

from roomkit.store import SQLStore


async def sql(store, statement):
    """Run a statement on one of the store's own connections."""

    async def run(db):
        result = await db.connection.execute(text(statement))
        return [tuple(row) for row in result] if result.returns_rows else None

    return await store._db.write(run)


def table(store, name):
    schema = store._t.metadata.schema
    return f"{schema}.{name}" if schema else name


@asynccontextmanager
async def opened(url, **options):
    store = SQLStore(url, **options)
    await store.open()
    try:
        yield store
    finally:
        await store.close()


class Proxy:
    """A loopback TCP port in front of a server's Unix socket. With `tls`, it ends TLS itself."""

    def __init__(self, socket, tls=None):
        self._socket, self._tls = socket, tls
        self._tasks = set()
        #: Cut the connection at the next COMMIT: "before" the server has it, or "after".
        self.cut = None
        self.encrypted = []

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.place = f"127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *error):
        self._server.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _serve(self, reader, writer):
        self._tasks.add(asyncio.current_task())
        answers, server = await asyncio.open_unix_connection(self._socket)
        doomed = False

        async def down():
            with suppress(OSError):
                while (data := await answers.read(65536)) and not doomed:
                    writer.write(data)
            writer.close()

        relay = asyncio.create_task(down())
        with suppress(OSError, asyncio.CancelledError):
            while data := await reader.read(65536):
                if self._tls and data == (8).to_bytes(4) + (80877103).to_bytes(4):  # SSLRequest
                    writer.write(b"S")
                    await writer.start_tls(self._tls)
                    self.encrypted.append(True)
                    continue
                if self.cut and data.endswith(b"COMMIT\0"):
                    cut, self.cut, doomed = self.cut, None, True
                    if cut == "before":
                        break
                server.write(data)
        relay.cancel()
        server.close()
        writer.close()
