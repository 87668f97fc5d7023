"""SQLite: write-ahead log, a full sync on each commit, and one writer at a time."""

import asyncio
import json
import sqlite3
from collections.abc import Collection, Sequence
from contextlib import AbstractAsyncContextManager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from sqlalchemy import AsyncAdaptedQueuePool
from sqlalchemy.ext.asyncio import create_async_engine

from roomkit.errors import ConfigurationError
from roomkit.store.sql.database import Database, Session
from roomkit.store.sql.rows import Row
from roomkit.store.sql.schema import Tables

_BUSY_TIMEOUT = 10.0
_BEGIN = (
    f"PRAGMA busy_timeout = 8; BEGIN IMMEDIATE; PRAGMA busy_timeout = {_BUSY_TIMEOUT * 1000:.0f}"
)
_PASSING = {
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_LOCKED,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_PROTOCOL,
    sqlite3.SQLITE_READONLY,
}
_PRAGMAS = """
PRAGMA journal_mode = WAL;
PRAGMA synchronous = FULL;
PRAGMA fullfsync = ON;
PRAGMA secure_delete = ON;
PRAGMA cache_size = -16000;
"""


def _is_busy(error: sqlite3.Error) -> bool:
    return error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY


class SQLiteSession(Session):
    """BEGIN and COMMIT, which wait, run on the connection's thread. Rows between them do not.

    That thread must win the GIL back for every row. Beside a busy event loop this takes
    milliseconds each, for which the file would stay locked against every other process.
    """

    _locked: sqlite3.Connection | None = None

    async def begin(self) -> None:
        """SQLite's own wait slows to a try every 100 ms, so a busy process would starve others."""
        loop = asyncio.get_running_loop()
        deadline = loop.time() + _BUSY_TIMEOUT
        while True:
            try:
                await self.driver.executescript(_BEGIN)
                self._locked = self.driver._conn
                return
            except sqlite3.Error as error:
                if not _is_busy(error) or loop.time() > deadline:
                    raise

    async def run(self, sql: str) -> None:
        await self.driver.execute_fetchall(sql)

    async def many(self, sql: str, rows: Sequence[Row]) -> None:
        assert self._locked is not None
        self._locked.executemany(sql, rows)

    async def fetch(self, sql: str, *values: Any) -> Sequence[Row]:
        if self._locked is not None:
            return self._locked.execute(sql, values).fetchall()
        rows: Sequence[Row] = await self.driver.execute_fetchall(sql, values)
        return rows

    async def among(self, sql: str, keys: Collection[str], *before: str) -> Sequence[Row]:
        values = (*before, *[json.dumps(list(keys))] * (sql.count("?") - len(before)))
        return await self.fetch(sql, *values)


class SQLite(Database):
    session = SQLiteSession

    def __init__(self, url: str, tables: Tables, pool_size: int) -> None:
        place = url.partition("://")[2].partition("?")[0]
        # SQLAlchemy would take `sqlite://rooms.db` for a database in memory, and lose it all.
        if place not in ("", ":memory:") and (place == "/" or not place.startswith("/")):
            raise ConfigurationError(
                "a SQLite URL is sqlite:///relative/rooms.db or sqlite:////absolute/rooms.db"
            )
        path = unquote(place[1:]) if place.startswith("/") else ":memory:"
        self.path = None if path == ":memory:" else Path(path).expanduser().absolute()
        engine = create_async_engine(
            "sqlite+aiosqlite://",
            async_creator=self._connect,
            poolclass=AsyncAdaptedQueuePool,
            pool_size=pool_size if self.path else 1,
            max_overflow=0,
            pool_use_lifo=True,
            pool_reset_on_return=None,
            isolation_level="AUTOCOMMIT",
            skip_autocommit_rollback=True,
            hide_parameters=True,
        )
        super().__init__(engine, tables, pool_size)
        self._writer = asyncio.Lock()

    async def _connect(self) -> Any:
        import aiosqlite

        if self.path and not self.path.parent.is_dir():
            raise ConfigurationError(f"the database's folder {self.path.parent} does not exist")
        opening = aiosqlite.connect(
            self.path or ":memory:",
            timeout=_BUSY_TIMEOUT,
            isolation_level=None,
            check_same_thread=False,
        )
        opening._thread.daemon = True  # or a program that never closes its kit would never exit
        connection = await opening
        deadline = asyncio.get_running_loop().time() + _BUSY_TIMEOUT
        while True:
            try:
                await connection.executescript(_PRAGMAS)
                return connection
            except sqlite3.Error as error:
                # Switching to WAL ignores the busy timeout when processes start together.
                if not _is_busy(error) or asyncio.get_running_loop().time() > deadline:
                    await connection.close()
                    if error.sqlite_errorcode == sqlite3.SQLITE_NOTADB:
                        raise ConfigurationError(f"{self.path} is not a SQLite database") from None
                    raise
            await asyncio.sleep(0.02)

    def writing(self) -> AbstractAsyncContextManager[Any]:
        return self._writer

    def outage(self, error: BaseException) -> str | None:
        passing = getattr(error, "sqlite_errorcode", 0) & 0xFF in _PASSING
        return str(error) if passing else None

    def violated(self, error: BaseException) -> str | None:
        return str(error) if isinstance(error, sqlite3.IntegrityError) else None

    async def close(self) -> None:
        await super().close()
        self._writer = asyncio.Lock()
