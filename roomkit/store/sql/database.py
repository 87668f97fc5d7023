"""Connections and transactions, and what the two dialects each supply for them."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Collection, Sequence
from contextlib import AbstractAsyncContextManager, nullcontext, suppress
from typing import Any, TypeVar

from sqlalchemy import Executable
from sqlalchemy import exc as sqlalchemy_errors
from sqlalchemy.ext.asyncio import AsyncConnection, AsyncEngine

from roomkit.errors import StoreUnavailable
from roomkit.runtime.tasks import Tasks
from roomkit.store.records import Hint
from roomkit.store.sql.rows import Row
from roomkit.store.sql.schema import Tables
from roomkit.store.sql.statements import Statements

_T = TypeVar("_T")
Work = Callable[["Session"], Awaitable[_T]]


class CommitInDoubt(StoreUnavailable):
    """The connection broke during COMMIT. `result` is what the work returned."""

    result: Any


class Session(ABC):
    """One connection. Compiled statements go straight to the driver: it halves their cost."""

    def __init__(self, database: "Database", connection: AsyncConnection, driver: Any) -> None:
        self.database = database
        self.tables = database.tables
        self.sql = database.sql
        self.connection = connection
        self.driver = driver

    async def select(self, statement: Executable) -> Sequence[Row]:
        return (await self.connection.execute(statement)).all()

    async def change(self, statement: Executable) -> int:
        """Returns how many rows it changed."""
        return (await self.connection.execute(statement)).rowcount

    @abstractmethod
    async def begin(self) -> None: ...

    @abstractmethod
    async def run(self, sql: str) -> None: ...

    @abstractmethod
    async def many(self, sql: str, rows: Sequence[Row]) -> None: ...

    @abstractmethod
    async def fetch(self, sql: str, *values: Any) -> Sequence[Row]: ...

    @abstractmethod
    async def among(self, sql: str, keys: Collection[str], *before: str) -> Sequence[Row]:
        """Run a statement whose last parameter is a set of keys."""

    async def exclude(self, name: str) -> None:  # noqa: B027
        """Until this transaction ends, keep out others that ask for the same name."""

    async def try_exclude(self, name: str) -> bool:
        """As `exclude`, but gives up at once if another has the name."""
        return True

    async def hint(self, hint: Hint) -> None:  # noqa: B027
        """Tell other processes, when this transaction commits."""


class Database(ABC):
    """Runs work on pooled connections, to its end, and turns outages into `StoreUnavailable`."""

    session: type[Session]
    #: Other processes are known to be alive, so hints are worth sending.
    shared = False
    #: Rises when a connection breaks. Those from before are not trusted again.
    era = 0
    _failed_at = 0.0

    def __init__(self, engine: AsyncEngine, tables: Tables, pool_size: int) -> None:
        self.engine = engine
        self.tables = tables
        self.sql = Statements(tables, engine.dialect)
        self.tasks = Tasks()
        # A crowd of reads queues here and not at the pool, where commits and heartbeats would too.
        self._most_readers = max(1, pool_size - 2)
        self._readers = asyncio.Semaphore(self._most_readers)

    @abstractmethod
    def outage(self, error: BaseException) -> str | None:
        """What is wrong, if this driver's error is one that passes."""

    @abstractmethod
    def violated(self, error: BaseException) -> str | None:
        """The names of the constraint or columns, if this driver's error is a unique violation."""

    def writing(self) -> AbstractAsyncContextManager[Any]:
        return nullcontext()

    def watch(self, callback: Callable[[Hint], None]) -> None:  # noqa: B027
        pass

    async def close(self) -> None:
        await self.tasks.join(asyncio.get_running_loop().time() + 10)
        await self.tasks.cancel()
        await self.engine.dispose()
        self._readers = asyncio.Semaphore(self._most_readers)  # the next loop may be another

    async def read(self, work: Work[_T]) -> _T:
        """Each statement sees its own snapshot."""
        return await self.tasks.shield(self._read(work))

    async def _read(self, work: Work[_T]) -> _T:
        loop = asyncio.get_running_loop()
        asked_at = loop.time()
        async with self._readers:
            if self._failed_at > asked_at:  # spare those in line the same wait
                raise StoreUnavailable("the database is unavailable: the read before this failed")
            try:
                return await self.attempt(work)
            except StoreUnavailable:
                self._failed_at = loop.time()
                raise

    async def write(self, work: Work[_T]) -> _T:
        return await self.tasks.shield(self.transact(work))

    async def transact(self, work: Work[_T]) -> _T:
        """For a caller that is never cancelled. `work` may be run twice."""

        async def transaction(db: Session) -> _T:
            await db.begin()
            try:
                result = await work(db)
            except Exception as error:
                if not self.outage(cause(error)):
                    await db.run("ROLLBACK")
                raise
            try:
                await db.run("COMMIT")
            except Exception as error:
                await db.connection.invalidate()
                doubt = CommitInDoubt(
                    f"the database went away during a commit: {type(error).__name__}"
                )
                doubt.result = result
                raise doubt from error
            return result

        async with self.writing():
            return await self.attempt(transaction)

    async def attempt(self, work: Work[_T]) -> _T:
        """A pooled connection may have died unnoticed, so one that breaks gets a second try."""
        for last in (False, True):
            connection = None
            try:
                connection = await self.engine.connect()
                pooled = await connection.get_raw_connection()
                if pooled.info.setdefault("era", self.era) != self.era:
                    await connection.invalidate()
                    pooled = await connection.get_raw_connection()
                    pooled.info["era"] = self.era
                return await work(self.session(self, connection, pooled.driver_connection))
            except BaseException as error:
                trouble = self.outage(cause(error))
                if isinstance(error, sqlalchemy_errors.TimeoutError):
                    trouble = "every connection is busy"
                if connection is not None and (trouble or not isinstance(error, Exception)):
                    with suppress(Exception):
                        await connection.invalidate()
                if not trouble:
                    raise
                if last or connection is None or not self.reconnected(cause(error)):
                    raise StoreUnavailable(f"the database is unavailable: {trouble}") from error
            finally:
                if connection is not None:
                    await connection.close()
        raise AssertionError

    def reconnected(self, error: BaseException) -> bool:
        """Take note of a broken connection. Returns whether to try again."""
        return False


def cause(error: BaseException) -> BaseException:
    """The driver's own error, if SQLAlchemy has wrapped it."""
    if isinstance(error, sqlalchemy_errors.DBAPIError) and error.orig is not None:
        return error.orig.__cause__ or error.orig
    return error
