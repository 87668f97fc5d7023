import asyncio
import uuid

import asyncpg
import pytest
from sqlalchemy import make_url

from roomkit.ai import PostgresTools, ToolCall, VectorSearch, list_tool_calls
from roomkit.errors import ConfigurationError
from tests.support import room_with


@pytest.fixture(scope="module")
def url(postgres_url):
    """For a role that could write to `orders`, were it not for the tool."""
    name = f"t{uuid.uuid4().hex[:16]}"

    async def prepare():
        connection = await asyncpg.connect(postgres_url)
        await connection.execute(f"""
            CREATE EXTENSION IF NOT EXISTS vector SCHEMA public;
            CREATE ROLE {name} LOGIN PASSWORD 'test';
            CREATE SCHEMA {name};
            SET search_path = {name}, public;
            CREATE TABLE orders AS SELECT n AS id, DATE '2027-01-01' + n AS day, 'thé' AS item
                FROM generate_series(1, 500) n;
            CREATE TABLE salaries (amount int);
            CREATE TABLE "Notes" (body text, org text, embedding vector(2));
            INSERT INTO "Notes" VALUES
                ('east', 'acme', '[1,0]'), ('north', 'acme', '[0,1]'), ('theirs', 'other', '[1,0]');
            CREATE FUNCTION wipe() RETURNS int LANGUAGE sql AS 'DELETE FROM orders RETURNING 1';
            GRANT USAGE ON SCHEMA {name} TO {name};
            GRANT ALL ON orders, "Notes" TO {name};
            ALTER ROLE {name} SET search_path = {name}, public""")
        await connection.close()

    asyncio.run(prepare())
    reader = make_url(postgres_url).set(username=name, password="test")
    return reader.render_as_string(hide_password=False)


@pytest.fixture
def ask(url, scene):
    """Makes the calls one after another, so that they share a connection."""

    async def run(*calls, **options):
        calls = [ToolCall("pg_query", {"sql": c}) if isinstance(c, str) else c for c in calls]
        s = await scene(calls, tools=[PostgresTools(url, **options)])
        await s.say("look")
        return await list_tool_calls(s.kit, "r", "ai")

    return run


async def test_the_schema_is_what_the_role_may_read(ask):
    schema, refused = await ask(ToolCall("pg_schema"), "SELECT * FROM salaries")
    assert "orders(id integer, day date, item text)" in schema.result
    assert "salaries" not in schema.result
    assert "permission denied" in refused.result


async def test_values_stay_values_and_are_read_as_the_columns_type(ask):
    sql = (
        "SELECT id, item, '$1' AS t FROM orders WHERE day = $1 AND id > $2 AND item <> $3 -- ok\n;"
    )
    values = ["2027-01-03", 1, "'; DROP TABLE orders; --"]
    found, short = await ask(ToolCall("pg_query", {"sql": sql, "values": values}), sql)
    assert found.data == {"rows": [{"id": 2, "item": "thé", "t": "$1"}], "truncated": False}
    assert "takes 3 values" in short.result


async def test_rows_are_capped_and_the_model_gets_fewer_still(ask):
    endless = "WITH RECURSIVE t(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM t) SELECT * FROM t"
    wide = "SELECT repeat('x', 1000000)"
    many, long = await ask(endless, wide, max_rows=50)
    assert (len(many.data["rows"]), many.data["truncated"]) == (50, True)
    assert many.result.splitlines()[0] == "More than 50 rows, the first 20:"
    assert len(long.data["rows"][0]) < 70_000


@pytest.mark.parametrize(
    "sql",
    [
        "DELETE FROM orders",
        "WITH gone AS (DELETE FROM orders RETURNING 1) SELECT * FROM gone",
        "SELECT wipe()",
        "SELECT 1) AS found; COMMIT; DELETE FROM orders; SELECT * FROM (SELECT 1",
        "SELECT set_config('transaction_read_only', 'off', true), wipe()",
    ],
)
async def test_nothing_is_written(ask, sql):
    tried, count = await ask(sql, "SELECT count(*) FROM orders")
    assert (tried.is_error, count.data["rows"]) == (True, [{"count": 500}])


async def test_the_server_ends_a_slow_query_even_one_that_lifts_its_limit(ask):
    lifting = "SELECT set_config('statement_timeout', '0', false), pg_sleep(60)"
    (slow,) = await ask(lifting, timeout=0.3)
    assert "statement timeout" in slow.result


async def test_a_search_stays_within_the_rooms_organization(url, scene):
    async def embed(text):
        return [0.9, 0.1]

    search = VectorSearch(table="Notes", columns=["body"], organization_column="org")
    tools = PostgresTools(url, queries=False, search=search, embed=embed)
    s = await scene([ToolCall("pg_vector_search", {"query": "sunrise"})], tools=[tools])
    room = await room_with(s.kit, "ai", organization_id="acme")
    await s.kit.send_event(room, "system", "where does the sun rise?")
    (found,) = await list_tool_calls(s.kit, room, "ai")
    assert [row["body"] for row in found.data["rows"]] == ["east", "north"]
    assert s.offered == ["pg_vector_search"]


async def test_a_superuser_is_refused(postgres_url):
    with pytest.raises(ConfigurationError, match="superuser"):
        await PostgresTools(postgres_url).start()


@pytest.mark.parametrize("password", ["hunter/2", "hunter[2"])
async def test_a_url_that_cannot_be_read_is_named_without_its_password(password):
    with pytest.raises(ConfigurationError, match="percent-encode") as raised:
        await PostgresTools(f"postgresql://127.0.0.1:{password}@127.0.0.1/shop").start()
    assert "hunter" not in str(raised.value)
