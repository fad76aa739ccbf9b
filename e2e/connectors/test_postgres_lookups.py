"""A statement that has proved quick is prepared, and still means what it did."""

import re
from concurrent.futures import ThreadPoolExecutor

import pytest

from connectors.support import documents
from connectors.test_postgres_deployments import pgbouncer
from harness import PostgresServer, QueryError, wait_until

FILL = "SELECT id, 'name ' || id AS name FROM generate_series(1, 5000) id"
SETUP = (
    f"CREATE TABLE t AS {FILL}",
    "ALTER TABLE t ADD PRIMARY KEY (id)",
    "CREATE VIEW viewed AS TABLE t",
    "ANALYZE t",
)
LOOKUP = "SELECT name FROM {} WHERE id = $1"


@pytest.fixture(scope="module")
def server(module_lab):
    return module_lab.own(PostgresServer({"log_statement": "all"}))


def executed(server, work):
    """The statements that the server logs for the product while `work` runs, without pings."""
    before = len(server.log())
    work()
    return re.findall(r"LOG:  execute ((?!<unnamed>: SELECT 1\n).*)", server.log()[before:])


def warm(server, client, sql, *parameters):
    """Repeats a query until it has run as a lookup, and returns that run's rows."""
    answers = []

    def is_lookup():
        run = executed(server, lambda: answers.append(client.rows(sql, parameters or None)))
        return not any("COPY" in it for it in run)

    wait_until(is_lookup, "the statement to be prepared", 20)
    assert answers[0] == answers[-1]
    return answers[-1]


@pytest.mark.parametrize(
    ("table", "is_pooled", "count"), [("t", False, 1), ("viewed", False, 3), ("t", True, 5)]
)
def test_the_statements_of_a_lookup(lab, server, table, is_pooled, count):
    source = lab.postgres(*SETUP, server=server)
    port = pgbouncer(lab, source) if is_pooled else server.port
    client, sql = lab.serve(*documents(source.spec(port=port))), LOOKUP.format(table)
    warm(server, client, sql, 1)

    def look_up(key):
        assert client.value(sql, [key]) == f"name {key}"

    runs = [executed(server, lambda key=key: look_up(key)) for key in range(100, 120)]
    # A stall of the machine makes one lookup look slow, and the next take the long way.
    short = [run for run in runs if len(run) == count]
    assert len(short) >= 15, runs
    reads = [re.match(r"(.*)/(\w+): (.*\$1.*)", it) for run in short for it in run if "$1" in it]
    assert len(reads) == len(short)
    assert len({(it[1], it[3]) for it in reads}) == 1
    assert (reads[0][1] == "<unnamed>") == is_pooled
    ids = {id for (id,) in client.rows("SELECT id FROM system.queries")}
    assert {it[2] for it in reads} <= ids


@pytest.mark.parametrize("is_pooled", [False, True])
def test_values_and_settings_are_those_of_the_long_way(lab, server, is_pooled):
    source = lab.postgres(
        r"""CREATE TABLE t AS SELECT E'a\\b\t''c' AS "s = 1", NULL::int nothing, ''::text empty,
            timestamptz '2030-06-01 22:00+00' ts, 0.1::float8 + 0.2 f, '\x00ff'::bytea b,
            interval '1 day 2 hours' i, ARRAY['x y', NULL] a, 1.50 d, 'ab'::char(4) c,
            '00000000-0000-0000-0000-000000000001'::uuid u""",
        server=server,
    )
    for setting in [
        "standard_conforming_strings = off",
        "TimeZone = 'Asia/Tokyo'",
        "DateStyle = German",
        "IntervalStyle = iso_8601",
        "extra_float_digits = 0",
        "bytea_output = escape",
    ]:
        source.execute(f"ALTER DATABASE {source.name} SET {setting}")
    port = pgbouncer(lab, source) if is_pooled else server.port
    client = lab.serve(*documents(source.spec(port=port)))
    for sql in [
        """SELECT * FROM t WHERE "s = 1" = 'a\\b\t''c' AND c = 'ab' AND d IN (1.5, 2, 3, 4)""",
        "SELECT f FROM t WHERE ts < TIMESTAMP '2030-06-02 00:00:00' AND f > 0.3",
        "SELECT 1 FROM t WHERE u = '00000000-0000-0000-0000-000000000001' AND empty = ''",
        "SELECT d > 1, count(*) FROM t GROUP BY d > 1",
    ]:
        assert len(warm(server, client, sql)) == 1, sql


