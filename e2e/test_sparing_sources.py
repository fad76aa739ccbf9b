"""A source that fails harms only its own queries, and no query harms a source."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pyarrow.flight
import pytest

from harness import (
    PostgresServer,
    Process,
    QueryError,
    binary,
    data_source,
    query_engine,
    wait_until,
)
from harness.product import environment

ROWS = 5000
FILL = (f"CREATE TABLE t AS SELECT generate_series(1, {ROWS}) AS n", "ANALYZE t")
COUNT = "SELECT count(n) FROM shop.t"
SECONDS_TO_CANCEL = 2


def answer_or_none(client):
    with suppress(QueryError):
        return client.value(COUNT)


@pytest.mark.parametrize("down_at_start", [False, True])
def test_a_source_that_is_down_fails_only_its_queries_and_comes_back(lab, down_at_start):
    server = lab.own(PostgresServer())
    shop = lab.postgres(*FILL, server=server)
    notes = lab.sqlite("CREATE TABLE u(n int)", "INSERT INTO u VALUES (7)")
    if down_at_start:
        server.stop()
    client = lab.serve(query_engine("erp", shop), data_source("shop", "erp"), notes=notes)
    if not down_at_start:
        assert client.value(COUNT) == ROWS
        server.stop()

    with pytest.raises(QueryError, match="erp"):
        client.value(COUNT)
    assert client.value("SELECT n FROM notes.u") == 7

    server.start()
    assert wait_until(lambda: answer_or_none(client), "the source to come back") == ROWS


@pytest.fixture(scope="module")
def shop(module_lab):
    return module_lab.postgres(*FILL)


@pytest.fixture(scope="module")
def cluster(module_lab, shop):
    return module_lab.cluster(module_lab.manifest(shop=shop))


def wait_for_quiet(shop):
    wait_until(lambda: not shop.busy_statements(), "the statements to end", SECONDS_TO_CANCEL)


@pytest.mark.parametrize("workers", [0, 2])
class TestStatementsEndWithTheirQuery:
    def test_cancelled(self, lab, shop, cluster, workers):
        cursor = lab.connect(cluster.planner, workers=workers, pushdown="scan").connection.cursor()
        with cursor, ThreadPoolExecutor() as pool, shop.locked("t"):
            running = pool.submit(lambda: cursor.execute(COUNT).fetchall())
            wait_until(shop.blocked_sessions, "the statement")
            cursor.adbc_cancel()
            assert "cancel" in str(running.exception()).lower()
            wait_for_quiet(shop)

    def test_timed_out(self, shop, cluster, workers):
        with shop.locked("t"):
            with pytest.raises(QueryError, match="(?i)timeout|timed out"):
                cluster.client.rows(COUNT, timeout="1s", workers=workers, pushdown="scan")
            wait_for_quiet(shop)

    def test_client_vanished(self, lab, shop, cluster, workers):
        settings = ["--set", f"workers={workers}", "--set", "pushdown=scan"]
        command = [binary(), "query", "--server", cluster.planner.url, *settings, COUNT]
        with shop.locked("t"):
            client = lab.own(Process("client", command, env=environment()))
            client.wait_for(shop.blocked_sessions, "the statement")
            client.stop()
            wait_for_quiet(shop)


@pytest.mark.parametrize(
    ("limit", "planners", "workers"), [(1, 1, 0), (2, 1, 0), (2, 1, 2), (2, 2, 2)]
)
def test_eight_clients_stay_within_the_connection_limit(lab, limit, planners, workers):
    shop = lab.postgres(*FILL)
    engine = query_engine("shop", shop, limits={"connections": limit})
    manifest = lab.manifest(engine, data_source("shop", "shop"))
    pool = [lab.worker(manifest) for _ in range(workers)]
    servers = [
        lab.planner(manifest, "--planners", str(planners), workers=pool) for _ in range(planners)
    ]
    clients = [lab.connect(servers[number % planners], workers=workers) for number in range(8)]
    # More statements than there are connections.
    join = "SELECT count(*) FROM t a JOIN t b ON a.n = b.n + 1 JOIN t c ON b.n = c.n + 1"
    plans = [{"pushdown": "scan"}, {"join_method": "lookup"}, {"pushdown": "always"}]

    def work(client):
        return [client.value(join, **settings) for settings in plans]

    busiest = []
    with ThreadPoolExecutor(len(clients)) as threads, shop.connect() as watcher:
        running = [threads.submit(work, client) for client in clients]
        while not all(each.done() for each in running):
            busiest = max(busiest, shop.busy_statements(watcher), key=len)
            time.sleep(0.002)
    assert [each.result() for each in running] == [[ROWS - 2] * len(plans)] * len(clients)
    assert 1 <= len(busiest) <= limit, busiest


def test_queries_wait_their_turn_and_past_the_queue_are_refused_at_once(lab):
    shop, longest_queue = lab.postgres(*FILL), 256
    engine = query_engine("shop", shop, limits={"connections": 1})
    planner = lab.planner(
        lab.manifest(engine, data_source("shop", "shop")), "--queries-per-user=999"
    )
    client, flight = lab.connect(planner), lab.own(pyarrow.flight.connect(planner.url))

    def wait_for_queue(length):
        queued = "SELECT queued_queries FROM system.engines"
        wait_until(lambda: client.value(queued) == length, f"{length} queries to queue")

    def start():
        with client.connection.cursor() as cursor:
            [partition], _ = cursor.adbc_execute_partitions(COUNT)
        return flight.do_get(pyarrow.flight.FlightInfo.deserialize(partition).endpoints[0].ticket)

    with shop.locked("t"):
        results = [start() for _ in range(1 + longest_queue)]
        wait_for_queue(longest_queue)
        with pytest.raises(QueryError, match="(?s)too many queries.*ResourceExhausted"):
            client.value(COUNT)
    assert {result.read_all()[0][0].as_py() for result in results} == {ROWS}


def test_a_limit_below_the_number_of_planners_is_reported(lab, shop):
    manifest = lab.manifest(
        query_engine("shop", shop, limits={"connections": 2}), data_source("shop", "shop")
    )
    planner = lab.planner(manifest, "--planners=3")
    assert "raise it to 3" in lab.connect(planner).value("SELECT fault FROM system.engines")
    assert "the connection limit cannot be kept" in planner.log()
