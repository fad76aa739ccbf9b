"""What drivers and their libraries read of the catalog, compared with PostgreSQL's answers."""

import asyncio
import itertools
import subprocess
from contextlib import closing
from pathlib import Path

import asyncpg
import pandas as pd
import pyodbc
import pytest
import sqlalchemy
from psycopg.types import TypeInfo
from psycopg.types.enum import EnumInfo
from psycopg.types.range import RangeInfo

from harness.pgjdbc import pgjdbc

TABLES = ["orders", "Order lines", "returns", "kinds", "visits", "large_orders", "daily"]


def both(site, read):
    return read(site.ours), read(site.real)


@pytest.fixture
def engines(site):
    urls = [it.url.replace("postgresql:", "postgresql+psycopg:") for it in (site.ours, site.real)]
    options = {"options": "-c search_path=shop"}
    made = [sqlalchemy.create_engine(url, connect_args=options) for url in urls]
    yield made
    for engine in made:
        engine.dispose()


def reflected(engine, schema):
    inspector = sqlalchemy.inspect(engine)
    names = ["table", "view", "materialized_view", "sequence"]
    found = {it: sorted(getattr(inspector, f"get_{it}_names")(schema)) for it in names}
    facts = ["columns", "pk_constraint", "foreign_keys", "indexes", "unique_constraints"]
    for fact in [*facts, "check_constraints", "table_comment"]:
        every = getattr(inspector, f"get_multi_{fact}")(
            schema, kind=sqlalchemy.engine.ObjectKind.ANY
        )
        found[fact] = {table: repr(value) for table, value in every.items()}
    return {
        **found,
        "enums": inspector.get_enums(schema),
        "has": inspector.has_table("orders", schema),
    }


@pytest.mark.parametrize("schema", [None, "shop", "crm"])
def test_sqlalchemy_reflects(engines, schema):
    ours, real = (reflected(engine, schema) for engine in engines)
    assert ours["table"]
    assert ours == real


def test_sqlalchemy_joins_by_a_reflected_key(engines):
    metadata = sqlalchemy.MetaData()
    orders = sqlalchemy.Table("orders", metadata, autoload_with=engines[0])
    customers = metadata.tables["crm.customers"]
    query = sqlalchemy.select(customers.c.name).join(orders).where(orders.c.felt == "glad")
    with engines[0].connect() as connection:
        assert connection.scalars(query).all() == ["Ann"]
    assert {"crm", "shop", "views"} <= set(sqlalchemy.inspect(engines[0]).get_schema_names())


@pytest.mark.parametrize("table", ["orders", "kinds", "Order lines"])
def test_pandas_reads_a_table(engines, table):
    pd.testing.assert_frame_equal(*(pd.read_sql_table(table, it, schema="shop") for it in engines))


def test_psycopg_looks_types_up(site):
    def read(target):
        with target.connect() as connection:
            connection.execute("SET search_path = shop")
            names = ["int4", "character varying", "timestamp(3) with time zone", "text[]", "jsonb"]
            types = [TypeInfo.fetch(connection, name) for name in names]
            types = [(it.name, it.oid, it.array_oid, it.regtype, it.delimiter) for it in types]
            mood, period = (
                EnumInfo.fetch(connection, "mood"),
                RangeInfo.fetch(connection, "daterange"),
            )
            described = connection.execute("SELECT felt FROM orders").description
            assert described[0].type_code == mood.oid
            return types, mood.labels, period.subtype_oid, TypeInfo.fetch(connection, "absent")

    ours, real = both(site, read)
    assert ours == real


def test_asyncpg_looks_types_up(site):
    async def read(target):
        connection = await asyncpg.connect(target.url)
        try:
            await connection.set_type_codec("jsonb", encoder=str, decoder=len, schema="pg_catalog")
            rows = await connection.fetch("SELECT moods, numbers, period, tree FROM shop.kinds")
            return rows + await connection.fetch(
                "SELECT id FROM shop.orders WHERE felt = $1", "sad"
            )
        finally:
            await connection.close()

    ours, real = both(
        site, lambda target: [tuple(it) for it in asyncio.run(asyncio.wait_for(read(target), 30))]
    )
    assert ours == real


