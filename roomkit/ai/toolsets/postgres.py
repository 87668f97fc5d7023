"""Reading a PostgreSQL database. What a model may see there is up to the role that it is given."""

import asyncio
import json
import re
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import Annotated, Any

from pydantic import Field

from roomkit.ai.tools import Tool, ToolContext, ToolError, ToolResult, Toolset, tool
from roomkit.ai.vendor import require
from roomkit.errors import ConfigurationError
from roomkit.models.base import Record

Embed = Callable[[str], Awaitable[Sequence[float]]]
_ROWS_FOR_MODEL = 20
_LARGEST_ROW = 65_536
_MARGIN = 5.0
_PLACEHOLDER = re.compile(r"""'[^']*'|"[^"]*"|--[^\n]*|(?<!\w)\$(\d+)""")
# These can read the server's files or run programs, even in a read-only transaction.
_IS_POWERFUL = """
    SELECT EXISTS (
        SELECT FROM pg_roles WHERE pg_has_role(session_user, oid, 'MEMBER') AND (rolsuper OR rolname
        IN ('pg_read_server_files', 'pg_write_server_files', 'pg_execute_server_program')))"""
_COLUMNS = """
    SELECT c.oid::regclass::text,
        string_agg(quote_ident(attname) || ' ' || format_type(atttypid, atttypmod), ', '
            ORDER BY attnum)
    FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
        JOIN pg_attribute ON attrelid = c.oid AND attnum > 0 AND NOT attisdropped
    WHERE relkind IN ('r', 'v', 'm', 'p', 'f') AND NOT relispartition
        AND nspname !~ '^(pg_|information_schema$)' AND has_schema_privilege(n.oid, 'USAGE')
        AND has_column_privilege(c.oid, attnum, 'SELECT')
    GROUP BY c.oid ORDER BY 1"""


class VectorSearch(Record):
    """Rows of `table` nearest by cosine distance (pgvector), with these `columns`.

    With `organization_column`, only rows where it equals the room's organization.
    """

    table: str
    columns: list[str] = Field(min_length=1)
    vector_column: str = "embedding"
    organization_column: str | None = None
    description: str = "Search the knowledge base by meaning."


