"""A source that hangs, is gone or has a locked table fails alone, and comes back by itself."""

import re
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pytest

from connectors.support import documents, rows_or_none
from harness import PostgresServer, QueryError, data_source, query_engine, resource, wait_until
from harness.proxy import Proxy

TABLES = [
    statement
    for name in ("t", "other")
    for statement in (f"CREATE TABLE {name}(n int)", f"INSERT INTO {name} VALUES (1)")
]
READ = "SELECT n FROM db.t"
# Far longer than noticing takes, so that a timeout shows that nothing was noticed.
DEADLINE = "60s"
DOWN = 'engine "db" is unavailable'
LOCKED = '(?s)engine "db" has a locked table.*limits.lockTimeout.*Unavailable'


def metric(server, name):
    return float(
        re.search(rf'^{name}{{[^}}]*"db"[^}}]*}} (\S+)', server.http("/metrics")[1], re.M)[1]
    )


def signs_of_health(planner, client):
    return (
        metric(planner, "tributary_engine_up") == 1,
        metric(planner, "tributary_schema_up") == 1,
        client.value("SELECT fault FROM system.engines WHERE name = 'db'") is None,
        client.value("SELECT fault FROM system.sources WHERE name = 'db'") is None,
    )


def test_a_frozen_source_fails_its_running_and_queued_queries_and_comes_back(lab):
    source = lab.postgres(
        *TABLES,
        "CREATE VIEW slow AS SELECT 1 AS n FROM pg_sleep(600)",
        server=lab.own(PostgresServer()),
    )
    engine = query_engine("db", source, limits={"connections": 2})
    copied = data_source("copied", "db", "well", tables={"include": ["t"]})
    manifest = lab.manifest(engine, data_source("db", "db"), copied, well=lab.postgres(*TABLES))
    cluster = lab.cluster(manifest, workers=1)
    planner, client = cluster.planner, cluster.client

    def run(sql, workers):
        return lab.connect(planner).rows(sql, workers=workers, timeout=DEADLINE, pushdown="off")

    with ThreadPoolExecutor(8) as threads:
        running = [
            threads.submit(run, "SELECT sum(n) FROM db.slow GROUP BY n", it) for it in (0, 1)
        ]
        wait_until(lambda: "".join(source.busy_statements()).count("slow") == 2, "the statements")
        with source.server.frozen():
            joined = "SELECT n FROM db.t JOIN well.t USING (n)"
            queued = [threads.submit(run, sql, 0) for sql in (READ, joined, READ)]
            assert client.rows("SELECT n FROM copied.t", timeout=DEADLINE) == [(1,)]
            for query in running + queued:
                assert DOWN in str(query.exception())
            wait_until(lambda: not any(signs_of_health(planner, client)), "the outage to show")
            with pytest.raises(QueryError, match=DOWN):
                client.rows(READ, timeout="3s")
            for table in ("well.t", "copied.t"):
                assert client.rows(f"SELECT n FROM {table}", timeout="3s") == [(1,)]
    wait_until(lambda: all(signs_of_health(planner, client)), "the recovery to show unasked", 20)
    assert client.rows(READ) == [(1,)]
    wait_until(lambda: not source.busy_statements(), "the abandoned statements to end", 20)


@pytest.mark.parametrize("kind", ["postgres", "mysql"])
def test_a_link_that_stops_in_the_middle_of_a_result(lab, kind):
    source = lab.source(kind, *TABLES)
    source.execute(
        "CREATE VIEW endless AS SELECT generate_series(1, 10000000000) n"
        if kind == "postgres"
        else "CREATE VIEW endless AS SELECT seq AS n FROM seq_1_to_10000000000"
    )
    proxy = lab.own(Proxy(source.server.port))
    client = lab.serve(*documents(source.spec(port=proxy.port)))
    with (
        pytest.raises(QueryError, match=DOWN),
        client.stream("SELECT n FROM endless", timeout=DEADLINE) as reader,
    ):
        reader.read_next_batch()
        with proxy.frozen():
            reader.read_all()
    wait_until(lambda: rows_or_none(client, READ), "the source to come back", 20)


@pytest.mark.slow
def test_an_idle_planner_notices_too(lab):
    source = lab.postgres(*TABLES)
    proxy = lab.own(Proxy(source.server.port))
    planner = lab.planner(lab.manifest(*documents(source.spec(port=proxy.port))))
    with proxy.frozen():
        wait_until(lambda: metric(planner, "tributary_schema_up") == 0, "the outage to show")
    wait_until(lambda: metric(planner, "tributary_schema_up") == 1, "the recovery to show")


def test_a_source_that_is_down_is_not_hammered(lab):
    source = lab.postgres(*TABLES)
    proxy = lab.own(Proxy(source.server.port))
    client = lab.serve(*documents(source.spec(port=proxy.port)))
    proxy.is_refusing = True
    proxy.cut_open_connections()
    started, before = time.monotonic(), proxy.connections
    for _ in range(100):
        with pytest.raises(QueryError, match=DOWN):
            client.rows(READ)
    assert proxy.connections - before < 15 + 2 * (time.monotonic() - started)
    proxy.is_refusing = False
    wait_until(lambda: rows_or_none(client, READ), "the source to come back", 20)


