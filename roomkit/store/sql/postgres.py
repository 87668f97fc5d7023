"""PostgreSQL: connections, their settings, and LISTEN/NOTIFY for hints."""

import asyncio
import json
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from typing import Any
from uuid import uuid4

from sqlalchemy.ext.asyncio import create_async_engine

from roomkit.errors import ConfigurationError, MissingExtra
from roomkit.runtime.log import Log
from roomkit.runtime.tasks import Tasks
from roomkit.store.records import Hint
from roomkit.store.sql.address import Address
from roomkit.store.sql.database import Database, Session, cause
from roomkit.store.sql.rows import Row
from roomkit.store.sql.schema import Tables

try:
    import asyncpg
except ImportError:
    raise MissingExtra("postgres", "A PostgreSQL store") from None

_log = Log("roomkit.store")
# A frozen process must not keep rooms locked, and a commit must be on disk before it is answered.
# Plans are cached, so one that was made while a table was small must not be a scan.
_SETTINGS = (
    "SELECT set_config('idle_in_transaction_session_timeout', '5000', {local}),"
    " set_config('enable_seqscan', 'off', {local}), set_config('jit', 'off', {local}),"
    " set_config('synchronous_commit', CASE current_setting('synchronous_commit')"
    " WHEN 'off' THEN 'on' ELSE current_setting('synchronous_commit') END, {local})"
)
_PASSING_STATES = ("08", "25006", "25P03", "40001", "40P01", "53", "55P03", "57", "58")
_UNPREPARED = ("26000", "42P05")  # a statement that the server lacks, or has from another client
_LARGEST_HINT = 7000  # NOTIFY takes 8,000 bytes
_COMMAND_TIMEOUT = 30.0


class PostgresSession(Session):
    database: "Postgres"

    async def begin(self) -> None:
        await self.driver.execute(self.database.begin)

    async def run(self, sql: str) -> None:
        await self.driver.execute(sql)

    async def many(self, sql: str, rows: Sequence[Row]) -> None:
        await self.driver.executemany(sql, rows)

    async def fetch(self, sql: str, *values: Any) -> Sequence[Row]:
        return [tuple(row) for row in await self.driver.fetch(sql, *values)]

    async def among(self, sql: str, keys: Collection[str], *before: str) -> Sequence[Row]:
        return await self.fetch(sql, *before, list(keys))

    async def exclude(self, name: str) -> None:
        lock = "SELECT pg_advisory_xact_lock(hashtextextended($1, 0))"
        await self.driver.execute(lock, f"{self.database.channel},{name}")

    async def try_exclude(self, name: str) -> bool:
        lock = "SELECT pg_try_advisory_xact_lock(hashtextextended($1, 0))"
        return bool(await self.driver.fetchval(lock, f"{self.database.channel},{name}"))

    async def hint(self, hint: Hint) -> None:
        database = self.database
        if database.shared:
            payload = json.dumps([database.name, *hint])
            if len(payload) > _LARGEST_HINT:
                payload = json.dumps([database.name, *hint._replace(room_ids=None)])
            await self.driver.execute("SELECT pg_notify($1, $2)", database.channel, payload)


class Postgres(Database):
    session = PostgresSession

    def __init__(self, address: Address, tables: Tables, pool_size: int) -> None:
        self._address = address
        self._pooled = address.pooled
        self._reached = False
        if address.wants_channel_binding:
            _log.warning("channel_binding_unsupported", advice="use sslmode=verify-full")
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
        super().__init__(engine, tables, pool_size)

    def _adapted(self) -> Any:
        unnamed = {"prepared_statement_cache_size": 0, "prepared_statement_name_func": str}
        dbapi: Any = self.engine.dialect.dbapi
        return dbapi.connect(async_creator_fn=self._connect, **(unnamed if self._pooled else {}))

    async def _connect(self) -> Any:
        try:
            connection = await asyncpg.connect(
                self._address.dsn,
                timeout=self._address.connect_timeout,
                command_timeout=_COMMAND_TIMEOUT,
                statement_cache_size=0 if self._pooled else 100,
                ssl=True if self._address.system_roots else None,
            )
        except (asyncpg.PostgresError, asyncpg.ClientConfigurationError, ValueError) as error:
            if self.outage(error):
                raise
            ours = isinstance(error, asyncpg.PostgresError | asyncpg.ClientConfigurationError)
            reason = str(error).partition("\n")[0] if ours else type(error).__name__
            if self._reached:  # the URL was right, so this is maintenance or a password in rotation
                raise ConnectionError(reason) from None
            raise ConfigurationError(
                f"PostgreSQL cannot be reached with this URL: {reason}"
            ) from None
        self._reached = True
        if not self._pooled:
            try:
                await connection.execute(_SETTINGS.format(local="false"))
            except BaseException:
                connection.terminate()
                raise
        return connection

    async def attempt(self, work: Any) -> Any:
        """Behind a pooler, even one read takes several round trips that must share a server."""
        if not self._pooled:
            try:
                return await super().attempt(work)
            except Exception as error:
                if getattr(cause(error), "sqlstate", None) not in _UNPREPARED:
                    raise
                raise ConfigurationError(
                    "prepared statements do not last here: behind a transaction pooler,"
                    " add pgbouncer=true to the database URL"
                ) from None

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

    def reconnected(self, error: BaseException) -> bool:
        if not (getattr(error, "sqlstate", None) or "").startswith("40"):  # those are deadlocks
            self.era += 1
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
