"""Real programs and drivers, as they are."""

import asyncio
import datetime
import ssl
import subprocess
import uuid
from decimal import Decimal
from pathlib import Path

import asyncpg
import pandas
import psycopg
import pytest

from harness.pgjdbc import pgjdbc
from harness.postgres_port import psql

HERE = Path(__file__).parent


def test_psql_prints_what_it_prints_for_postgres(port, database, tmp_path):
    script = rf"""
        SET timezone = 'UTC';
        SELECT * FROM typed ORDER BY id;
        SELECT count(*), max(price) FROM orders \; SELECT 1 + 1;
        \set FETCH_COUNT 2
        SELECT * FROM orders ORDER BY id;
        \copy orders TO '{tmp_path}/orders.csv' CSV HEADER
        \copy (SELECT item FROM orders ORDER BY id) TO STDOUT
        \! cat {tmp_path}/orders.csv
    """
    ours, theirs = port.psql(stdin=script), psql(database.url, stdin=script)
    assert (ours.stdout, ours.stderr) == (theirs.stdout, "")
    assert "2,paddle,64.50,2025-02-10" in ours.stdout
    assert port.psql("-c", "SELECT 1, prize FROM orders").stderr.splitlines()[1:] == [
        "LINE 1: SELECT 1, prize FROM orders",
        "                  ^",
    ]


def test_psycopg(port, theirs):
    ours = port.connect(autocommit=False)
    values = [
        *(5, 2**40, 10**30, 1.5, Decimal("-0.50"), True, "é'", b"\0", None, uuid.uuid4()),
        *(datetime.date(2025, 1, 2), datetime.time(3, 4), datetime.timedelta(1, 2, 3)),
        *(datetime.datetime(2025, 1, 2, 3), datetime.datetime.now(datetime.UTC)),
        *([1, None], [[1.5], [2.5]], ["a", '"'], [Decimal("1.5"), Decimal("2.5")]),
    ]
    for placeholder in ("%s", "%t", "%b"):
        sql = "SELECT " + ", ".join([placeholder] * len(values))
        assert ours.execute(sql, values).fetchall() == theirs.execute(sql, values).fetchall()
    # The driver prepares a statement after its fifth run.
    lookup = "SELECT item FROM orders WHERE id = ANY(%s) AND placed < %s"
    for _ in range(8):
        assert ours.execute(lookup, [[2, 3], datetime.date(2025, 3, 1)]).fetchall() == [("paddle",)]
    with pytest.raises(psycopg.errors.DivisionByZero), ours.transaction():
        ours.execute("SELECT 1 / 0")
    with ours.pipeline():
        cursors = [ours.execute("SELECT %s + 1", [number]) for number in range(20)]
    assert [it.fetchone()[0] for it in cursors] == list(range(1, 21))
    assert sum(n for (n,) in ours.cursor().stream("SELECT n FROM numbers")) == 200_010_000
    with ours.cursor("named", binary=True) as cursor:
        cursor.execute("SELECT n FROM numbers WHERE n > %s ORDER BY n", [100]).scroll(5)
        assert cursor.fetchmany(2) == [(106,), (107,)]
    ours.commit()


@pytest.mark.filterwarnings("ignore:pandas only supports SQLAlchemy")
def test_pandas(ours, theirs):
    sql = "SELECT id, item, price, placed, id > 1 AS late FROM orders WHERE id <= %s ORDER BY id"
    got, wanted = (pandas.read_sql_query(sql, it, params=[3]) for it in (ours, theirs))
    pandas.testing.assert_frame_equal(got, wanted)
    assert got["price"].tolist() == [899, 64.5, 9.95]


def test_asyncpg(port, database):
    columns = """small, big, price, wide, twice, yes, word, short, data, day, clock, ts, tz, span,
        key, doc, docb, host, net, words"""

    async def use(connection):
        row = await connection.fetchrow(f"SELECT {columns} FROM typed WHERE id = $1", 1)
        found = "SELECT id FROM typed WHERE key = $1 AND price = $2 AND tz = $3 AND host = $4"
        number = await connection.fetchval(found, row["key"], row["price"], row["tz"], row["host"])
        async with connection.transaction(isolation="repeatable_read", readonly=True):
            pages = connection.cursor("SELECT n FROM numbers WHERE n <= $1", 250, prefetch=100)
            total = sum([n async for (n,) in pages])
        with pytest.raises(asyncpg.UndefinedColumnError):
            await connection.fetch("SELECT nothing")
        return dict(row), number, total

    async def main():
        context = ssl.create_default_context(cafile=port.ca)
        address = port.url().partition("?")[0]
        async with asyncpg.create_pool(address, ssl=context, min_size=1, max_size=1) as pool:
            async with pool.acquire() as connection:
                ours = await use(connection)
            with database.locked("orders"), pytest.raises(TimeoutError):
                await pool.fetch("SELECT * FROM orders", timeout=0.5)
            assert await pool.fetchval("SELECT count(*) FROM orders") == 3
        theirs = await asyncpg.connect(database.url)
        assert ours == await use(theirs)
        await theirs.close()

    asyncio.run(main())


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


@pytest.mark.timeout(900)
def test_jdbc(port, database):
    address = "jdbc:postgresql://127.0.0.1"
    ours = f"{address}:{port.port}/tributary?user=alice&password=alice-secret"
    ours += f"&sslmode=verify-full&sslrootcert={port.ca}&channelBinding=require"
    theirs = f"{address}:{database.server.port}/{database.name}?user=postgres"
    options = ["-XX:TieredStopAtLevel=1", "-Duser.timezone=Asia/Tokyo", "-cp", pgjdbc()]
    lines = run("java", *options, HERE / "Queries.java", ours, theirs)
    assert lines[: len(lines) // 2] == lines[len(lines) // 2 :]
    assert "fetched 200010000" in lines


@pytest.mark.timeout(900)
def test_pgx(port, database, tmp_path):
    run(HERE / "pgx" / "go.sh", "build", "-o", tmp_path / "pgx")
    lines = run(tmp_path / "pgx", port.url())
    assert lines == run(tmp_path / "pgx", database.url)
    assert "simple protocol: paddle 64.5 2025-02-10" in lines
