"""How a query ends: cancels, timeouts, hanging up, unread rows and shutdown."""

import signal
import struct
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from harness import wait_until
from harness.postgres_port import PostgresPort
from harness.process import accepts_connections
from postgres_wire.raw import (
    CANCEL_REQUEST,
    SYNC,
    RawConnection,
    bind,
    execute,
    packet,
    parse,
    query,
    summary,
)

ENDLESS = "SELECT value, repeat('x', 100) FROM range(1000000000000)"


def state_of(port, marker):
    rows = port.client().rows("SELECT sql, state FROM system.queries")
    return next((state for sql, state in rows if marker in sql), None)


def test_a_cancel_request_needs_the_secret(lab, port, ours, database):
    with ThreadPoolExecutor() as pool, database.locked("orders"):
        running = pool.submit(ours.execute, "SELECT id AS cancelled FROM orders")
        wait_until(database.blocked_sessions, "the query to wait")
        guess = packet(CANCEL_REQUEST, struct.pack("!ii", ours.info.backend_pid, 0))
        assert summary(lab.own(RawConnection(port.port)).ask(guess)) == "."
        assert state_of(port, "AS cancelled") == "running"
        ours.cancel_safe()
        with pytest.raises(psycopg.errors.QueryCanceled):
            running.result(60)
        wait_until(lambda: not database.blocked_sessions(), "the source to be released")
    ours.cancel()
    assert ours.execute("SELECT count(*) FROM orders").fetchone() == (3,)


def test_statement_timeout(ours, database):
    ours.execute("SET statement_timeout = 200")
    assert ours.execute("SHOW timeout").fetchone() == ("200ms",)
    with database.locked("orders"), pytest.raises(psycopg.errors.QueryCanceled):
        ours.execute("SELECT id FROM orders")


def test_hanging_up_ends_a_query_that_has_no_rows_yet(password_port, database):
    raw = RawConnection.logged_in(password_port)
    with database.locked("orders"):
        raw.send(query("SELECT id AS abandoned FROM orders"))
        wait_until(database.blocked_sessions, "the query to wait")
        raw.close()
        wait_until(lambda: state_of(password_port, "AS abandoned") == "cancelled", "its end")


def test_a_client_that_reads_nothing_can_be_cancelled(port, ours):
    ours.pgconn.send_query(f"{ENDLESS} AS unread".encode())
    wait_until(lambda: state_of(port, "AS unread") == "running", "the query to start")
    ours.cancel()
    wait_until(lambda: state_of(port, "AS unread") == "cancelled", "its end")
    assert ours.pgconn.get_result().error_field(ord("C")) == b"57014"
    assert ours.pgconn.get_result() is None


def test_a_cursor_reads_no_more_than_it_must(port, ours):
    with ours.transaction(), ours.cursor("pages") as cursor:
        cursor.execute(f"{ENDLESS} AS paged")
        assert [len(cursor.fetchmany(10_000)) for _ in range(3)] == [10_000] * 3
        assert state_of(port, "AS paged") == "running"
    wait_until(lambda: state_of(port, "AS paged") == "cancelled", "its end")


def test_fetching_the_only_row_is_no_cancellation(lab, password_port):
    raw = lab.own(RawConnection.logged_in(password_port))
    assert summary(raw.ask(parse("SELECT 1 AS only_row"), bind(), execute(1), SYNC)) == "12DsZ"
    wait_until(lambda: state_of(password_port, "only_row") == "succeeded", "its end")


def test_one_user_can_run_200_lookups_at_once(lab, password_port, database):
    clients = [lab.own(RawConnection.logged_in(password_port)) for _ in range(200)]
    with database.locked("orders"):
        for raw in clients:
            raw.send(parse("SELECT item FROM orders WHERE id = $1") + bind(b"2") + execute() + SYNC)
        wait_until(database.blocked_sessions, "the queries to wait")
    assert {summary(raw.ask()) for raw in clients} == {"12DCZ"}


def test_shutdown_finishes_queries_and_closes_idle_connections(lab, manifest, database):
    port = PostgresPort(lab, manifest)
    idle, busy, paging = port.connect(), port.connect(), port.connect()
    paging.execute("BEGIN; DECLARE c CURSOR FOR SELECT n FROM numbers; FETCH 5 c")
    with ThreadPoolExecutor() as pool:
        with database.locked("orders"):
            running = pool.submit(busy.execute, "SELECT count(*) FROM shop.orders")
            wait_until(database.blocked_sessions, "the query to wait")
            port.planner.signal(signal.SIGTERM)
            wait_until(lambda: not accepts_connections(port.port), "the port to close")
            with pytest.raises(psycopg.OperationalError, match="shutting down"):
                idle.execute("SELECT 1")
            assert len(paging.execute("FETCH ALL c").fetchall()) == 19_995
        assert running.result(60).fetchall() == [(3,)]
    assert port.planner.wait() == 0
