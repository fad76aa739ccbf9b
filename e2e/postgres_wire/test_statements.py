"""Transactions, variables, cursors, prepared statements and COPY, beside a real PostgreSQL."""

import uuid

import psycopg
import pytest
from psycopg import pq

from harness import wait_until
from harness.postgres_port import PostgresPort
from monitoring.tools import sample

NUMBERS = "SELECT n FROM numbers WHERE n <= 9 ORDER BY n"

SCRIPTS = {
    "empty": ["", ";", "-- nothing", "SELECT 1;; SELECT 2 -- last", "/* a /* b */ */ BEGIN; END"],
    "a failed transaction": ["BEGIN", "SELECT 1 / 0", "SELECT 1", "SHOW timezone", "COMMIT"],
    "warnings": ["COMMIT", "ROLLBACK", "START TRANSACTION", "BEGIN", "ABORT WORK"],
    "savepoints": [
        "BEGIN; SET application_name = 'a'; SAVEPOINT one; SET application_name = 'b'",
        'SAVEPOINT "Two"; SELECT nothing',
        'RELEASE "Two"',
        'ROLLBACK TO SAVEPOINT "Two"; SHOW application_name',
        "ROLLBACK TO one; SHOW application_name",
        'RELEASE SAVEPOINT "Two"',
        "ROLLBACK TO one; RELEASE one; COMMIT; SHOW application_name",
    ],
    "variables follow the transaction": [
        "BEGIN; SET timezone = 'Asia/Tokyo'; ROLLBACK; SHOW TIME ZONE",
        "BEGIN; SET timezone TO 'Asia/Tokyo'; SET LOCAL TIME ZONE 'europe/oslo'; SHOW timezone",
        "COMMIT; SHOW timezone",
        "SET timezone = 'UTC'; SELECT 1 / 0",
        "SHOW timezone",
    ],
    "isolation": [
        "SHOW TRANSACTION ISOLATION LEVEL",
        "BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY; SHOW transaction_isolation",
        "COMMIT AND CHAIN; SHOW transaction_isolation",
        "ROLLBACK; SET SESSION CHARACTERISTICS AS TRANSACTION ISOLATION LEVEL SERIALIZABLE",
        "BEGIN; SHOW transaction_isolation",
        "SET TRANSACTION ISOLATION LEVEL READ COMMITTED; SHOW transaction_isolation; END",
    ],
    "what drivers set": [
        "SET DateStyle = 'ISO'; SET datestyle TO ISO, MDY; SET intervalstyle = postgres",
        "SET extra_float_digits = 3; SET client_encoding = 'UTF8'; SET NAMES 'utf8'",
        "SET statement_timeout = 90000; SHOW statement_timeout; RESET statement_timeout",
        "SET lock_timeout = '1.5s'; SET SESSION client_min_messages TO warning; SHOW lock_timeout",
        "SHOW datestyle; SHOW standard_conforming_strings; SHOW max_identifier_length",
        "SET search_path TO \"$user\", 'A b', shop, public; SHOW search_path",
        "SET SESSION AUTHORIZATION DEFAULT; RESET ROLE; SET CONSTRAINTS ALL DEFERRED",
        "SELECT pg_advisory_unlock_all(); CLOSE ALL; UNLISTEN *; RESET ALL; SHOW lock_timeout",
        "SET TIME ZONE -7; SELECT TIMESTAMPTZ '2025-01-01 00:00Z'",
        "SET timezone = 'GMT-02:00'; SELECT TIMESTAMPTZ '2025-01-01 00:00Z'",
    ],
    "set_config": [
        "SELECT current_setting('app.tenant', true), current_setting('DateStyle')",
        "SELECT pg_catalog.set_config('app.tenant', 'acme', false); SHOW app.tenant",
        "BEGIN; SELECT set_config('app.tenant', 'x', true); SELECT current_setting('app.tenant')",
        "COMMIT; SELECT set_config('app.tenant', 'never', false) WHERE false; SHOW app.tenant",
    ],
    "cursors": [
        f"DECLARE c CURSOR FOR {NUMBERS}",
        f"BEGIN; DECLARE c NO SCROLL CURSOR FOR {NUMBERS}",
        "FETCH 0 FROM c; FETCH c; FETCH 2 IN c; MOVE FORWARD 1 c; FETCH RELATIVE 2 c",
        "FETCH ABSOLUTE 8 c; FETCH ALL c; FETCH NEXT FROM c; MOVE ALL IN c",
        "SAVEPOINT s; DECLARE c CURSOR FOR SELECT 1",
        "ROLLBACK TO s; DECLARE b BINARY CURSOR FOR SELECT 1; FETCH b; ROLLBACK TO s; FETCH b",
        "ROLLBACK TO s; FETCH BACKWARD 1 c",
        "ROLLBACK; FETCH c",
    ],
    "held cursors": [
        f"BEGIN; DECLARE kept CURSOR WITH HOLD FOR {NUMBERS}; FETCH kept; COMMIT",
        "BEGIN; DECLARE lost CURSOR WITH HOLD FOR SELECT 1; FETCH kept; ROLLBACK",
        "FETCH lost",
        "FETCH kept; CLOSE kept",
        "CLOSE kept",
    ],
    "prepared statements": [
        "PREPARE p(int, numeric(8, 2)) AS SELECT item FROM orders WHERE id = $1 AND price > $2",
        "PREPARE q AS SELECT id FROM orders WHERE placed > $1 OR item = $2 ORDER BY 1",
        "EXECUTE p(1 + 1, 1.5); EXECUTE q('2025-03-01', NULL); EXECUTE q(NULL, 'ca' || 'noe')",
        "EXECUTE p(1)",
        "PREPARE p AS SELECT 1",
        "DEALLOCATE PREPARE p; EXECUTE p(1, 2)",
        "BEGIN; DISCARD ALL",
        "ROLLBACK",
        "DISCARD ALL",
        "EXECUTE q(NULL, NULL)",
        "DEALLOCATE ALL",
    ],
}


