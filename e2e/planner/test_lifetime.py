"""Queries that end early, planners that stop, and planners that stand in for one another."""

import json
import signal

import pyarrow as pa
import pytest

from harness import PostgresServer, QueryError, wait_until
from harness.flight import RawClient, Refusal, field
from harness.process import accepts_connections

ENDLESS = "SELECT * FROM generate_series(1, 1000000000000)"
OLD_KEY, NEW_KEY = "o" * 32, "n" * 32


@pytest.fixture(scope="module")
def source(module_lab):
    return module_lab.postgres("CREATE TABLE t(n int)", "INSERT INTO t VALUES (1)")


@pytest.fixture(scope="module")
def planner(module_lab, source):
    return module_lab.planner(module_lab.manifest(db=source))


@pytest.mark.parametrize("how", ["action", "statement", "hanging up", "timeout"])
def test_ending_a_query_ends_its_statement_at_the_source(lab, planner, source, how):
    raw = lab.own(RawClient(planner.url, {"x-tributary-timeout": "2s"} if how == "timeout" else {}))
    with source.locked("t"):
        info = raw.info("SELECT n FROM t")
        reader = raw.open(info.endpoints[0].ticket.ticket)
        wait_until(source.blocked_sessions, "the statement to reach the source")
        if how == "action":
            raw.act("CancelFlightInfo", field(1, info.serialize()))
        elif how == "statement":
            running = "SELECT id FROM system.queries WHERE state = 'running'"
            raw.rows(f"CANCEL '{raw.rows(running)[0][0]}'")
        elif how == "hanging up":
            reader.cancel()
        wait_until(lambda: not source.blocked_sessions(), "the statement to end")
        with pytest.raises(Refusal, match="timeout of 2s" if how == "timeout" else "(?i)cancelled"):
            list(reader)


def test_a_ticket_that_was_cancelled_does_not_start(lab, planner):
    raw = lab.own(RawClient(planner.url))
    info = raw.info("SELECT 1")
    raw.act("CancelFlightInfo", field(1, info.serialize()))
    with pytest.raises(Refusal, match="cancelled"):
        raw.fetch(info.endpoints[0].ticket.ticket)


def test_a_client_that_reads_nothing_holds_its_query_back_until_the_timeout(lab, planner):
    raw = lab.own(RawClient(planner.url, {"x-tributary-timeout": "1500ms"}))
    reader = raw.open(raw.ticket(ENDLESS))
    ended = f"SELECT row_count FROM system.queries WHERE sql = '{ENDLESS}' AND state = 'timed_out'"
    client = lab.connect(planner)
    [(rows,)] = wait_until(lambda: client.rows(ended), "the timeout")
    assert rows < 4_000_000
    with pytest.raises(Refusal, match="timeout"):
        reader.read_all()


def test_one_user_cannot_run_too_many_queries(lab, manifest):
    raw = lab.own(RawClient(lab.planner(manifest, "--queries-per-user", "1").url))
    reader = raw.open(raw.ticket(ENDLESS))
    reader.read_chunk()
    with pytest.raises(Refusal, match="limit of 1 queries"):
        raw.rows("SELECT 1")
    reader.cancel()


def test_sigterm_finishes_what_is_running(lab, source):
    planner = lab.planner(lab.manifest(db=source))
    assert [planner.http(path)[0] for path in ("/healthz", "/readyz")] == [200, 200]
    raw = lab.own(RawClient(planner.url))
    with source.locked("t"):
        reader = raw.open(raw.ticket("SELECT n FROM t"))
        wait_until(source.blocked_sessions, "the statement to reach the source")
        planner.signal(signal.SIGTERM)
        wait_until(lambda: not accepts_connections(planner.port), "the port to close")
        assert [planner.http(path)[0] for path in ("/healthz", "/readyz")] == [200, 503]
    assert reader.read_all().to_pylist() == [{"n": 1}]
    assert planner.wait() == 0


def test_what_one_planner_signs_works_on_another_with_its_key(lab, manifest):
    def connect(key):
        return lab.own(RawClient(lab.planner(manifest, env={"TRIBUTARY_CLUSTER_KEY": key}).url))

    first, second, stranger = connect(OLD_KEY), connect(OLD_KEY), connect(NEW_KEY)
    handle = first.prepare("SELECT item FROM orders WHERE id = ?")
    ticket = first.ticket(second.bind(handle, pa.table({"id": [1]})))
    assert second.fetch(ticket) == [("canoe",)]
    with pytest.raises(Refusal, match="another TRIBUTARY_CLUSTER_KEY"):
        stranger.fetch(ticket)

    first.ticket("SET pushdown = 'off'")
    second.headers["cookie"] = stranger.headers["cookie"] = first.received["set-cookie"]
    assert second.rows("SHOW pushdown") == [("pushdown", "off")]
    with pytest.raises(Refusal, match="SET them again"):
        stranger.rows("SHOW pushdown")


def test_a_source_that_is_down_fails_only_its_own_queries_and_comes_back(lab, shop):
    server = lab.own(PostgresServer())
    late = lab.postgres("CREATE TABLE t(n int)", "INSERT INTO t VALUES (5)", server=server)
    server.stop()
    client = lab.serve(shop=shop, late=late)
    assert client.value("SELECT count(*) FROM orders") == 3
    with pytest.raises(QueryError, match="source late is down.*Unavailable"):
        client.rows("SELECT n FROM late.t")
    server.start()
    assert client.value("SELECT n FROM t") == 5


def test_each_query_is_audited_and_counted(lab, manifest):
    planner = lab.planner(manifest, "--log-format", "json", "--slow-query", "0s")
    assert 'tributary_queries_total{outcome="failed"} 0' in planner.http("/metrics")[1]
    client = lab.connect(planner)
    client.rows("SELECT id FROM orders WHERE item <> ?", ["confidential"])
    with pytest.raises(QueryError):
        client.rows("DROP TABLE\norders")
    lines = [json.loads(line) for line in planner.log().splitlines()]
    facts = ("user", "sql", "tables", "outcome", "rows")
    assert [[line[fact] for fact in facts] for line in lines if line["target"] == "audit"] == [
        ["anonymous", "SELECT id FROM orders WHERE item <> ?", "shop.orders", "succeeded", 2],
        ["anonymous", "DROP TABLE\norders", "", "denied", 0],
    ]
    assert any(line["target"] == "slow_query" for line in lines)
    assert "confidential" not in planner.log()
    metrics = planner.http("/metrics")[1]
    assert 'tributary_queries_total{outcome="succeeded"} 1' in metrics
    assert 'tributary_query_duration_seconds_count{outcome="denied"} 1' in metrics
    assert "tributary_queries_running 0" in metrics