def test_a_lookup_cannot_write_or_leave_a_setting_behind(lab, server):
    source = lab.postgres(
        "CREATE SEQUENCE s",
        "CREATE TABLE keys AS SELECT generate_series(1, 2) id",
        "CREATE VIEW writes AS SELECT id, CASE id WHEN 2 THEN nextval('s') END n FROM keys",
        "CREATE VIEW sets AS SELECT set_config('DateStyle', 'German', false) s",
        "CREATE TABLE days AS SELECT date '2030-06-01' d",
        server=server,
    )
    client = lab.serve(*documents({**source.spec(), "limits": {"connections": 1}}))
    warm(server, client, "SELECT s FROM sets")
    assert str(client.value("SELECT d FROM days")) == "2030-06-01"
    warm(server, client, "SELECT n FROM writes WHERE id = $1", 1)
    with pytest.raises(QueryError, match="read-only transaction"):
        client.rows("SELECT n FROM writes WHERE id = $1", [2])


def test_a_lookup_follows_its_table(lab, server):
    source = lab.postgres(*SETUP, "DROP VIEW viewed", server=server)
    client, sql = lab.serve(db=source), "SELECT id, name FROM t WHERE id = $1"
    for change, name in [
        ("ALTER TABLE t ALTER id TYPE bigint", "name 7"),
        (
            "ALTER TABLE t RENAME TO old; CREATE TABLE t AS SELECT 7 id, 'swapped' AS name",
            "swapped",
        ),
        (
            "ALTER SCHEMA public RENAME TO retired; CREATE SCHEMA public;"
            "CREATE TABLE t AS SELECT 7 id, 'moved' AS name",
            "moved",
        ),
        (
            "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity"
            " WHERE application_name = 'tributary'",
            "moved",
        ),
    ]:
        warm(server, client, sql, 7)
        source.execute(change)
        assert client.rows(sql, [7]) == [(7, name)]


@pytest.mark.parametrize("table", ["t", "viewed"])
def test_a_lookup_waits_out_a_reload(lab, server, table):
    source = lab.postgres(*SETUP, server=server)
    source.execute(f"ALTER DATABASE {source.name} SET default_transaction_isolation = serializable")
    client, sql = lab.serve(db=source), LOOKUP.format(table)
    warm(server, client, sql, 7)
    with ThreadPoolExecutor() as threads, source.connect() as writer:
        with writer.transaction():
            writer.execute("TRUNCATE t; INSERT INTO t VALUES (7, 'reloaded')")
            answer = threads.submit(client.value, sql, [7])
            wait_until(lambda: "/* tributary" in "".join(source.busy_statements()), "the wait")
        assert answer.result() == "reloaded"


def test_a_lookup_that_turns_out_slow_is_cancelled(lab, server):
    source = lab.postgres(
        "CREATE FUNCTION nap(int) RETURNS text STABLE LANGUAGE plpgsql"
        " AS 'BEGIN RETURN pg_sleep($1); END'",
        "CREATE VIEW naps AS SELECT n, nap(n) FROM (VALUES (0), (600)) v(n)",
        server=server,
    )
    client = lab.serve(db=source)
    warm(server, client, "SELECT nap FROM naps WHERE n = 0")
    with pytest.raises(QueryError):
        client.rows("SELECT nap FROM naps WHERE n = 600", timeout="1s")
    wait_until(lambda: not source.busy_statements(), "the statement to end", 10)


def test_a_connection_keeps_a_limited_number_of_statements(lab, server):
    source = lab.postgres(
        *SETUP, "CREATE VIEW kept AS SELECT name FROM pg_prepared_statements", server=server
    )
    client = lab.serve(*documents({**source.spec(), "limits": {"connections": 1}}))
    for number in range(1, 71):
        sql = f"SELECT id FROM t WHERE id < 3 LIMIT {number}"
        assert len(warm(server, client, sql)) == min(number, 2)
    assert 60 <= client.value("SELECT count(*) FROM kept") <= 65