def transcript(connection, script):
    """All that a client can see of the answers to one message."""
    seen, server = [], connection.pgconn
    server.send_query(script.encode())
    while (result := server.get_result()) is not None:
        columns = range(result.nfields)
        rows = [[result.get_value(row, at) for at in columns] for row in range(result.ntuples)]
        state = result.error_field(pq.DiagnosticField.SQLSTATE)
        seen.append(
            (result.status, result.command_status, state, list(map(result.fname, columns)), rows)
        )
    return seen, server.transaction_status, server.parameter_status(b"application_name")


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_script_gets_the_answers_of_postgres(port, theirs, name):
    with port.connect(application_name="harness") as ours:
        for script in SCRIPTS[name]:
            assert transcript(ours, script) == transcript(theirs, script), script


@pytest.mark.parametrize(
    "copy",
    [
        "COPY typed TO STDOUT",
        "COPY typed TO STDOUT (FORMAT csv, HEADER)",
        "COPY typed TO STDOUT WITH (FORMAT binary)",
        "COPY (SELECT 1 WHERE false) TO STDOUT BINARY",
        "COPY orders (item, id) TO STDOUT WITH CSV HEADER DELIMITER AS ';' NULL 'canoe'",
        "COPY (SELECT word, id FROM typed) TO STDOUT (FORMAT csv, FORCE_QUOTE (id), ESCAPE '\\')",
        "COPY (SELECT word, short FROM typed) TO STDOUT (DELIMITER ',', NULL '', HEADER true)",
        "COPY (VALUES ('\\.'), (''), (NULL)) TO STDOUT CSV QUOTE ''''",
        "COPY (SELECT n FROM numbers ORDER BY 1) TO STDOUT",
    ],
)
def test_copy_writes_the_bytes_that_postgres_writes(ours, theirs, copy):
    def copied(connection):
        with connection.cursor() as cursor:
            with cursor.copy(copy) as rows:
                messages = list(map(bytes, rows))
            return messages, cursor.rowcount

    assert copied(ours) == copied(theirs)


@pytest.mark.parametrize(
    ("sql", "state"),
    [
        ("COPY orders TO '/tmp/orders'", "25006"),
        ("COPY (SELECT 1) TO PROGRAM 'true'", "25006"),
        ("COPY (DELETE FROM orders RETURNING id) TO STDOUT", "25006"),
        ("SET DateStyle = 'German'", "0A000"),
        ("SET client_encoding = 'LATIN1'", "0A000"),
        ("SET SESSION AUTHORIZATION bob", "42501"),
        ("BEGIN; DECLARE c SCROLL CURSOR FOR SELECT 1; FETCH LAST c", "55000"),
        ("SET ROLE bob", "42501"),
        ("SELECT CASE WHEN false THEN set_config('a.b', 'c', false) END", "0A000"),
    ],
)
def test_what_would_write_or_change_an_answer_is_refused(ours, sql, state):
    with pytest.raises(psycopg.Error) as refusal:
        ours.execute(sql)
    assert refusal.value.sqlstate == state


