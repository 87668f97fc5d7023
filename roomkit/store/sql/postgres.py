"""PostgreSQL: URLs as hosts print them, and LISTEN/NOTIFY for hints."""

import asyncio
import json
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import parse_qsl, quote, urlencode
from uuid import uuid4

from sqlalchemy.ext.asyncio import create_async_engine

from roomkit.errors import ConfigurationError, MissingExtra
from roomkit.runtime.log import Log
from roomkit.runtime.tasks import Tasks
from roomkit.store.records import Hint
from roomkit.store.sql.database import Database, Session
from roomkit.store.sql.rows import Row
from roomkit.store.sql.schema import Tables

try:
    import asyncpg
except ImportError:
    raise MissingExtra("postgres", "A PostgreSQL store") from None

_log = Log("roomkit.store")
# Meant for other clients. asyncpg would send them to the server, which refuses them.
_FOREIGN = (
    "channel_binding connection_limit gssencmode keepalives keepalives_count keepalives_idle "
    "keepalives_interval pool_timeout schema socket_timeout sslaccept sslcompression sslsni supa "
    "tcp_user_timeout"
)
# A frozen process must not keep rooms locked, and a commit must be on disk before it is answered.
_SETTINGS = (
    "SELECT set_config('idle_in_transaction_session_timeout', '5000', {local}),"
    " set_config('synchronous_commit', CASE current_setting('synchronous_commit')"
    " WHEN 'off' THEN 'on' ELSE current_setting('synchronous_commit') END, {local})"
)
_PASSING_STATES = ("08", "25006", "25P03", "40001", "40P01", "53", "55P03", "57", "58")
_LARGEST_HINT = 7000  # NOTIFY takes 8,000 bytes
_COMMAND_TIMEOUT = 30.0


class PostgresSession(Session):
    database: "Postgres"

    async def run(self, sql: str) -> None:
        await self.driver.execute(sql)

    async def many(self, sql: str, rows: Sequence[Row]) -> None:
        await self.driver.executemany(sql, rows)

    async def among(self, sql: str, keys: Collection[str], *before: str) -> Sequence[Row]:
        return [tuple(row) for row in await self.driver.fetch(sql, *before, list(keys))]

    async def exclude(self, name: str) -> None:
        lock = "SELECT pg_advisory_xact_lock(hashtextextended($1, 0))"
        await self.driver.execute(lock, f"{self.database.channel},{name}")

    async def hint(self, hint: Hint) -> None:
        database = self.database
        if database.shared:
            payload = json.dumps([database.name, *hint])
            if len(payload) > _LARGEST_HINT:
                payload = json.dumps([database.name, *hint._replace(room_ids=None)])
            await self.driver.execute("SELECT pg_notify($1, $2)", database.channel, payload)


class Postgres(Database):
    session = PostgresSession

    def __init__(self, url: str, tables: Tables, pool_size: int) -> None:
        address, _, query = url.partition("://")[2].partition("?")
        options = dict(parse_qsl(query))
        #: Behind a transaction pooler nothing may be kept on a connection.
        self._pooled = options.pop("pgbouncer", "").lower() in ("true", "1")
        self._timeout = float(options.pop("connect_timeout", 0)) or 5.0
        if options.get("channel_binding") == "require":
            _log.warning("channel_binding_unsupported", advice="use sslmode=verify-full")
        if ssl := options.pop("ssl", None):
            options.setdefault("sslmode", {"true": "require", "false": "disable"}.get(ssl, ssl))
        self._system_roots = options.get("sslrootcert") == "system"
        dropped = _FOREIGN.split() + (["sslrootcert", "sslmode"] if self._system_roots else [])
        kept = {name: value for name, value in options.items() if name not in dropped}
        self._dsn = f"postgresql://{address}?{urlencode(kept, quote_via=quote)}"
        self.begin = "BEGIN ISOLATION LEVEL READ COMMITTED"
        if self._pooled:
            self.begin += "; " + _SETTINGS.format(local="true")
        self.name = uuid4().hex[:12]
        self.channel = f"roomkit_{tables.metadata.schema or ''}_{tables.prefix}"[:63]
        self._listener = Tasks()
        engine = create_async_engine(
            "postgresql+asyncpg://",
            creator=self._adapted,
            pool_size=pool_size,
            max_overflow=0,
            pool_timeout=10,
            pool_use_lifo=True,
            pool_reset_on_return=None,
            isolation_level="AUTOCOMMIT",
            hide_parameters=True,
        )
        super().__init__(engine, tables)

    def _adapted(self) -> Any:
        unnamed = {"prepared_statement_cache_size": 0, "prepared_statement_name_func": str}
        dbapi: Any = self.engine.dialect.dbapi
        return dbapi.connect(async_creator_fn=self._connect, **(unnamed if self._pooled else {}))

    async def _connect(self) -> Any:
        try:
            connection = await asyncpg.connect(
                self._dsn,
                timeout=self._timeout,
                command_timeout=_COMMAND_TIMEOUT,
                statement_cache_size=0 if self._pooled else 100,
                ssl=True if self._system_roots else None,
            )
        except (asyncpg.PostgresError, asyncpg.ClientConfigurationError, ValueError) as error:
            if self.outage(error):
                raise
            reason = error if isinstance(error, asyncpg.PostgresError) else type(error).__name__
            raise ConfigurationError(
                f"PostgreSQL cannot be reached with this URL: {reason}"
            ) from None
        if not self._pooled:
            await connection.execute(_SETTINGS.format(local="false"))
        return connection

    async def attempt(self, work: Any) -> Any:
        """Behind a pooler, even one read takes several round trips that must share a server."""
        if not self._pooled:
            return await super().attempt(work)

        async def pinned(db: Session) -> Any:
            await db.run("BEGIN ISOLATION LEVEL READ COMMITTED")
            try:
                return await work(db)
            finally:
                if not db.driver.is_closed() and db.driver.is_in_transaction():
                    await db.run("ROLLBACK")

        return await super().attempt(pinned)

    def outage(self, error: BaseException) -> str | None:
        state = getattr(error, "sqlstate", None) or ""
        lost = isinstance(error, OSError | asyncpg.InternalClientError) or (
            isinstance(error, asyncpg.InterfaceError) and not isinstance(error, ValueError)
        )
        if lost or state.startswith(_PASSING_STATES):
            return str(error).partition("\n")[0] or type(error).__name__
        return None

    def violated(self, error: BaseException) -> str | None:
        return error.constraint_name if isinstance(error, asyncpg.UniqueViolationError) else None

    async def reconnected(self, error: BaseException) -> bool:
        if not (getattr(error, "sqlstate", None) or "").startswith("40"):  # those are deadlocks
            await self.engine.dispose()
        return not isinstance(error, TimeoutError)

    def watch(self, callback: Callable[[Hint], None]) -> None:
        if not self._pooled:
            self._listener.spawn(self._listen(callback))

    async def close(self) -> None:
        await self._listener.cancel()
        await super().close()

    async def _listen(self, callback: Callable[[Hint], None]) -> None:
        def heard(connection: object, pid: int, channel: str, payload: str) -> None:
            with suppress(ValueError, TypeError):
                sender, *hint = json.loads(payload)
                if sender != self.name:
                    self.shared = True
                    callback(Hint(*hint))

        while True:
            with suppress(Exception):  # polling covers for as long as this fails
                connection = await self._connect()
                try:
                    await connection.add_listener(self.channel, heard)
                    while True:
                        await asyncio.sleep(2)
                        await connection.execute("SELECT 1")
                finally:
                    connection.terminate()
            await asyncio.sleep(1)