class PostgresTools(Toolset):
    """`pg_schema` and `pg_query`, and with `search` and `embed`, `pg_vector_search`.

    Each call is one statement in a read-only transaction, which the server ends after `timeout`
    seconds or `max_rows`. Whoever talks to the AI can read all that the role can: `queries=False`
    leaves only the search. A superuser is refused. Needs the `postgres` extra.
    """

    def __init__(
        self,
        url: str,
        *,
        max_rows: int = 100,
        timeout: float = 5.0,
        queries: bool = True,
        search: VectorSearch | None = None,
        embed: Embed | None = None,
    ) -> None:
        require("asyncpg", "postgres", "PostgresTools")
        if max_rows < 1 or not timeout > 0:
            raise ConfigurationError("max_rows and timeout must be more than 0")
        if (search is None) != (embed is None):
            raise ConfigurationError("search and embed go together")
        self._url = url.replace("postgresql+asyncpg:", "postgresql:", 1)
        self._max_rows = int(max_rows)
        self._timeout = timeout
        self._pool: Any = None
        self._opening = asyncio.Lock()
        limit = timeout + _MARGIN
        self._tools = [
            tool(method, name=name, safe=True, timeout=limit)
            for name, method in (("pg_schema", self._schema), ("pg_query", self._query))
            if queries
        ]
        if search and embed:
            self._tools.append(self._search_tool(search, embed))

    def tools(self) -> Sequence[Tool]:
        return self._tools

    async def start(self) -> None:
        import asyncpg

        try:
            powerful = await (await self._opened()).fetchval(_IS_POWERFUL)
        except (OSError, asyncpg.PostgresError, asyncpg.InterfaceError) as error:
            raise ConfigurationError(f"PostgresTools cannot connect: {error}") from None
        except ValueError:  # its text may quote a part of the password
            raise ConfigurationError(
                "PostgresTools cannot read its url: percent-encode the password"
            ) from None
        if powerful:
            await self.close()
            raise ConfigurationError(
                "PostgresTools needs a role that is no superuser and cannot reach the server's"
                " files: make one with SELECT on just the tables that the AI may read"
            )

    async def close(self) -> None:
        pool, self._pool = self._pool, None
        if pool is not None:
            pool.terminate()  # it holds no write, so there is nothing to wait for

    async def _opened(self) -> Any:
        import asyncpg

        async with self._opening:
            if self._pool is None:
                self._pool = await asyncpg.create_pool(
                    self._url, min_size=1, max_size=5, statement_cache_size=0
                )
            return self._pool

    async def _schema(self) -> str:
        """List the database's tables and their columns."""
        tables = await (await self._opened()).fetch(_COLUMNS)
        return "\n".join(f"{table}({columns})" for table, columns in tables) or "No tables."

    async def _query(
        self, sql: str, values: Sequence[str | int | float | bool | None] = ()
    ) -> ToolResult:
        """Run one PostgreSQL SELECT statement.

        Args:
            sql: The statement. Write $1, $2 and so on for values.
            values: Those values, in order.
        """
        texts = [None if value is None else str(value) for value in values]
        return await self._select(sql.rstrip("; \t\r\n"), texts, self._max_rows)

    def _search_tool(self, search: VectorSearch, embed: Embed) -> Tool:
        table = ".".join(map(_quoted, search.table.split(".")))
        vector, owner = _quoted(search.vector_column), search.organization_column
        sql = (
            f"SELECT {', '.join(map(_quoted, search.columns))}, {vector} <=> $1::vector AS distance"
            f" FROM {table} WHERE {vector} IS NOT NULL"
            + (f" AND {_quoted(owner)}::text IS NOT DISTINCT FROM $2::text" if owner else "")
            + " ORDER BY distance LIMIT "
        )

        async def pg_vector_search(
            context: ToolContext, query: str, limit: Annotated[int, Field(ge=1)] = 5
        ) -> ToolResult:
            values: list[str | None] = [json.dumps([float(x) for x in await embed(query)])]
            values += [context.room.room.organization_id] if owner else []
            limit = min(limit, self._max_rows)
            return await self._select(f"{sql}{limit}", values, limit)

        pg_vector_search.__doc__ = search.description
        return tool(pg_vector_search, safe=True)

    async def _select(self, sql: str, values: Sequence[str | None], most: int) -> ToolResult:
        import asyncpg

        capped = (
            f"SELECT left(row_to_json(found.*)::text, {_LARGEST_ROW}) FROM (\n{sql}\n) AS found"
            f" LIMIT {most + 1}"
        )
        async with (await self._opened()).acquire() as connection:
            try:
                await connection.execute(
                    "BEGIN READ ONLY;"
                    f" SET LOCAL statement_timeout = {max(1, round(self._timeout * 1000))}"
                )
                found = await _fetch(connection, capped, values, most + 1)
            except asyncpg.PostgresError as error:
                raise ToolError(f"PostgreSQL says: {error}") from None
            finally:
                if not connection.is_closed():
                    await connection.execute("ROLLBACK")  # undoes any setting that it changed, too
        rows = [_parsed(row[0]) for row in found[:most]]
        more, shown = len(found) > most, rows[:_ROWS_FOR_MODEL]
        count = f"More than {most} rows" if more else f"{len(rows)} rows"
        heading = f"{count}, the first {len(shown)}:" if more or shown != rows else f"{count}:"
        lines = [heading, *(json.dumps(row, ensure_ascii=False) for row in shown)]
        return ToolResult("\n".join(lines), {"rows": rows, "truncated": more})


async def _fetch(connection: Any, sql: str, values: Sequence[str | None], most: int) -> list[Any]:
    """The server parses each value as the type that it expects there, as it would a literal."""
    types = (await connection.prepare(sql)).get_parameters()
    if len(types) != len(values):
        raise ToolError(f"The statement takes {len(types)} values, not {len(values)}.")
    if values:
        sql = _PLACEHOLDER.sub(partial(_as_text, types), sql)
    # Through a cursor, so that the cap holds even for a statement that escapes its parentheses.
    return list(await (await connection.cursor(sql, *values)).fetch(most))


def _as_text(types: Sequence[Any], match: re.Match[str]) -> str:
    if match[1] is None or not 0 < int(match[1]) <= len(types):
        return match[0]
    kind = types[int(match[1]) - 1]
    name, array = kind.name.removesuffix("[]"), "[]" * kind.name.endswith("[]")
    return f"({match[0]}::text::{_quoted(kind.schema)}.{_quoted(name)}{array})"


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _parsed(row: Any) -> Any:
    try:
        return json.loads(row)
    except (TypeError, ValueError):
        return f"{str(row)[:_LARGEST_ROW]}..."  # the server cut it
