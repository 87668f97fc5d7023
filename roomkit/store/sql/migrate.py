"""Bringing a database to the schema that this code needs."""

from pathlib import Path
from typing import Any

from sqlalchemy import Connection, column, inspect, select, table
from sqlalchemy.schema import CreateSchema

from roomkit.errors import ConfigurationError, SchemaMismatch
from roomkit.store.sql.database import Database, Session
from roomkit.store.sql.schema import HEAD, Tables


def scripts_folder() -> Path:
    """Beside this file in a wheel, and at the top of a checkout."""
    here = Path(__file__).parent
    return here / "migrations" if (here / "migrations").is_dir() else here.parents[2] / "migrations"


def version_table(tables: Tables) -> str:
    return f"{tables.prefix}roomkit_version"


async def ensure_schema(database: Database, *, migrate: bool) -> None:
    """Safe when several processes start together: one migrates while the others wait."""

    async def check(db: Session) -> str | None:
        return await db.connection.run_sync(_revision, db.tables)

    async def upgrade(db: Session) -> None:
        await db.exclude("migration")
        await db.connection.run_sync(_upgrade, db.tables)

    found = await database.read(check)
    if found == HEAD:
        return
    known = {script.revision for script in _scripts().walk_revisions()}
    if found and found not in known:
        raise SchemaMismatch(
            f"the database is at revision {found!r}, newer than {HEAD!r}: upgrade RoomKit"
        )
    if not migrate:
        state = f"at revision {found!r}" if found else "empty"
        raise SchemaMismatch(f"the database is {state}, and needs {HEAD!r}: run `roomkit migrate`")
    await database.write(upgrade)


def _revision(connection: Connection, tables: Tables) -> str | None:
    name, schema = version_table(tables), tables.metadata.schema
    if not inspect(connection).has_table(name, schema):
        return None
    found: str | None = connection.scalar(select(table(name, column("version_num"), schema=schema)))
    return found


def _scripts() -> Any:
    from alembic.script import ScriptDirectory  # slow to import, and seldom needed

    return ScriptDirectory(scripts_folder())


def _upgrade(connection: Connection, tables: Tables) -> None:
    """Revisions are handed their operations: stores opening at once cannot share `alembic.op`."""
    from alembic.migration import MigrationContext
    from alembic.operations import Operations

    schema, database = tables.metadata.schema, inspect(connection)
    if schema and not database.has_schema(schema):
        connection.execute(CreateSchema(schema))
    found = _revision(connection, tables)
    ours = {table.name for table in tables.metadata.tables.values()}
    if not found and (taken := sorted(ours.intersection(database.get_table_names(schema)))):
        raise ConfigurationError(
            f"the database already has a table {taken[0]!r}: set table_prefix or schema"
        )
    options = {"version_table": version_table(tables), "version_table_schema": schema}
    context, scripts = MigrationContext.configure(connection, opts=options), _scripts()
    for script in reversed(list(scripts.iterate_revisions(HEAD, found or "base"))):
        script.module.upgrade(Operations(context), tables.prefix, schema)
        context.stamp(scripts, script.revision)
