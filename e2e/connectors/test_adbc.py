"""The kind `adbc`, with the real drivers of DuckDB, SQLite, PostgreSQL and Flight SQL."""

import datetime
from decimal import Decimal

import pytest

from harness import (
    QueryError,
    data_source,
    free_port,
    query_engine,
    resource,
    tributary,
    wait_until,
)
from harness.sources.adbc import driver_environment, duckdb_folder
from harness.sources.flight_sql import FlightSql

UUID = "f0000000-0000-0000-0000-000000000001"
SALES = [
    "CREATE TABLE sales(id int, day date, note varchar(9), price decimal(9,2))",
    "INSERT INTO sales VALUES (1, '2026-01-01', 'a', 1.5), (2, '2026-02-01', 'B', 10), "
    "(3, NULL, NULL, NULL)",
]


def adbc(name, **fields):
    return [resource("QueryEngine", name, {"adbc": fields}), data_source(name, name)]


def secret(**values):
    """A Secret, and a reference to each of its values."""
    kept = {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": "kept"}}
    references = {key: {"secretKeyRef": {"name": "kept", "key": key}} for key in values}
    return {**kept, "stringData": values}, references


def check(lab, *documents, status=1, env=None):
    manifest = lab.manifest(*documents)
    env = driver_environment() if env is None else env
    result = tributary("check", "-f", manifest, status=status, env=env)
    return result.stdout + result.stderr


@pytest.fixture(scope="module")
def duck(module_lab):
    (outside := module_lab.folder / "outside.csv").write_text("n\n1\n")
    return module_lab.source(
        "duckdb",
        *SALES,
        "CREATE TYPE size AS ENUM ('small', 'o''k', 'large')",
        "CREATE TABLE kinds(e size, u uuid, s text COLLATE nocase, h hugeint, z timestamptz, "
        "l int[], b bit)",
        "INSERT INTO kinds VALUES ('large', 'f0000000-0000-0000-0000-000000000001', 'a', "
        f"{10**22}, '2026-01-01 02:00:00+02', [1, NULL], '101')",
        "INSERT INTO kinds(e, s) VALUES ('o''k', 'A')",
        "CREATE TABLE endless AS SELECT 'infinity'::date AS day, 'infinity'::timestamp AS moment",
        "CREATE VIEW many AS SELECT range AS n FROM range(1000000000000)",
        "CREATE VIEW late AS SELECT if(range < 500000, range, error('too far')) AS n "
        "FROM range(600000)",
        "CREATE VIEW settings AS SELECT name, value FROM duckdb_settings()",
        "CREATE SCHEMA outside",
        f"CREATE VIEW outside.file AS SELECT * FROM read_csv('{outside}')",
        'CREATE SCHEMA "other one"',
        'CREATE TABLE "other one"."a""b" AS SELECT 7 AS "x""y"',
    )


@pytest.fixture(scope="module")
def cluster(module_lab, duck):
    lite = module_lab.source(
        "adbcSqlite",
        *SALES,
        "CREATE TABLE sparse(s text, b blob, f real)",
        "WITH RECURSIVE r(n) AS (VALUES (1) UNION ALL SELECT n + 1 FROM r WHERE n < 5000) "
        "INSERT INTO sparse SELECT NULL, NULL, NULL FROM r",
        "INSERT INTO sparse VALUES ('NULL', x'00ff', 0.1 + 0.2)",
    )
    postgres, far = module_lab.postgres(*SALES), module_lab.own(FlightSql())
    far.execute(*SALES)
    postgres.execute(
        "CREATE TYPE size AS ENUM ('small', 'large')",
        "CREATE TABLE kinds(c char(5), m money, e size, u uuid)",
        f"INSERT INTO kinds VALUES ('ab', 12.34, 'small', '{UUID}'), ('c', 1, 'large', NULL)",
    )
    given = postgres.spec()["postgres"]
    kept, references = secret(
        uri="postgresql://{user}@{host}:{port}/{database}\n".format(**given), memory="256MiB"
    )
    manifest = module_lab.manifest(
        kept,
        resource(
            "QueryEngine",
            "duck",
            {
                **duck.spec(options={"memory_limit": references["memory"], "threads": 1}),
                "limits": {"connections": 1},
            },
        ),
        data_source("duck", "duck"),
        data_source("other", {"name": "duck", "schema": "other one"}),
        data_source("outside", {"name": "duck", "schema": "outside"}),
        *adbc("pg", driver="postgresql", uri=references["uri"]),
        *adbc("far", driver="flightsql", uri=far.server.url),
        lite=lite,
    )
    return module_lab.cluster(manifest, workers=1)


@pytest.fixture
def client(cluster):
    return cluster.client


@pytest.mark.parametrize("workers", [0, 1])
@pytest.mark.parametrize("schema", ["duck", "lite", "pg", "far"])
def test_tables_are_read(client, schema, workers):
    assert client.rows("SELECT * FROM sales ORDER BY price", schema=schema, workers=workers) == [
        (1, datetime.date(2026, 1, 1), "a", Decimal("1.5")),
        (2, datetime.date(2026, 2, 1), "B", Decimal(10)),
        (3, None, None, None),
    ]


@pytest.mark.parametrize("schema", ["lite", "pg", "far"])
def test_the_default_dialect_sends_limits_and_filters_on_integers_and_dates(client, schema):
    def sent(sql, rows):
        assert client.rows(sql, schema=schema, pushdown="always") == rows
        [statement] = client.explain(sql, schema=schema, pushdown="always").statements()
        return statement

    assert "WHERE" in sent("SELECT note FROM sales WHERE id > 1 AND id <> 3", [("B",)])
    assert "2026-01-15" in sent("SELECT id FROM sales WHERE day < '2026-01-15'", [(1,)])
    assert "LIMIT 1" in sent("SELECT id FROM sales WHERE id IN (2, 7) LIMIT 1", [(2,)])
    assert "WHERE" not in sent("SELECT id FROM sales WHERE note < 'a'", [(2,)])
    assert "WHERE" not in sent("SELECT id FROM sales WHERE price > 2 AND id + 1 > 0", [(2,)])
    assert "count" not in sent("SELECT count(*) FROM sales", [(3,)])


@pytest.mark.parametrize("key", ["id", "day"])
@pytest.mark.parametrize("schema", ["lite", "pg", "far"])
def test_keys_are_shipped(client, schema, key):
    sql = f"SELECT b.note FROM duck.sales a JOIN {schema}.sales b USING ({key}) WHERE a.note = 'B'"
    assert client.rows(sql, join_method="lookup") == [("B",)]
    assert any(
        "KEYS" in it.upper() for it in client.explain(sql, join_method="lookup").statements()
    )


def test_duckdb_runs_a_whole_query(client):
    sql = """
        SELECT extract(year FROM a.day), sum(a.price * b.price), max(substr(a.note, 1, 1))
        FROM sales a JOIN sales b ON a.id <= b.id WHERE a.note LIKE '_' GROUP BY 1"""
    settings = {"schema": "duck", "pushdown": "always"}
    assert client.rows(sql, **settings) == [(2026, Decimal("117.25"), "a")]
    [statement] = client.explain(sql, **settings).statements()
    assert all(clause in statement for clause in ("JOIN", "LIKE", "GROUP BY"))


@pytest.mark.parametrize("pushdown", ["off", "always"])
def test_duckdb_types_keep_their_meaning(client, pushdown):
    def rows(sql):
        return client.rows(sql, schema="duck", pushdown=pushdown)

    moment = datetime.datetime(2026, 1, 1, tzinfo=datetime.UTC)
    assert rows("SELECT * FROM kinds WHERE s = 'a' AND z = '2026-01-01 00:00+00'") == [
        ("large", "f0000000-0000-0000-0000-000000000001", "a", 10**22, moment, [1, None], "101")
    ]
    assert rows("SELECT e FROM kinds ORDER BY e LIMIT 1") == [("o'k",)]
    assert rows("SELECT count(DISTINCT s), min(s) FROM kinds") == [(2, "A")]
    assert rows('SELECT * FROM other."a""b"') == [(7,)]
    for value in ("day", "moment", "extract(year FROM day)"):
        with pytest.raises(QueryError, match="infinite"):
            rows(f"SELECT {value} FROM endless")


def test_postgres_types_keep_their_meaning(client):
    sql = "SELECT * FROM pg.kinds WHERE c = 'ab' AND m > 5 AND e < 'large'"
    assert client.rows(sql) == [("ab", Decimal("12.34"), "small", UUID)]


def test_sqlite_columns_keep_their_types_after_many_nulls(client):
    sql = "SELECT * FROM lite.sparse WHERE s IS NOT NULL"
    assert client.rows(sql) == [("NULL", b"\x00\xff", 0.1 + 0.2)]


def test_a_failure_late_in_a_result_is_not_its_end(client):
    with pytest.raises(QueryError, match="too far"):
        client.rows("SELECT sum(n) FROM duck.late", pushdown="off")


def test_a_result_is_streamed_and_stops_when_it_is_dropped(client):
    with client.stream("SELECT n FROM duck.many") as batches:
        assert batches.read_next_batch()["n"][0].as_py() == 0
    # The engine has one connection.
    assert client.value("SELECT count(*) FROM duck.sales", timeout="60s") == 3


def test_a_cancelled_statement_frees_the_only_connection(client):
    with pytest.raises(QueryError, match="(?i)time"):
        client.rows("SELECT max(n % 7) FROM duck.many", pushdown="always", timeout="1s")
    assert client.value("SELECT count(*) FROM duck.sales", timeout="60s") == 3


def test_a_server_is_cancelled_and_has_no_more_sessions_than_the_limit(lab):
    database = lab.postgres(*SALES, "CREATE VIEW slow AS SELECT 1 AS n FROM pg_sleep(200)")
    uri = "postgresql://{user}@{host}:{port}/{database}".format(**database.spec()["postgres"])
    spec = {"adbc": {"driver": "postgresql", "uri": uri}, "limits": {"connections": 2}}
    manifest = lab.manifest(resource("QueryEngine", "pg", spec), data_source("pg", "pg"))
    client = lab.connect(lab.planner(manifest, env=driver_environment()), schema="pg")
    others = (
        "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() "
        "AND backend_type = 'client backend' AND pid <> pg_backend_pid()"
    )
    assert len(client.rows(" UNION ALL ".join(["SELECT id FROM sales"] * 6))) == 18
    assert 1 <= database.rows(others)[0][0] <= 2
    with pytest.raises(QueryError, match="(?i)time"):
        client.rows("SELECT n FROM slow", timeout="2s")
    sleeping = f"{others} AND wait_event = 'PgSleep'"
    wait_until(lambda: database.rows(sleeping) == [(0,)], "the statement is cancelled")


def test_duckdb_takes_options_from_secrets_and_reaches_nothing_outside_its_file(client):
    settings = dict(client.rows("SELECT * FROM duck.settings"))
    assert (settings["memory_limit"], settings["threads"]) == ("256.0 MiB", "1")
    assert settings["access_mode"] == "read_only"
    assert settings["enable_external_access"] == settings["autoload_known_extensions"] == "false"
    with pytest.raises(QueryError, match="disabled by configuration"):
        client.rows("SELECT * FROM outside.file")


def test_an_idle_engine_does_not_lock_its_writers_out(lab):
    source = lab.source("duckdb", *SALES)
    manifest = lab.manifest(query_engine("duck", source), data_source("duck", "duck"))
    client = lab.connect(lab.planner(manifest))
    assert client.value("SELECT count(*) FROM sales") == 3
    source.execute("DELETE FROM sales WHERE id = 1")
    assert client.value("SELECT count(*) FROM sales") == 2


def test_a_driver_is_loaded_only_from_the_named_folders(lab, duck):
    engine = adbc("duck", driver="duckdb", uri=str(duck.path))
    on_the_loaders_path = {"LD_LIBRARY_PATH": str(duckdb_folder())}
    assert "--adbc-driver-dir" in check(lab, *engine, env=on_the_loaders_path)
    elsewhere = {**on_the_loaders_path, "TRIBUTARY_ADBC_DRIVER_DIR": str(lab.folder)}
    assert 'there is no driver "duckdb"' in check(lab, *engine, env=elsewhere)
    flags = ("-f", lab.manifest(*engine), "--adbc-driver-dir", duckdb_folder(), "--format", "csv")
    assert tributary("query", *flags, "SELECT max(id) n FROM sales").stdout.split() == ["n", "3"]
    (lab.folder / "libduckdb.so").write_text("not a library")
    assert "is not a usable ADBC driver" in check(lab, *engine, env=elsewhere)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"driver": "/drivers/libduckdb.so"}, "not a path"),
        ({"driver": "../libduckdb.so"}, "not a path"),
        ({"options": {"allow_unsigned_extensions": True}}, "is not allowed"),
        ({"options": {"enable_external_access": True}}, "is not allowed"),
        ({"options": {"path": "other.duckdb"}}, "no option may name another"),
        ({"options": {"threads": "many"}}, 'the option "threads"'),
        ({"uri": "absent.duckdb"}, "absent.duckdb: No such file"),
        ({"driver": "sqlite"}, "not a database"),
        ({"driver": "sqlite", "options": {"adbc.sqlite.load_extension.enabled": True}}, "allowed"),
        ({"driver": "postgresql", "options": {"driver": "other"}}, "could load code"),
    ],
)
def test_bad_settings_are_refused_by_name(lab, duck, fields, words):
    assert words in check(
        lab, *adbc("bad", **{"driver": "duckdb", "uri": str(duck.path), **fields})
    )


@pytest.mark.parametrize(
    "uri", ["hidden-words", "postgresql://127.0.0.1:{}/d?password=hidden-words%"]
)
def test_a_secret_is_not_shown_in_an_error(lab, uri):
    kept, references = secret(uri=uri.format(free_port()))
    said = check(lab, kept, *adbc("pg", driver="postgresql", uri=references["uri"]))
    assert "[redacted]" in said
    assert "hidden-words" not in said