def test_odbc(site):
    def read(target):
        with closing(pyodbc.connect(target.odbc, autocommit=True)) as connection:
            cursor = connection.cursor()
            calls = [lambda: cursor.tables(schema="shop"), lambda: cursor.procedures(schema="shop")]
            by_table = [cursor.columns, cursor.primaryKeys, cursor.statistics, cursor.foreignKeys]
            for table in TABLES:
                calls += [lambda it=it, table=table: it(table, schema="shop") for it in by_table]
                calls += [
                    lambda table=table: cursor.foreignKeys(
                        foreignTable=table, foreignSchema="shop"
                    ),
                    lambda table=table: cursor.rowIdColumns(table, schema="shop"),
                ]
            calls.append(lambda: cursor.execute("SELECT * FROM shop.orders WHERE id = ?", 10))
            return [[without_ids(row, target) for row in call()] for call in calls]

    def without_ids(row, target):
        named = zip((it[0].lower() for it in row.cursor_description), row, strict=True)
        kept = [
            it for name, it in named if name not in ("table oid", "field_type", "physical number")
        ]
        return ["database" if it == target.database else it for it in kept]

    ours, real = both(site, read)
    assert any(ours)
    assert ours == real


# These tell of the server itself, of its own objects, or of a superuser's rights.
JDBC_DIFFERS = [
    "getCatalogs",
    "getColumnPrivileges",
    "getConnection",
    "getDatabaseMinorVersion",
    "getDatabaseProductVersion",
    "getSQLKeywords",
    "getSchemas",
    "getTablePrivileges",
    "getTypeInfo",
    "getURL",
    "getUserName",
    "getDefaultTransactionIsolation",
    "isReadOnly",
]


def test_every_method_of_jdbc_metadata(site):
    def read(target):
        program = [
            "java",
            "-XX:TieredStopAtLevel=1",
            "-cp",
            pgjdbc(),
            Path(__file__).with_name("Metadata.java"),
        ]
        login = [target.jdbc, target.user, target.password]
        printed = subprocess.check_output([*program, *login, "shop", *TABLES], text=True)
        lines = printed.replace(f"={target.database}\t", "=database\t").splitlines()
        grouped = itertools.groupby(lines, key=lambda line: line.split("\t")[0])
        return {method: [without_sizes(it) for it in own] for method, own in grouped}

    def without_sizes(line):
        return [it for it in line.split("\t")[1:] if not it.startswith(("CARDINALITY=", "PAGES="))]

    def failures(answers):
        return {name: own for name, own in answers.items() if "FAILED" in str(own)}

    ours, real = both(site, read)
    assert len(ours) > 170
    # The driver itself lacks a few.
    assert failures(ours) == failures(real)
    for method in JDBC_DIFFERS:
        assert any(it != ["ROWS"] for it in ours[method]), method
    # In PostgreSQL every table is also a type.
    assert all(it == ["ROWS"] for it in ours.pop("getUDTs"))
    for method in ours.keys() - JDBC_DIFFERS:
        assert ours[method] == real[method], method


def test_postgres_fdw_imports_a_schema_and_queries_it(lab, site):
    local = lab.postgres(
        "CREATE EXTENSION postgres_fdw",
        "CREATE TYPE mood AS ENUM ('sad', 'fine', 'glad')",
        "CREATE SCHEMA shop",
        "CREATE SCHEMA crm",
        f"""CREATE SERVER tributary FOREIGN DATA WRAPPER postgres_fdw OPTIONS (host 'localhost',
            port '{site.ours.port}', dbname 'tributary', sslmode 'verify-full',
            sslrootcert '{site.ours.authority}', sslcert 'none', fetch_size '2')""",
        f"""CREATE USER MAPPING FOR postgres SERVER tributary
            OPTIONS (user '{site.ours.user}', password '{site.ours.password}')""",
        "IMPORT FOREIGN SCHEMA shop FROM SERVER tributary INTO shop",
        "IMPORT FOREIGN SCHEMA crm LIMIT TO (customers) FROM SERVER tributary INTO crm",
        "ANALYZE shop.orders",
    )
    columns = """SELECT relname, attname, replace(format_type(atttypid, atttypmod), 'shop.', ''),
        attnotnull
        FROM pg_class c JOIN pg_attribute ON attrelid = c.oid
        WHERE relnamespace = 'shop'::regnamespace AND relkind <> 'i' AND NOT relispartition
            AND attnum > 0
        ORDER BY 1, attnum"""
    for sql in [
        columns,
        "SELECT k::text FROM shop.kinds k",
        "SELECT * FROM shop.orders ORDER BY id",
        "SELECT day FROM shop.visits WHERE page LIKE '/o%'",
        "SELECT name FROM crm.customers WHERE country = 'NO' AND id IN (1, 2, 3)",
        """SELECT name, sum(total) FROM crm.customers c JOIN shop.orders o ON o.customer = c.id
           GROUP BY 1 ORDER BY 1 LIMIT 5""",
        """SELECT n, (SELECT max(item) FROM shop."Order lines" WHERE "Line" = n)
           FROM generate_series(1, 3) n""",
    ]:
        assert local.rows(sql) == site.source.rows(sql), sql