def test_the_search_path_is_a_list(ours):
    first_id = "SELECT min(id)::int, current_schema() FROM orders WHERE id > %s"
    for path, expected in [("nowhere, other, shop", (77, "other")), ("shop, other", (1, "shop"))]:
        ours.execute(f"SET search_path = {path}")
        assert ours.execute(first_id, [0], prepare=True).fetchone() == expected
    ours.execute("SET search_path = system, other")
    assert ours.execute("SELECT id FROM orders").fetchall() == [(77,)]


def test_startup_options_are_what_reset_goes_back_to(port):
    options = r"-c search_path=other --pushdown=off -cTimeZone=Asia/Tokyo -c app.who=a\ b"
    with port.connect(options=options) as ours:
        ours.execute("SET timezone = 'UTC'; USE shop; SET pushdown = 'scan'; RESET ALL")
        names = ["search_path", "pushdown", "timezone", "app.who"]
        shown = [ours.execute(f"SHOW {name}").fetchone()[0] for name in names]
        assert shown == ["other", "off", "Asia/Tokyo", "a b"]
        assert ours.info.parameter_status("TimeZone") == "Asia/Tokyo"
    with pytest.raises(psycopg.OperationalError, match="unrecognized configuration parameter"):
        port.connect(options="-c nothing=1")


def test_a_locked_setting_is_locked_under_postgres_names_too(lab, manifest):
    settings = ["--set", "timeout=1m,schema=shop", "--lock", "timeout,schema"]
    ours = PostgresPort(lab, manifest, *settings).connect()
    for sql in ["SET statement_timeout = 0", "SELECT set_config('search_path', 'other', false)"]:
        with pytest.raises(psycopg.errors.InsufficientPrivilege, match="locked"):
            ours.execute(sql)
    assert ours.execute("SHOW statement_timeout").fetchone() == ("1min",)


def test_the_server_describes_itself(ours, port):
    version, pid, user = ours.execute("SELECT version(), pg_backend_pid(), current_user").fetchone()
    assert version.startswith("PostgreSQL 15.0 (Tributary ") and ours.info.server_version == 150000
    assert (pid, user) == (ours.info.backend_pid, "alice")
    assert port.flight().value("SELECT version()").startswith("Tributary ")
    assert ("pushdown", "auto") in [row[:2] for row in ours.execute("SHOW ALL")]
    assert ("shop", "orders", "TABLE") in ours.execute("SHOW TABLES").fetchall()
    assert ours.execute("EXPLAIN SELECT 1").description[0].name == "QUERY PLAN"


def test_a_statement_whose_result_has_changed_is_refused(ours):
    for sql, parameters in [("SELECT * FROM orders", None), ("SELECT * FROM orders LIMIT %s", [1])]:
        ours.execute("SET search_path = shop")
        ours.execute(sql, parameters, prepare=True)
        ours.execute("SET search_path = other")
        with pytest.raises(psycopg.errors.FeatureNotSupported, match="must not change result type"):
            ours.execute(sql, parameters, prepare=True)


def test_a_query_is_audited_and_counted(ours, port):
    ours.execute("SELECT id AS audited FROM orders WHERE id = %s", [2])
    recent = (
        "SELECT user_name, state, row_count FROM system.queries WHERE sql LIKE 'SELECT id AS aud%'"
    )
    assert port.flight().rows(recent) == [("alice", "succeeded", 1)]
    wait_until(lambda: "AS audited" in port.planner.log(), "the audit record")


def test_a_prepared_lookup_uses_a_cached_plan(ours, port):
    def hits():
        metrics = port.planner.http("/metrics")[1]
        return sample(metrics, 'tributary_plan_cache_lookups_total{result="hit"')

    key, before = uuid.UUID("a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"), hits()
    for column, value in [("id", 1), ("key", key), ("short", "abc")] * 2:
        lookup = f"SELECT id FROM typed WHERE {column} = %s"
        assert ours.execute(lookup, [value], prepare=True).fetchall() == [(1,)]
    assert hits() - before == 6