def test_a_slow_statement_on_a_full_source_is_not_sickness(lab):
    server = lab.own(PostgresServer({"log_connections": "on"}))
    source = lab.postgres(
        "CREATE VIEW slow AS SELECT 1 AS n FROM pg_sleep(9)",
        "CREATE USER at_our_limit IN ROLE pg_read_all_data",
        "CREATE USER at_its_limit CONNECTION LIMIT 1 IN ROLE pg_read_all_data",
        server=server,
    )
    specs = [
        {**source.spec(user="at_our_limit"), "limits": {"connections": 1}},
        source.spec(user="at_its_limit"),
    ]
    planners = [lab.planner(lab.manifest(*documents(spec))) for spec in specs]
    with ThreadPoolExecutor() as threads:
        answers = threads.map(lambda it: lab.connect(it).rows("SELECT n FROM slow"), planners)
        assert list(answers) == [[(1,)]] * 2
    assert not any("is down" in planner.log() for planner in planners)
    assert "too many connections" in server.log()
    assert server.log().count("authorized: user=at_our_limit") == 1


@contextmanager
def locked(kind, source):
    if kind == "postgres":
        with source.locked("t"):
            yield
    elif kind == "mysql":
        with source.server.connect(source.name) as connection:
            connection.cursor().execute("LOCK TABLES t WRITE")
            yield
    else:
        with closing(sqlite3.connect(source.path, isolation_level=None)) as connection:
            connection.execute("BEGIN EXCLUSIVE")
            yield


@pytest.mark.parametrize("kind", ["postgres", "mysql", "sqlite"])
def test_a_lock_is_waited_for_until_the_timeout(lab, kind):
    source = lab.source(kind, *TABLES)
    hasty = lab.serve(*documents({**source.spec(), "limits": {"lockTimeout": "2s"}}))
    patient = lab.serve(db=source)
    with ThreadPoolExecutor() as threads:
        with locked(kind, source):
            waiting = threads.submit(patient.rows, READ)
            for sql in (READ, f"{READ} UNION ALL {READ}"):
                with pytest.raises(QueryError, match=LOCKED):
                    hasty.rows(sql, timeout=DEADLINE, pushdown="off")
            assert hasty.value("SELECT fault FROM system.engines") is None
            if kind != "sqlite":
                assert hasty.rows("SELECT n FROM other") == [(1,)]
        assert waiting.result() == [(1,)]


def test_the_servers_own_lock_timeout_is_the_default(lab):
    source = lab.postgres(*TABLES)
    source.execute(f"ALTER DATABASE {source.name} SET lock_timeout = '300ms'")
    client = lab.serve(db=source)
    with source.locked("t"), pytest.raises(QueryError, match="the limit is 300ms"):
        client.rows(READ, timeout="20s")


@pytest.mark.parametrize(("kind", "connections"), [("postgres", 1), ("postgres", 4), ("mysql", 2)])
def test_queries_on_a_locked_table_leave_connections_to_others(lab, kind, connections):
    source = lab.source(kind, *TABLES)
    spec = {**source.spec(), "limits": {"connections": connections, "lockTimeout": "5m"}}
    planner = lab.planner(lab.manifest(*documents(spec)))
    client, clients = lab.connect(planner), [lab.connect(planner) for _ in range(12)]
    with ThreadPoolExecutor(len(clients)) as threads:
        with locked(kind, source):
            waiting = [threads.submit(it.rows, READ) for it in clients]
            queued = "SELECT queued_queries FROM system.engines"
            wait_until(lambda: client.value(queued) >= 12 - connections, "the queue to fill")
            for _ in range(2):
                assert client.rows("SELECT n FROM other", timeout="10s") == [(1,)]
        assert [it.result() for it in waiting] == [[(1,)]] * 12


def test_queued_queries_on_a_locked_table_share_its_timeout(lab):
    source = lab.postgres(*TABLES)
    spec = {**source.spec(), "limits": {"connections": 1, "lockTimeout": "3s"}}
    planner = lab.planner(lab.manifest(*documents(spec)))
    clients = [lab.connect(planner, timeout="20s") for _ in range(12)]
    with source.locked("t"), ThreadPoolExecutor(len(clients)) as threads:
        for query in [threads.submit(it.rows, READ) for it in clients]:
            assert re.search(LOCKED, str(query.exception()))


def test_a_locked_table_is_read_from_its_copy(lab):
    first, second = lab.postgres(*TABLES), lab.postgres(*TABLES)
    slow = resource("QueryEngine", "second", {**second.spec(), "costs": {"startup": "10s"}})
    client = lab.serve(query_engine("db", first), slow, data_source("db", "db", "second"))
    assert client.explain(READ).statements("db")
    with first.locked("t"):
        assert client.rows(READ, timeout="20s") == [(1,)]


def test_a_locked_mysql_table_does_not_hold_up_discovery(lab):
    source = lab.source("mysql", *TABLES, "CREATE VIEW v AS SELECT n FROM t")
    with locked("mysql", source):
        client = lab.serve(db=source)
        assert client.rows("SELECT n FROM other") == [(1,)]
    assert client.rows(f"{READ} UNION ALL SELECT n FROM v") == [(1,), (1,)]
