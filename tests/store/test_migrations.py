import asyncio

import pytest
from alembic.script import ScriptDirectory
from sqlalchemy import inspect

from roomkit.errors import ConfigurationError, SchemaMismatch
from roomkit.store import SQLStore
from roomkit.store.sql.migrate import scripts_folder
from roomkit.store.sql.schema import HEAD
from roomkit.testing.store_changes import StoredRoom
from tests.store.support import opened, sql, table
from tests.support import sql_stores


async def described(store):
    """Every table, column, collation, key and index, as the database reports them."""
    schema = store._t.metadata.schema

    def describe(connection):
        database = inspect(connection)
        return {
            name: (
                [{**c, "type": repr(c["type"])} for c in database.get_columns(name, schema)],
                database.get_pk_constraint(name, schema),
            )
            for name in set(database.get_table_names(schema)) - {"roomkit_version"}
        }

    indexes = await sql(
        store,
        f"SELECT tablename, replace(indexdef, '{schema}', '') FROM pg_indexes"
        f" WHERE schemaname = '{schema}'"
        if schema
        else "SELECT tbl_name, sql FROM sqlite_master WHERE type = 'index'",
    )
    tables = await store._db.read(lambda db: db.connection.run_sync(describe))
    return tables, {index for index in indexes if index[0] in tables}


def test_the_code_needs_the_last_revision():
    assert ScriptDirectory(scripts_folder()).get_heads() == [HEAD]


@sql_stores
async def test_migrations_give_exactly_the_declared_schema(store, store_kind, database):
    declared = SQLStore(database(store_kind))
    metadata = declared._t.metadata
    if metadata.schema:
        await sql(declared, f"CREATE SCHEMA {metadata.schema}")
    await declared._db.write(lambda db: db.connection.run_sync(metadata.create_all))
    tables, indexes = await described(declared)
    await declared.close()
    assert len(tables) == len(metadata.tables) < len(indexes)
    assert await described(store) == (tables, indexes)


@sql_stores
async def test_a_newer_database_is_refused_by_name(store, make_store):
    await sql(store, f"UPDATE {table(store, 'roomkit_version')} SET version_num = '9999'")
    with pytest.raises(SchemaMismatch, match=f"'9999', newer than '{HEAD}'"):
        await make_store().open()


@sql_stores
async def test_migrating_may_be_left_to_the_operator(make_store):
    store = make_store(migrate=False)
    with pytest.raises(SchemaMismatch, match="roomkit migrate"):
        await store.open()
    await store.migrate()
    await store.close()
    await store.open()
    assert await store.load_room("r") is None
    await store.close()


@sql_stores
async def test_stores_that_open_together_migrate_once(make_store):
    stores = [make_store() for _ in range(4)]
    await asyncio.gather(*(store.open() for store in stores))
    assert await sql(stores[0], f"SELECT * FROM {table(stores[0], 'roomkit_version')}") == [(HEAD,)]
    await asyncio.gather(*(store.close() for store in stores))


@sql_stores
async def test_it_lives_beside_an_application_s_tables(store_kind, database):
    url = database(store_kind)
    async with opened(url, table_prefix="a_") as first:
        theirs = [table(first, name) for name in ("events", "alembic_version")]
        for name in theirs:
            await sql(first, f"CREATE TABLE {name} AS SELECT 7 AS mine")
        with pytest.raises(ConfigurationError, match="table 'events': set table_prefix"):
            await SQLStore(url).open()
        async with opened(url, table_prefix="b" * 31 + "_") as second:
            await StoredRoom(first).create()
            assert await second.load_room("r") is None
            await (await StoredRoom(second).create()).delete()
        assert await first.load_room("r")
        assert [await sql(first, f"SELECT * FROM {name}") for name in theirs] == [[(7,)]] * 2


@pytest.mark.parametrize(
    "options", [{"table_prefix": "a b"}, {"table_prefix": "a" * 33}, {"schema": "s"}]
)
def test_a_name_that_cannot_be_used_is_refused(options):
    with pytest.raises(ConfigurationError, match="table_prefix"):
        SQLStore("sqlite://", **options)
